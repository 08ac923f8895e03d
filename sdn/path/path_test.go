package path

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func addr(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(n)}) }

const size = 10

// table is a graph and its costs by Floyd and Warshall: slow, and obviously right.
type table struct {
	links []Link
	cost  [size][size]uint64
}

const none = 1 << 40

// randomTable has few different costs, so that ties are common, and one-way links.
func randomTable(rng *rand.Rand) *table {
	t := new(table)
	for a := range size {
		for b := range size {
			if a == b {
				continue
			}
			t.cost[a][b] = none
			if rng.IntN(4) == 0 {
				t.cost[a][b] = 1 + rng.Uint64N(2)
				t.links = append(t.links, Link{addr(a), addr(b), uint32(t.cost[a][b])})
			}
		}
	}
	for via := range size {
		for a := range size {
			for b := range size {
				t.cost[a][b] = min(t.cost[a][b], t.cost[a][via]+t.cost[via][b])
			}
		}
	}
	return t
}

// forward carries a packet as legacy routers do, each breaking ties as it likes.
func (t *table) forward(rng *rand.Rand, from, to netip.Addr) (via []netip.Addr) {
	dst := to.As4()[3]
	for from != to {
		l := t.links[rng.IntN(len(t.links))]
		if l.From == from && uint64(l.Cost)+t.cost[l.To.As4()[3]][dst] == t.cost[from.As4()[3]][dst] {
			from = l.To
			via = append(via, from)
		}
	}
	return via
}

func TestAgainstFloydWarshall(t *testing.T) {
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 0))
		want := randomTable(rng)
		g := NewGraph(want.links)
		a, b := rng.IntN(size/2), size/2+rng.IntN(size/2)
		cost, ok := g.Cost(addr(a), addr(b))
		if ok != (want.cost[a][b] < none) || ok && cost != want.cost[a][b] {
			t.Fatalf("seed %d: cost %d, %v, want %d", seed, cost, ok, want.cost[a][b])
		}
		route := g.Shortest(addr(a), addr(b))
		if walked, _, _ := g.Walk(route); (route != nil) != ok || walked != cost {
			t.Fatalf("seed %d: %v costs %d, want %d", seed, route, walked, cost)
		}
		var onSomeRoute []netip.Addr
		for via := range size {
			if ok && via != a && via != b && want.cost[a][via]+want.cost[via][b] == cost {
				onSomeRoute = append(onSomeRoute, addr(via))
			}
		}
		if _, carriers, _ := g.Walk([]netip.Addr{addr(a), addr(b)}); !slices.Equal(carriers, onSomeRoute) {
			t.Fatalf("seed %d: carriers %v, want %v", seed, carriers, onSomeRoute)
		}
	}
}

func TestWaypointsHoldWhateverTheTies(t *testing.T) {
	detours := 0
	for seed := range uint64(1000) {
		rng := rand.New(rand.NewPCG(seed, 0))
		mesh := randomTable(rng)
		g := NewGraph(mesh.links)
		sdn := func(a netip.Addr) bool { return a.As4()[3]%2 == 0 }
		avoid := func(a netip.Addr) bool { return a == addr(3) || a == addr(5) }
		hops := g.Waypoints(g.Without(avoid).Shortest(addr(0), addr(9)), sdn, avoid)
		if len(hops) > 2 {
			detours++
		}
		for i := 1; i < len(hops); i++ {
			if !sdn(hops[i-1]) {
				t.Fatalf("seed %d: %v has a legacy waypoint", seed, hops)
			}
			for range 10 {
				if via := mesh.forward(rng, hops[i-1], hops[i]); slices.ContainsFunc(via, avoid) {
					t.Fatalf("seed %d: on %v a packet went by %v", seed, hops, via)
				}
			}
		}
	}
	if detours < 20 {
		t.Fatalf("only %d graphs needed a waypoint", detours)
	}
}

func TestWaypointsAreFewest(t *testing.T) {
	// The short way from 1 to 3 is by 2, and the long way by 4, 5 and 6.
	var links []Link
	for _, l := range [][2]int{{1, 2}, {2, 3}, {1, 4}, {4, 5}, {5, 6}, {6, 3}} {
		links = append(links, Link{addr(l[0]), addr(l[1]), 1}, Link{addr(l[1]), addr(l[0]), 1})
	}
	g := NewGraph(links)
	avoid := func(a netip.Addr) bool { return a == addr(2) }
	route := g.Without(avoid).Shortest(addr(1), addr(3))
	everyone := func(netip.Addr) bool { return true }
	if got := g.Waypoints(route, everyone, avoid); !slices.Equal(got, []netip.Addr{addr(1), addr(5), addr(3)}) {
		t.Errorf("got %v", got)
	}
	// From 4, the ways to 3 tie, and one is back through 1 and 2.
	if got := g.Waypoints(route, func(a netip.Addr) bool { return a == addr(4) }, avoid); got != nil {
		t.Errorf("got %v, which depends on a tie", got)
	}
}

func TestLeavesAgreesWithFloydAndWarshall(t *testing.T) {
	for seed := range uint64(50) {
		table := randomTable(rand.New(rand.NewPCG(seed, 0)))
		g := NewGraph(table.links)
		if len(g.addrs) < size {
			continue
		}
		for i := range size * size * size {
			entry, exit, dst := i%size, i/size%size, i/size/size
			onward, fromEntry, back := table.cost[exit][dst], table.cost[entry][dst], table.cost[exit][entry]
			want := exit == dst || onward < none && onward < fromEntry+back/2
			if got := g.leaves(entry, exit, dst); got != want {
				t.Fatalf("seed %d: from %d to %d, leaving at %d: %v", seed, entry, dst, exit, got)
			}
		}
	}
}
