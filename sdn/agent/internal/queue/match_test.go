package queue

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/sdn/api"
)

func packetOf(k api.FlowKey, dscp uint8) []byte {
	const ecn = 3
	class := dscp<<2 | ecn
	header := []byte{0x45, class, 0, 0, 0, 0, 0x40, 0, 64, k.Proto, 0, 0}
	if k.Src.Is6() {
		header = []byte{0x60 | class>>4, class<<4 | 0xa, 0, 0, 0, 0, k.Proto, 64}
	}
	return slices.Concat(header, k.Src.AsSlice(), k.Dst.AsSlice(), short(k.SrcPort), short(k.DstPort))
}

// run does to a packet what nftables would, and reports whether it passed all tests.
func run(rule terms, packet []byte) bool {
	var register []byte
	for _, e := range rule {
		switch e := e.(type) {
		case *expr.Meta:
			register = short(map[byte]uint16{4: unix.ETH_P_IP, 6: unix.ETH_P_IPV6}[packet[0]>>4])
		case *expr.Payload:
			if e.OperationType == expr.PayloadWrite {
				copy(packet[e.Offset:], register)
			}
			register = slices.Clone(packet[e.Offset:][:e.Len])
		case *expr.Bitwise:
			for i := range register {
				register[i] = register[i]&e.Mask[i] ^ e.Xor[i]
			}
		case *expr.Cmp:
			order := bytes.Compare(register, e.Data)
			if !map[expr.CmpOp]bool{expr.CmpOpEq: order == 0, expr.CmpOpNeq: order != 0, expr.CmpOpGte: order >= 0, expr.CmpOpLte: order <= 0}[e.Op] {
				return false
			}
		}
	}
	return true
}

func isSelected(c api.Class, packet []byte) bool {
	return slices.ContainsFunc(selectors(c), func(rule terms) bool { return run(rule, packet) })
}

func oneOf[T any](rng *rand.Rand, list ...T) T { return list[rng.IntN(len(list))] }

func TestFilterSelectsWhatTheControllerExpects(t *testing.T) {
	rng, selected := rand.New(rand.NewPCG(1, 0)), 0
	hosts := [][]string{{"10.1.2.3", "10.1.2.4", "10.9.0.1"}, {"fd00::1", "fd00::2", "fd80::1"}}
	for range 20_000 {
		family := oneOf(rng, hosts...)
		host := func(list []string) netip.Addr { return netip.MustParseAddr(oneOf(rng, list...)) }
		network := func() netip.Prefix {
			a := host(oneOf(rng, hosts...))
			return oneOf(rng, netip.Prefix{}, netip.Prefix{}, only(a), netip.PrefixFrom(a, 13))
		}
		ports := func() api.Ports {
			return oneOf(rng, api.Ports{}, api.Ports{}, onlyPort(80), api.Ports{First: 255, Last: 256})
		}
		port := func() uint16 { return oneOf[uint16](rng, 80, 254, 255, 256, 257) }
		c := api.Class{Src: network(), Dst: network(), Proto: oneOf[uint8](rng, 0, 6, 17), SrcPorts: ports(), DstPorts: ports(), Priority: api.High}
		k := api.FlowKey{Src: host(family), Dst: host(family), Proto: oneOf[uint8](rng, 1, 6, 17), SrcPort: port(), DstPort: port()}
		want := api.Priorities{Classes: []api.Class{c}}.Of(k) == api.High
		if got := isSelected(c, packetOf(k, 0)); got != want {
			t.Fatalf("%+v selects %v: %v", c, k, got)
		} else if got {
			selected++
		}
	}
	if selected < 1000 {
		t.Errorf("only %d packets were selected", selected)
	}
}

func TestMarksChangeNothingElse(t *testing.T) {
	for _, host := range []netip.Addr{netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("fd00::1")} {
		k := api.FlowKey{Src: host, Dst: host}
		packet := packetOf(k, 63)
		run(versionOf(host).mark(34), packet)
		if !bytes.Equal(packet, packetOf(k, 34)) || !isSelected(api.Class{DSCP: 34}, packet) || isSelected(api.Class{DSCP: 35}, packet) {
			t.Errorf("marked, the packet is %x", packet)
		}
	}
}

func TestPayloadIsNotTakenForPorts(t *testing.T) {
	host := netip.MustParseAddr("10.0.0.1")
	for name, change := range map[string]func([]byte){"a later fragment": func(p []byte) { p[7] = 1 }, "IP options": func(p []byte) { p[0]++ }} {
		packet := packetOf(api.FlowKey{Src: host, Dst: host, Proto: unix.IPPROTO_UDP, DstPort: 80}, 0)
		if change(packet); isSelected(api.Class{DstPorts: onlyPort(80)}, packet) || !isSelected(api.Class{Dst: only(host)}, packet) {
			t.Errorf("%s must be selected by address, and not by port", name)
		}
	}
}
