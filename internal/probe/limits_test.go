package probe

import (
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfNeighbours(t *testing.T) {
	to, rose := netip.MustParseAddr("10.0.0.1"), limittest.Watch(t, "probed_neighbours")
	p := &Prober{Device: Device{MAC: MAC{2}, Addr: to}, tap: -1, neighbors: map[netip.Addr]*neighbor{}} // it has no socket to send on
	for range maxNeighbors {
		to = to.Next()
		p.Probe(to)
	}
	p.Probe(to)
	rose(0)
	if p.Probe(to.Next()); len(p.neighbors) != 1 {
		t.Errorf("%d neighbours, though all should be learned anew", len(p.neighbors))
	}
	rose(1)
}
