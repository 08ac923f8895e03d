package steer

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

// FuzzAnswersToClients covers the packets that are made from a client's own.
func FuzzAnswersToClients(f *testing.F) {
	for _, pair := range [][2]string{{"10.0.0.1:5000", "198.51.100.1:80"}, {"[fd00::1]:5000", "[2001:db8::1]:80"}} {
		from, to := netip.MustParseAddrPort(pair[0]), netip.MustParseAddrPort(pair[1])
		f.Add(framed(api.FlowKey{Src: from.Addr()}, rule.MAC{2}, inet.Segment(from, to, 1, inet.ACK)))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		frame = slices.Clip(frame)
		if _, message, ok := PacketTooBig(frame); ok && len(message) > IPv6MTU {
			t.Errorf("an ICMP error of %d bytes", len(message))
		}
		if reset, ok := ResetFor(frame, rule.MAC{2}); ok {
			asked, _ := ParseHeader(frame)
			if h, ok := ParseHeader(reset); !ok || h.Key.Dst != asked.Key.Src || h.Key.DstPort != asked.Key.SrcPort {
				t.Errorf("the reset for %v goes to %v", asked.Key, h.Key)
			}
		}
	})
}
