package olsr

import (
	"testing"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

func TestLimitOfLinks(t *testing.T) {
	f := chain()
	hello := (&wire.Hello{Interval: wire.TimeOf(time.Hour)}).Append(nil, true)
	for n := range maxLinks - len(f.links) + 1 {
		f.deliver(invented+n, f.message(wire.TypeLQHello, invented+n, hello))
	}
	if got := f.Advance(f.clock).Refused; got != (Refusals{tableLinks: 1}) || !f.routesTo(3) {
		t.Errorf("refused %v; route kept: %v", got, f.routesTo(3))
	}
}

func TestLimitOfTwoHopNeighbours(t *testing.T) {
	f := chain()
	hello := wire.Hello{Interval: wire.TimeOf(time.Hour)}
	for n := range maxTwoHop + 1 {
		hello.Links = append(hello.Links, entry(100+n, wire.LinkSymmetric, wire.NeighborSymmetric))
	}
	f.deliver(invented, f.message(wire.TypeLQHello, invented, hello.Append(nil, true)))
	if got := f.Advance(f.clock).Refused; got != (Refusals{tableTwoHop: 1}) || !f.routesTo(3) {
		t.Errorf("refused %v; route kept: %v", got, f.routesTo(3))
	}
}
