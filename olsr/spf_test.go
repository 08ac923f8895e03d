package olsr

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"
)

type way struct {
	nextHop netip.Addr
	cost    Cost
	hops    int
}

// slowWays is Dijkstra's algorithm at its plainest, with olsrd's ties: the
// candidates form a queue, a node's edges are tried in the order of their
// addresses as native numbers, and only a cheaper offer replaces an earlier one.
func slowWays(s *Snapshot) map[netip.Addr]way {
	edges := make(map[netip.Addr][]Edge)
	for _, n := range s.Topology {
		edges[n.Addr] = slices.SortedFunc(slices.Values(n.Edges), func(a, b Edge) int {
			return cmp.Compare(binary.NativeEndian.Uint32(a.To.AsSlice()), binary.NativeEndian.Uint32(b.To.AsSlice()))
		})
	}
	ways := map[netip.Addr]way{s.MainAddr: {}}
	for queue := []netip.Addr{s.MainAddr}; len(queue) > 0; {
		slices.SortStableFunc(queue, func(a, b netip.Addr) int { return cmp.Compare(ways[a].cost, ways[b].cost) })
		at := queue[0]
		queue = queue[1:]
		for _, e := range edges[at] {
			next := way{cmp.Or(ways[at].nextHop, e.To), ways[at].cost + e.Cost, ways[at].hops + 1}
			mutual := slices.ContainsFunc(edges[e.To], func(back Edge) bool { return back.To == at })
			if old, known := ways[e.To]; mutual && e.Cost < CostBroken && (!known || next.cost < old.cost) {
				ways[e.To] = next
				queue = append(slices.DeleteFunc(queue, func(a netip.Addr) bool { return a == e.To }), e.To)
			}
		}
	}
	delete(ways, s.MainAddr)
	return ways
}

// randomGraph changes at random, and tells the router.
type randomGraph struct {
	*fixture
	rand  *rand.Rand
	links []map[int]uint8
	ansn  uint16
}

func (g *randomGraph) mutate() {
	a, b := 2+g.rand.IntN(len(g.links)-2), 1+g.rand.IntN(len(g.links)-1)
	quality := func() uint8 { return []uint8{255, 255, 255, 255, 85, 128, 200, 10}[g.rand.IntN(8)] } // ties are common
	switch g.rand.IntN(5) {
	case 0:
		g.links[a][b], g.links[b][a] = quality(), quality()
	case 1:
		if len(g.links[a]) > 3 || g.rand.IntN(20) == 0 {
			clear(g.links[a])
		}
	default:
		for to := range len(g.links) {
			if _, ok := g.links[a][to]; ok && g.rand.IntN(2) == 0 {
				g.links[a][to], g.links[to][a], b = quality(), quality(), to
			}
		}
	}
	for _, n := range []int{a, b} {
		if g.ansn++; n != 1 {
			g.deliver(2, g.advertise(n, g.ansn, g.links[n]), g.announce(n, []string{"0.0.0.0/0", "192.168.0.0/16"}[n%2]))
		}
	}
}

func TestTheRepairedTreeEqualsAFreshOne(t *testing.T) {
	for seed := range uint64(12) {
		g := &randomGraph{fixture: newFixture(DefaultConfig(), 5), rand: rand.New(rand.NewPCG(seed, 0))}
		for n := range 12 + 4*int(seed) {
			g.links = append(g.links, map[int]uint8{})
			if n > 1 {
				g.links[n][1] = 255
			}
		}
		for step := range 500 {
			for range 1 + g.rand.IntN(6) {
				g.mutate()
			}
			g.greet(2+step%5, time.Hour)
			g.run(alternateHold + driftGap)
			checkRoutes(t, g.Snapshot(g.clock), seed, step)
		}
	}
}

func checkRoutes(t *testing.T, s *Snapshot, seed uint64, step int) {
	t.Helper()
	ways := slowWays(s)
	want := make(map[netip.Prefix]way)
	for addr, w := range ways {
		want[hostPrefix(addr)] = w
	}
	for _, n := range s.Networks {
		w, reachable := ways[n.Originator]
		if old, known := want[n.Prefix]; reachable && (!known || cmp.Or(cmp.Compare(w.cost, old.cost), w.hops-old.hops) < 0) {
			want[n.Prefix] = w
		}
	}
	if len(s.Routes) != len(want) {
		t.Fatalf("seed %d, step %d: %d routes, want %d", seed, step, len(s.Routes), len(want))
	}
	for _, r := range s.Routes {
		if got := (way{r.NextHop, r.Cost, r.Hops}); got != want[r.Dst] {
			t.Fatalf("seed %d, step %d: %v goes %v, want %v", seed, step, r.Dst, got, want[r.Dst])
		}
	}
}

func TestLargeChangesApplyAtOnceAndDriftInBatches(t *testing.T) {
	f := newFixture(DefaultConfig(), 2)
	f.deliver(2, f.advertise(3, 1, map[int]uint8{1: 255, 4: 230}), f.advertise(4, 1, map[int]uint8{2: 255, 3: 255}))
	for ansn, step := range []struct {
		lq   uint8
		wait time.Duration
		via  int
	}{
		{255, 0, 2}, {100, 0, 3}, {240, 0, 2}, // large
		{220, 0, 2}, {220, driftGap + timerSlack, 3}, // small, soon after another
		{220, driftGap, 3}, {240, 0, 2}, // small, after a quiet spell
	} {
		f.deliver(2, f.advertise(2, uint16(ansn), map[int]uint8{1: 255, 4: step.lq}))
		if f.run(step.wait); f.Routes()[2].NextHop != routerAddr(step.via) {
			t.Fatalf("step %d: the route is %v", ansn, f.Routes()[2])
		}
	}
}
