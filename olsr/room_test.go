package olsr

import (
	"net/netip"
	"testing"
	"time"
	"unsafe"

	"github.com/olsdn/olsdn/olsr/wire"
)

const invented = 1 << 16 // the first invented router

func linksTo(first, count int) map[int]uint8 {
	links := make(map[int]uint8, count)
	for n := range count {
		links[first+n] = 255
	}
	return links
}

// fill has router 2 pass on messages of invented routers until a table refuses one.
func (f *fixture) fill(table Table, invent func(origin int) wire.Message) {
	for n := invented; ; n++ {
		f.deliver(2, invent(n))
		if f.out.Refused[table] > 0 {
			f.run(0)
			return
		}
	}
}

// idle passes time with the link to router 2 alive.
func (f *fixture) idle(d time.Duration) {
	for range d / time.Second {
		f.greet(2, time.Hour)
		f.run(time.Second)
	}
}

func (f *fixture) fillAll() {
	f.fill(tableEdges, func(n int) wire.Message { return f.advertise(n, 1, linksTo(2*invented, 64)) })
	f.fill(tableClaims, func(n int) wire.Message {
		var mid wire.MID
		for i := range 64 {
			mid.Addrs = append(mid.Addrs, routerAddr(64*n+i))
		}
		return f.message(wire.TypeMID, n, mid.Append(nil))
	})
	f.fill(tableRouters, func(n int) wire.Message { return f.announce(n) })
}

func TestEstablishedRoutersStillChangeWhenTablesAreFull(t *testing.T) {
	f := chain()
	f.run(seniority)
	f.fillAll()

	// Router 3 moves from behind 2 to behind a new neighbour, and announces a network.
	for range 4 {
		f.greet(4, time.Hour)
		f.run(time.Second / 4)
	}
	f.deliver(4, f.advertise(4, 1, map[int]uint8{1: 255}))
	if !f.routesTo(4) {
		t.Error("a new neighbour has no route")
	}
	f.deliver(2, f.advertise(2, 200, map[int]uint8{1: 255, 3: 255, 4: 255, 5: 255}), f.announce(3, "192.168.3.0/24"))
	f.run(0)
	if d := f.routes.dests[netip.MustParsePrefix("192.168.3.0/24")]; d == nil || d.via == nil {
		t.Error("an established router's new network has no route")
	}
	if two := f.nodes.find(routerAddr(2)); len(two.edges) != 4 {
		t.Errorf("an established router has %d of its 4 links", len(two.edges))
	}
}

func TestInventedRoutersGoLongBeforeTheirMessagesExpire(t *testing.T) {
	f := chain()
	f.run(seniority)
	f.fillAll()
	f.idle(duplicateHold + 3*floodSweepGap)
	if len(f.nodes.all) != 3 || f.edgeCount != 4 || f.routes.claimCount != 0 || !f.routesTo(3) || f.RouteCount() != 2 {
		t.Errorf("%d routers, %d edges and %d claims remain", len(f.nodes.all), f.edgeCount, f.routes.claimCount)
	}
}

func TestHellosCannotInventRoutersWithoutEnd(t *testing.T) {
	f := chain()
	hello := (&wire.Hello{Interval: wire.TimeOf(time.Hour)}).Append(nil, true)
	for n := range maxNodes + 2*maxLinks {
		f.deliver(9, f.message(wire.TypeLQHello, invented+n, hello))
		if n%512 == 0 {
			f.run(0)
		}
	}
	if len(f.nodes.all) > maxNodes/2 || !f.routesTo(3) {
		t.Errorf("%d routers; route kept: %v", len(f.nodes.all), f.routesTo(3))
	}
}

func TestInventedLinksGiveWayToARealNeighbour(t *testing.T) {
	f := chain()
	hello := (&wire.Hello{Interval: wire.TimeOf(time.Hour)}).Append(nil, true)
	for n := range maxLinks + 10 {
		f.deliver(invented+n, f.message(wire.TypeLQHello, invented+n, hello))
	}
	for range 4 {
		f.greet(4, time.Hour)
		f.run(time.Second)
	}
	f.deliver(4, f.advertise(4, 1, map[int]uint8{1: 255}))
	if len(f.links) != maxLinks || !f.routesTo(4) || !f.routesTo(3) {
		t.Errorf("%d links; new route: %v; old route: %v", len(f.links), f.routesTo(4), f.routesTo(3))
	}
}

func TestTwoHopNeighboursAreBoundedInAll(t *testing.T) {
	f := chain()
	hello := wire.Hello{Interval: wire.TimeOf(time.Hour)}
	for n := range maxTwoHop {
		hello.Links = append(hello.Links, wire.HelloLink{Link: wire.LinkSymmetric, Neighbor: wire.NeighborSymmetric, Addr: routerAddr(100 + n)})
	}
	body := hello.Append(nil, true)
	for n := range 2 + maxAllTwoHop/2/maxTwoHop {
		f.deliver(invented+n, f.message(wire.TypeLQHello, invented+n, body))
	}
	if f.run(0); f.twoHops != maxAllTwoHop/2 {
		t.Errorf("%d two-hop entries, want %d", f.twoHops, maxAllTwoHop/2)
	}
}

func TestMessageNumbersAreBoundedInAll(t *testing.T) {
	f := chain()
	const each = 64
	batch := make([]wire.Message, each)
	for n := range maxAllRecent/each + 500 {
		for i := range batch {
			batch[i] = f.announce(invented + n)
			batch[i].TTL = 1
		}
		f.deliver(2, batch...)
	}
	if last := f.nodes.all[len(f.nodes.all)-1]; len(last.recent) > leastRecent*3/2 || f.out.Refused[tableRecent] == 0 {
		t.Errorf("the last router has %d numbers, and %d refusals are counted", len(last.recent), f.out.Refused[tableRecent])
	}
}

func TestEmptiedListsGiveTheirMemoryBack(t *testing.T) {
	f := chain()
	f.deliver(2, f.advertise(invented, 1, linksTo(100, 1000)))
	f.deliver(2, f.advertise(invented, 2, linksTo(100, 1)))
	if n := f.nodes.find(routerAddr(invented)); uintptr(cap(n.edges))*unsafe.Sizeof(edge{}) > 1024 {
		t.Errorf("%d edges take the room of %d", len(n.edges), cap(n.edges))
	}
}
