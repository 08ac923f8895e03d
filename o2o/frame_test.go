package o2o_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/internal/rule/ruletest"
	"github.com/olsdn/olsdn/o2o"
)

// A VLAN on the mesh's cable is another network, whatever addresses it has.
func TestTaggedFramesArePassed(t *testing.T) {
	_, sw := mesh(5)
	for _, port := range []uint16{53, config.OLSRPort} {
		p := ruletest.Packet{
			Port: radio.Mesh, EthSrc: rule.MAC{6, 7}, EthDst: radio.MAC, Tagged: true, EthType: rule.EtherIPv4,
			Src: address(9), Dst: address(4), Proto: rule.ProtoUDP, TTL: 64, DstPort: port,
		}
		want := p
		want.Port = radio.Host
		if got := sw.Send(t, p); !slices.Equal(got, []ruletest.Packet{want}) {
			t.Errorf("a frame to port %d leaves as %+v", port, got)
		}
	}
}

// A fragment shows no port. If a flow between two routers took their tunnel's
// fragments into that tunnel, each would be fragmented again without end.
func TestFragmentsOfATunnelAreNotSteered(t *testing.T) {
	const steered rule.Port = 1
	for _, control := range []netip.Prefix{config.ControlSubnet, {}} {
		cfg := config
		cfg.ControlSubnet = control
		table, sw := o2o.New(cfg), ruletest.Switch{}
		table.SetInterfaces([]o2o.Interface{radio})
		table.SetRoute(hostRoute(2, 1))
		internet := hostRoute(0, 1)
		internet.Dst = rule.IPv4.Everything()
		table.SetRoute(internet)
		changes := table.Changes()
		changes.Set(o2o.Steering.Rule(o2o.FlowTable, o2o.PriorityPair, rule.IPv4.Match(), o2o.End, rule.Output(steered)))
		sw.Apply(changes)
		for dst, want := range map[netip.Addr]rule.Port{address(2): radio.Mesh, netip.MustParseAddr("192.0.2.1"): steered} {
			got := sw.Send(t, ruletest.Packet{
				Port: radio.Host, EthType: rule.EtherIPv4, Src: address(3), Dst: dst,
				Proto: rule.ProtoUDP, TTL: 64, DstPort: config.TunnelPort, Fragment: true,
			})
			if len(got) != 1 || got[0].Port != want {
				t.Errorf("with the control subnet %v, a fragment to %v leaves as %+v", control, dst, got)
			}
		}
	}
}
