package interop

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/wire"
)

// recording holds a capture of every mesh interface, by the kind of its router.
type recording map[lab.Kind][]*lab.Capture

func record(t *testing.T, l *lab.Lab) recording {
	r := recording{}
	for _, n := range l.Routers() {
		for _, iface := range n.Ifaces {
			capture, err := n.Capture(iface.Name)
			must(t, err)
			r[n.Router.Kind] = append(r[n.Router.Kind], capture)
		}
	}
	return r
}

func (r recording) sentBy(kind lab.Kind) (packets []lab.Packet) {
	for _, capture := range r[kind] {
		packets = append(packets, labtest.SentOLSR(capture.Stop())...)
	}
	return packets
}

// check holds our packets to tshark's decoder, and olsrd's to ours.
func (r recording) check(t *testing.T) {
	t.Run("olsrd's packets round-trip", func(t *testing.T) {
		seen := map[uint8]bool{}
		for _, p := range r.sentBy(lab.Olsrd) {
			datagram, _ := p.UDP()
			for _, kind := range roundTrip(t, datagram) {
				seen[kind] = true
			}
		}
		if len(seen) != 4 {
			t.Errorf("want HELLO, TC, MID and HNA, got the types %v", seen)
		}
	})
	t.Run("tshark decodes ours", func(t *testing.T) {
		ours := r.sentBy(lab.OLSR)
		if len(ours) > 0 && ours[0].EtherType() == unix.ETH_P_IPV6 {
			ours = withoutHNA6IfUnreadable(t, ours, r.sentBy(lab.Olsrd))
		}
		checkTshark(t, ours)
	})
}

// withoutHNA6IfUnreadable works round tshark 4.0, which fails on every IPv6 HNA. If it does so on
// olsrd's packets, that message is taken out of ours.
func withoutHNA6IfUnreadable(t *testing.T, ours, olsrds []lab.Packet) []lab.Packet {
	if !strings.Contains(strings.Join(tshark(t, olsrds), ""), "IPv6 address with length 4") {
		return ours
	}
	t.Log("this tshark cannot read olsrd's IPv6 HNAs either; the routes show that olsrd reads ours")
	const ipLength, udpLength, udpHeader, headers = 14 + 4, 14 + 40 + 4, 8, 14 + 40 + 8
	var readable []lab.Packet
	for _, p := range ours {
		var packet wire.Packet
		must(t, packet.Decode(wire.IPv6, p.Frame[headers:]))
		packet.Messages = slices.DeleteFunc(packet.Messages, func(m wire.Message) bool { return m.Type == wire.TypeHNA })
		if len(packet.Messages) == 0 {
			continue
		}
		p.Frame = slices.Concat(p.Frame[:headers], packet.Append(nil))
		for _, field := range []int{ipLength, udpLength} {
			binary.BigEndian.PutUint16(p.Frame[field:], uint16(len(p.Frame)-headers+udpHeader))
		}
		readable = append(readable, p)
	}
	return readable
}

func reencode(family wire.Family, m wire.Message) ([]byte, error) {
	lq := m.Type == wire.TypeLQHello || m.Type == wire.TypeLQTC
	switch m.Type {
	case wire.TypeHello, wire.TypeLQHello:
		var hello wire.Hello
		err := hello.Decode(family, lq, m.Body)
		return hello.Append(nil, lq), err
	case wire.TypeTC, wire.TypeLQTC:
		var tc wire.TC
		err := tc.Decode(family, lq, m.Body)
		return tc.Append(nil, lq), err
	case wire.TypeMID:
		var mid wire.MID
		err := mid.Decode(family, m.Body)
		return mid.Append(nil), err
	case wire.TypeHNA:
		var hna wire.HNA
		err := hna.Decode(family, m.Body)
		return hna.Append(nil), err
	}
	return nil, fmt.Errorf("unexpected message type %d", m.Type)
}

// roundTrip decodes a packet down to its entries, encodes it again, and returns its message types.
func roundTrip(t *testing.T, d lab.Datagram) (types []uint8) {
	t.Helper()
	family := wire.IPv4
	if d.Src.Addr().Is6() {
		family = wire.IPv6
	}
	var packet wire.Packet
	err := packet.Decode(family, d.Payload)
	for i := 0; i < len(packet.Messages) && err == nil; i++ {
		types = append(types, packet.Messages[i].Type)
		packet.Messages[i].Body, err = reencode(family, packet.Messages[i])
	}
	if again := packet.Append(nil); err != nil || !bytes.Equal(again, d.Payload) {
		t.Fatalf("a packet from %v: %v\n was %x\n now %x", d.Src, err, d.Payload, again)
	}
	return types
}

// tshark returns a line for each packet: its message types, a tab, and any complaint.
func tshark(t *testing.T, packets []lab.Packet) []string {
	path := filepath.Join(t.TempDir(), "olsr.pcap")
	must(t, lab.WritePcap(path, packets))
	output, err := exec.Command(labtest.Program(t, "tshark"), "-n", "-r", path,
		"-T", "fields", "-e", "olsr.message_type", "-e", "_ws.malformed", "-e", "_ws.expert.message").Output()
	must(t, err)
	lines := slices.Collect(strings.Lines(string(output)))
	if len(lines) != len(packets) {
		t.Fatalf("tshark shows %d of %d packets", len(lines), len(packets))
	}
	return lines
}

func checkTshark(t *testing.T, packets []lab.Packet) {
	if len(packets) == 0 {
		t.Fatal("nothing was captured")
	}
	// The last packet is a control: tshark must object to one that is cut short.
	broken := packets[0]
	broken.Frame = broken.Frame[:len(broken.Frame)-3]
	lines := tshark(t, append(slices.Clone(packets), broken))
	if complaint(lines[len(packets)]) == "" {
		t.Error("tshark accepts a truncated packet, so this test sees nothing")
	}
	for i, p := range packets {
		datagram, _ := p.UDP()
		var want []string
		for _, kind := range roundTrip(t, datagram) {
			want = append(want, strconv.Itoa(int(kind)))
		}
		if types, _, _ := strings.Cut(lines[i], "\t"); types != strings.Join(want, ",") || complaint(lines[i]) != "" {
			t.Fatalf("for message types %v, tshark says %q of %x", want, lines[i], p.Frame)
		}
	}
}

func complaint(line string) string {
	_, rest, _ := strings.Cut(line, "\t")
	return strings.TrimSpace(rest)
}

// The sample is one VLAN-tagged frame from a deployed mesh, with a SmartGateway HNA and an LQ_HELLO.
func TestCapturedSampleRoundTrips(t *testing.T) {
	file, err := os.ReadFile(labtest.Shared(t, "samples", "hna-smartgateway-lq-hello.pcap"))
	must(t, err)
	const pcapHeaders, macs, tag = 24 + 16, 12, 4
	frame := slices.Delete(file[pcapHeaders:], macs, macs+tag)
	datagram, ok := lab.Packet{Frame: frame}.UDP()
	if !ok {
		t.Fatal("the sample holds no datagram")
	}
	if types := roundTrip(t, datagram); !slices.Equal(types, []uint8{wire.TypeHNA, wire.TypeLQHello}) {
		t.Errorf("message types %v", types)
	}
}

// An MTU of 576 forces HNA messages to be split, and packets to be filled to the brim.
func TestLargeContentIsSplitAtTheMTU(t *testing.T) {
	t.Parallel()
	const mtu = 576
	sc := lab.Scenario{
		Routers: []lab.Router{{Name: "n1", Kind: lab.OLSR}, {Name: "o1", Kind: lab.Olsrd}, {Name: "n2", Kind: lab.OLSR}, {Name: "o2", Kind: lab.Olsrd}},
		Links:   []lab.Link{{A: "n1", B: "o1", MTU: mtu}, {A: "o1", B: "n2", MTU: mtu}, {A: "n2", B: "o2", MTU: mtu}},
	}
	for i := range 150 {
		sc.Routers[0].HNA = append(sc.Routers[0].HNA, fmt.Sprintf("172.16.%d.0/24", i))
		sc.Routers[3].HNA = append(sc.Routers[3].HNA, fmt.Sprintf("172.17.%d.0/24", i))
	}
	l, captures := start(t, sc, etxFF)
	checkShortest(t, l, hops)
	for _, capture := range captures[lab.OLSR] {
		for _, p := range capture.Packets() {
			const protocol = 14 + 9
			if _, whole := p.UDP(); p.Out && p.EtherType() == unix.ETH_P_IP && p.Frame[protocol] == unix.IPPROTO_UDP && !whole {
				t.Fatalf("olsdnd sent a fragment: %x", p.Frame)
			}
		}
	}
	checkTshark(t, captures.sentBy(lab.OLSR))
}
