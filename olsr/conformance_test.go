package olsr

import (
	"testing"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// RFC 3626 section 3.4, step 2.
func TestAMessageWithNoTimeToLiveIsDropped(t *testing.T) {
	f := chain()
	hello, network := f.helloFrom(7, entry(1, wire.LinkSymmetric, wire.NeighborSymmetric)), f.announce(3, "192.168.0.0/24")
	hello.TTL, network.TTL = 0, 0
	f.deliver(7, hello)
	f.deliver(2, network)
	if f.run(0); len(f.links) != 1 || f.RouteCount() != 2 {
		t.Errorf("%d links, and routes %v", len(f.links), f.Routes())
	}
}

// RFC 3626 section 6.1.1.
func TestInvalidLinkCodesAreDiscarded(t *testing.T) {
	for _, invalid := range []wire.HelloLink{
		entry(1, wire.LinkSymmetric, wire.NeighborNone),
		entry(1, wire.LinkSymmetric, wire.NeighborMPR+1),
		entry(1, wire.LinkSymmetric, wire.NeighborSymmetric+4),
	} {
		f := newColdFixture(hopCount())
		if f.deliver(2, f.helloFrom(2, invalid)); f.routesTo(2) || len(f.links) != 1 {
			t.Errorf("link type %d with neighbour type %d: %d links, and routes %v", invalid.Link, invalid.Neighbor, len(f.links), f.Routes())
		}
	}
}

// RFC 3626 section 8.5.
func TestALostNeighbourTakesItsTuplesAlong(t *testing.T) {
	f := newColdFixture(hopCount())
	f.deliver(2, f.helloFrom(2, entry(1, wire.LinkSymmetric, wire.NeighborMPR), entry(3, wire.LinkSymmetric, wire.NeighborSymmetric)))
	if !f.routesTo(3) {
		t.Fatal("no route to the two-hop neighbour")
	}
	f.deliver(2, f.helloFrom(2, entry(1, wire.LinkLost, wire.NeighborNone)))
	f.run(time.Second)
	f.deliver(2, f.helloFrom(2, entry(1, wire.LinkAsymmetric, wire.NeighborNone)))
	if !f.routesTo(2) || f.routesTo(3) {
		t.Errorf("with the neighbour back and alone, the routes are %v", f.Routes())
	}
	if f.deliver(2, f.message(222, 9, nil)); f.counters.Relayed > 0 {
		t.Error("it still counts as an MPR selector")
	}
}

func hopCount() Config {
	cfg := DefaultConfig()
	cfg.Metric = MetricHopCount
	return cfg
}
