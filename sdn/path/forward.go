package path

import (
	"cmp"
	"slices"
)

// Whether a packet is safe on a path is judged over every way of breaking ties.
// Where its load falls needs a sharper answer, or two equal routes would both
// look full. olsrd breaks ties by address, compared in the router's own byte
// order, which nobody announces. So the load is put on both possible next hops.

// maxCached bounds the entries of each kind of table that a Graph remembers.
const maxCached = 1 << 24

// forwarding predicts the links that a packet takes.
type forwarding struct {
	*Graph
	// firstLink numbers the links: those of router i start at firstLink[i].
	firstLink []int
	ends      []int // the router that each link leads to
	// ranks order the routers, once for each byte order that makes a difference.
	ranks [][]int
	trees map[int][]tree
}

// tree is one router's shortest path tree.
type tree struct {
	parent []int32 // -1 for the root and for what it cannot reach
	first  []int32 // the link by which the root sends to each router
}

func newForwarding(g *Graph) *forwarding {
	f := &forwarding{Graph: g, firstLink: make([]int, len(g.addrs)+1), trees: map[int][]tree{}}
	big, swapped := make([]int, len(g.addrs)), make([][]byte, len(g.addrs))
	for i, addr := range g.addrs {
		f.firstLink[i+1] = f.firstLink[i] + len(g.out[i])
		for _, a := range g.out[i] {
			f.ends = append(f.ends, a.peer)
		}
		big[i], swapped[i] = i, addr.AsSlice()
		if addr.Is4() {
			slices.Reverse(swapped[i])
		}
	}
	order, little := slices.Clone(big), make([]int, len(big))
	slices.SortFunc(order, func(a, b int) int { return slices.Compare(swapped[a], swapped[b]) })
	for rank, i := range order {
		little[i] = rank
	}
	f.ranks = [][]int{little}
	if !slices.Equal(big, little) {
		f.ranks = append(f.ranks, big)
	}
	return f
}

func (f *forwarding) treesOf(root int) []tree {
	trees := f.trees[root]
	if trees == nil {
		if len(f.trees)*len(f.addrs) > maxCached {
			clear(f.trees)
		}
		for _, rank := range f.ranks {
			trees = append(trees, f.grow(root, rank))
		}
		f.trees[root] = trees
	}
	return trees
}

// grow works as olsrd does: routers settle by cost and then in the order found,
// neighbours are found in order of rank, and the first best offer stands.
func (f *forwarding) grow(root int, rank []int) tree {
	n := len(f.addrs)
	t := tree{parent: slices.Repeat([]int32{-1}, n), first: slices.Repeat([]int32{-1}, n)}
	costs := slices.Repeat([]uint64{unreachable}, n)
	costs[root] = 0
	var q queue[uint64]
	var better []int
	for q.push(0, root); len(q.items) > 0; {
		cost, at := q.pop()
		if cost > costs[at] {
			continue
		}
		out := f.out[at]
		better = better[:0]
		for i, a := range out {
			if cost+a.cost < costs[a.peer] {
				costs[a.peer], t.parent[a.peer], t.first[a.peer] = cost+a.cost, int32(at), t.first[at]
				if at == root {
					t.first[a.peer] = int32(f.firstLink[at] + i)
				}
				better = append(better, a.peer)
			}
		}
		slices.SortFunc(better, func(a, b int) int { return cmp.Compare(rank[a], rank[b]) })
		for _, peer := range better {
			q.push(costs[peer], peer)
		}
	}
	return t
}

// next returns the links by which a router may send to dst. They are mostly
// the same one, and -1 if there is none.
func (f *forwarding) next(at, dst int) [2]int {
	trees := f.treesOf(at)
	return [2]int{int(trees[0].first[dst]), int(trees[len(trees)-1].first[dst])}
}

// route returns the links that may carry a packet that OLSR routes.
func (f *forwarding) route(from, to int) (links []int) {
	for reached, i := []int{from}, 0; i < len(reached); i++ {
		for _, link := range f.next(reached[i], to) {
			if link < 0 || len(links) > 0 && links[len(links)-1] == link {
				continue
			}
			links = append(links, link)
			if peer := f.ends[link]; !slices.Contains(reached, peer) {
				reached = append(reached, peer)
			}
		}
	}
	return links
}
