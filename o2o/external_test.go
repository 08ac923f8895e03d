package o2o_test

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/internal/rule/ruletest"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/olsr"
)

var controller = netip.AddrPortFrom(address(9), 6653)

// externalSwitches have neighbours 1 and 2 on the radio and 3 on the narrow link, which
// lead to routers up to 9. The link to 2 is lost, and the MAC of 4 is not known.
func externalSwitches() (plain, offering ruletest.Switch) {
	table := o2o.New(config)
	table.SetInterfaces([]o2o.Interface{radio, narrow})
	table.SetClaims([]o2o.Claim{{Dst: rule.Host(address(10)), Overrides: true}})
	via := map[int]o2o.Interface{1: radio, 2: radio, 3: narrow, 4: radio}
	for n := 1; n <= 9; n++ {
		next := (n-1)%4 + 1
		table.SetRoute(olsr.Route{Dst: rule.Host(address(n)), NextHop: address(next), Interface: via[next].Name})
		if n <= 3 {
			table.Hear(via[n].Mesh, address(n), rule.MAC{2, 9, byte(n)})
		}
	}
	changes := table.Changes()
	changes.Replace(nil, table.ExternalRules(controller, func(_ string, a netip.Addr) bool { return a != address(2) }))
	plain, offering = ruletest.Switch{}, ruletest.Switch{}
	plain.Apply(changes)
	changes.Replace(nil, o2o.OfferRules())
	offering.Apply(changes)
	return plain, offering
}

func anyPacket(rng *rand.Rand, port rule.Port) ruletest.Packet {
	pick := func(values ...uint16) uint16 { return values[rng.IntN(len(values))] }
	return ruletest.Packet{
		Port: port, EthSrc: rule.MAC{2, 9, 1},
		EthDst:  []rule.MAC{radio.MAC, radio.MAC, {0xff}, o2o.NeighborLabel(address(1 + rng.IntN(4)))}[rng.IntN(4)],
		EthType: pick(rule.EtherIPv4, rule.EtherIPv4, rule.EtherIPv4, 0x0806),
		Src:     address(rng.IntN(12)), Dst: address(rng.IntN(12)),
		Proto: uint8(pick(rule.ProtoTCP, rule.ProtoUDP)), TTL: uint8(pick(1, 2, 64)),
		SrcPort: pick(80, controller.Port()), DstPort: pick(80, 80, config.OLSRPort, config.TunnelPort, controller.Port()),
	}
}

func protected(p ruletest.Packet) bool {
	return p.EthType != rule.EtherIPv4 || config.ControlSubnet.Contains(p.Src) && config.ControlSubnet.Contains(p.Dst) ||
		p.Proto == rule.ProtoUDP && (p.DstPort == config.OLSRPort || p.DstPort == config.TunnelPort) ||
		p.Proto == rule.ProtoTCP && (netip.AddrPortFrom(p.Src, p.SrcPort) == controller || netip.AddrPortFrom(p.Dst, p.DstPort) == controller)
}

func TestOfferedPacketsCanFollowOLSR(t *testing.T) {
	plain, offering := externalSwitches()
	rng, offered := rand.New(rand.NewPCG(1, 1)), 0
	for range 5000 {
		p := anyPacket(rng, []rule.Port{radio.Mesh, radio.Host}[rng.IntN(2)])
		if p.Port == radio.Host {
			p.EthDst = rule.MAC{2, 9, 1}
		}
		want, got := plain.Send(t, p), offering.Send(t, p)
		if len(got) == 1 && got[0].Port == o2o.ToExternal {
			if offered++; protected(p) {
				t.Fatalf("%+v was offered", p)
			}
			got[0].Port = o2o.FromExternal
			if got = offering.Send(t, got[0]); p.Port == radio.Host && len(got) == 1 {
				// This test's kernel does not pick ports and MACs as a real one does.
				want[0].Port, want[0].EthSrc, want[0].EthDst = got[0].Port, got[0].EthSrc, got[0].EthDst
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%+v\nleaves as %+v\nand with no controller as %+v", p, got, want)
		}
	}
	if offered < 100 {
		t.Errorf("only %d packets were offered", offered)
	}
}

func TestReturnedPacketsGoToANeighborOrNowhere(t *testing.T) {
	_, offering := externalSwitches()
	rng, chosen := rand.New(rand.NewPCG(2, 2)), 0
	for range 5000 {
		p := anyPacket(rng, o2o.FromExternal)
		out := offering.Send(t, p)
		if len(out) == 0 {
			continue
		}
		if len(out) > 1 || protected(p) || p.Dst == address(10) || out[0].Port != radio.Mesh && out[0].Port != narrow.Mesh {
			t.Fatalf("%+v leaves as %+v", p, out)
		}
		want := (p.Dst.As4()[3]-1)%4 + 1
		if p.EthDst == o2o.NeighborLabel(address(1)) || p.EthDst == o2o.NeighborLabel(address(3)) {
			chosen, want = chosen+1, p.EthDst[5]
		}
		if out[0].EthDst != (rule.MAC{2, 9, want}) {
			t.Fatalf("%+v goes to %v, not to neighbour %d", p, out[0].EthDst, want)
		}
	}
	if chosen < 100 {
		t.Errorf("only %d packets went to a chosen neighbour", chosen)
	}
}
