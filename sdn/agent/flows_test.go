package agent

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/ovs"
)

// clientFrame is a client's TCP segment to the Internet, padded to size.
func clientFrame(size int, port uint16, flags byte) []byte {
	frame := make([]byte, size)
	binary.BigEndian.PutUint16(frame[12:], rule.EtherIPv4)
	copy(frame[14:], inet.Segment(netip.AddrPortFrom(netip.MustParseAddr("192.168.1.2"), port), netip.MustParseAddrPort("192.0.2.1:80"), 1, flags))
	return frame
}

func runningPacket() ([]byte, steer.Header) {
	frame := clientFrame(64, 1024, inet.ACK)
	h, _ := steer.ParseHeader(frame)
	return frame, h
}

// Packets come in bursts, and rules are written only between them. One packet by
// another gateway's NAT would have the server reset the connection.
func TestAFlowKeepsItsGatewayUntilItsRuleIsBack(t *testing.T) {
	frame, h := runningPacket()
	flow := api.Flow{Key: h.Key, Gateway: netip.MustParseAddr("10.0.0.2")}
	for name, restore := range map[string]func(*datapath){
		"its client speaks":         func(d *datapath) { d.receive(ovs.Packet{Frame: frame}) },
		"its gateway answers again": (*datapath).tendOrphans,
	} {
		t.Run(name, func(t *testing.T) {
			d := idleDatapath(t)
			d.flows.nearest = netip.MustParseAddr("10.0.0.1")
			d.flows.orphans.Adopt(flow)
			restore(d)
			d.receive(ovs.Packet{Frame: frame})
			if got := d.session.State().Flows; !slices.Equal(got, []api.Flow{flow}) {
				t.Errorf("the flows are %v, want %v", got, flow)
			}
			if len(d.flows.ready) == 0 || !d.todo.state {
				t.Error("the packet must leave, and only after its rule is written")
			}
		})
	}
}

func TestAFlowThatSpeaksAsItsRuleExpiresGetsAnother(t *testing.T) {
	frame, h := runningPacket()
	d := idleDatapath(t)
	d.flows.nearest = netip.MustParseAddr("10.0.0.1")
	for range 2 {
		d.receive(ovs.Packet{Frame: frame})
		d.steering.SetState(d.session.State())
		if changes := d.steering.Changes(); len(changes) == 0 || changes[len(changes)-1].Delete {
			t.Fatalf("no rule is written: %v", changes)
		}
		d.expired(h.Key)
	}
}
