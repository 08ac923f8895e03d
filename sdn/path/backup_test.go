package path

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

// chains returns the graph whose links join each router of a chain to the next, both ways.
func chains(all ...[]int) *Graph {
	var links []Link
	for _, chain := range all {
		for i := 1; i < len(chain); i++ {
			a, b := addr(chain[i-1]), addr(chain[i])
			links = append(links, Link{a, b, 1024}, Link{b, a, 1024})
		}
	}
	return NewGraph(links)
}

func numbersOf(p Protection) string {
	var paths [][]byte
	for _, hops := range append([][]netip.Addr{p.Primary}, p.Backups...) {
		var numbers []byte
		for _, hop := range hops {
			numbers = append(numbers, hop.As4()[3])
		}
		paths = append(paths, numbers)
	}
	return fmt.Sprint(paths)
}

func TestProtect(t *testing.T) {
	for name, c := range map[string]struct {
		chains [][]int
		legacy []byte
		exits  []int // of pairs that enter at 1; the last is checked
		k      int
		want   string
	}{
		"the paper's example":        {[][]int{{1, 2, 3}, {1, 4, 5, 3}}, nil, []int{3}, 2, "[[1 2 3] [1 4 5 3]]"},
		"legacy routers are crossed": {[][]int{{1, 2, 3}, {1, 4, 5, 3}}, []byte{2, 4}, []int{3}, 1, "[[1 3] [1 5 3]]"},
		"no waypoint, no backup":     {[][]int{{1, 2, 3}, {1, 4, 5, 3}}, []byte{4, 5}, []int{3}, 1, "[[1 2 3]]"},
		// OLSR's route from 7 to 3 goes back through 1 and 2.
		"a waypoint that leads back": {[][]int{{1, 2, 3}, {1, 7, 4, 5, 6, 8, 3}}, []byte{4, 5, 6, 8}, []int{3}, 1, "[[1 2 3]]"},
		"a bridge is shared":         {[][]int{{1, 6, 2, 3}, {6, 4, 5, 3}}, nil, []int{3}, 1, "[[1 6 2 3] [1 6 4 5 3]]"},
		"the fewest notifications come before the cost": {
			[][]int{{1, 2, 3}, {1, 4, 5, 3}, {1, 6, 7, 8, 3}}, []byte{6, 8}, []int{3}, 2, "[[1 2 3] [1 7 3] [1 4 5 3]]"},
		"a subscription that exists is free": {
			[][]int{{1, 2, 3}, {1, 4, 5, 3}, {1, 6, 7, 3}}, nil, []int{7, 3}, 1, "[[1 2 3] [1 6 7 3]]"},
		"no route": {[][]int{{1, 2}, {3, 4}}, nil, []int{3}, 1, "[[]]"},
	} {
		var pairs []Pair
		for _, exit := range c.exits {
			pairs = append(pairs, Pair{addr(1), addr(exit)})
		}
		all := chains(c.chains...).Protect(pairs, func(a netip.Addr) bool { return !slices.Contains(c.legacy, a.As4()[3]) }, c.k)
		if got := numbersOf(all[len(all)-1]); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

// crossed returns the links that legacy routers take a tunnelled packet over, the lower router first.
func crossed(g *Graph, hops []netip.Addr) (links []Pair) {
	for i := 1; i < len(hops); i++ {
		route := g.Likeliest(hops[i-1], hops[i])
		for j := 1; j < len(route); j++ {
			ends := slices.SortedFunc(slices.Values(route[j-1:j+1]), netip.Addr.Compare)
			links = append(links, Pair{ends[0], ends[1]})
		}
	}
	return links
}

func randomRing(rng *rand.Rand, routers int) *Graph {
	var links []Link
	for i := range routers + routers/2 {
		a, b := i, (i+1)%routers
		if i >= routers {
			a = rng.IntN(routers)
			b = (a + 2 + rng.IntN(4)) % routers
		}
		at := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}) }
		cost := 1<<20 + rng.Uint32N(1<<19) // no ties, and no link that OLSR would go round
		links = append(links, Link{at(a), at(b), cost}, Link{at(b), at(a), cost})
	}
	return NewGraph(links)
}

func TestBackupsSurviveFailuresOfTheirPrimary(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		g, legacy := randomRing(rng, 12), rng.Uint32()*uint32(seed%2)
		pair := Pair{addr(0), addr(1 + rng.IntN(11))}
		sdn := func(a netip.Addr) bool { return a == pair.Entry || a == pair.Exit || legacy>>a.As4()[3]&1 == 0 }
		p := g.Protect([]Pair{pair}, sdn, 3)[0]
		primary := crossed(g, []netip.Addr{pair.Entry, pair.Exit})
		if !slices.Equal(crossed(g, p.Primary), primary) {
			t.Fatalf("seed %d: the primary %v is not OLSR's route", seed, p.Primary)
		}
		for _, hops := range p.Backups {
			links := crossed(g, hops)
			if !slices.ContainsFunc(primary, func(l Pair) bool { return !slices.Contains(links, l) }) ||
				slices.ContainsFunc(hops, func(a netip.Addr) bool { return !sdn(a) }) || !g.Delivers(hops, pair.Exit) {
				t.Fatalf("seed %d: %v is no backup for %v", seed, hops, p.Primary)
			}
		}
		if legacy == 0 && len(p.Backups) == 0 {
			t.Fatalf("seed %d: a ring of SDN routers has no backup", seed)
		}
	}
}

func BenchmarkProtect(b *testing.B) {
	g := randomRing(rand.New(rand.NewPCG(1, 0)), 1000)
	var pairs []Pair
	for i := range 5 {
		pairs = append(pairs, Pair{addr(40 * i), addr(40*i + 20)}, Pair{addr(40*i + 20), addr(40 * i)})
	}
	for b.Loop() {
		g.Clone().Protect(pairs, func(a netip.Addr) bool { return a.As4()[3]%2 == 0 }, 2)
	}
}
