// Package path finds ways through a mesh in which only some routers can be told
// what to do. It knows only graphs.
package path

import (
	"iter"
	"math"
	"net/netip"
	"slices"
)

// Link is one direction of a link.
type Link struct {
	From, To netip.Addr
	Cost     uint32
}

// Graph is a fixed set of links. It remembers what it has computed, so it is
// not safe for concurrent use.
type Graph struct {
	addrs   []netip.Addr // sorted, so that results do not depend on the order of links
	index   map[netip.Addr]int
	out, in [][]arc
	costsTo map[int][]uint64
	islands []int // once asked for

	forwarding *forwarding // made on first use
}

type arc struct {
	peer int
	cost uint64
}

const unreachable = math.MaxUint64

// NewGraph returns the graph of the links. A cost of zero counts as one.
func NewGraph(links []Link) *Graph {
	g := &Graph{index: map[netip.Addr]int{}, costsTo: map[int][]uint64{}}
	for _, l := range links {
		g.addrs = append(g.addrs, l.From, l.To)
	}
	slices.SortFunc(g.addrs, netip.Addr.Compare)
	g.addrs = slices.Compact(g.addrs)
	for i, addr := range g.addrs {
		g.index[addr] = i
	}
	g.out, g.in = make([][]arc, len(g.addrs)), make([][]arc, len(g.addrs))
	for _, l := range links {
		from, to, cost := g.index[l.From], g.index[l.To], uint64(max(l.Cost, 1))
		g.out[from] = append(g.out[from], arc{to, cost})
		g.in[to] = append(g.in[to], arc{from, cost})
	}
	return g
}

// Links yields every link.
func (g *Graph) Links() iter.Seq[Link] {
	return func(yield func(Link) bool) {
		for from, arcs := range g.out {
			for _, a := range arcs {
				if !yield(Link{g.addrs[from], g.addrs[a.peer], uint32(a.cost)}) {
					return
				}
			}
		}
	}
}

// Clone returns the same graph, for another goroutine.
func (g *Graph) Clone() *Graph {
	clone := *g
	clone.costsTo, clone.forwarding = map[int][]uint64{}, nil
	return &clone
}

// Without returns the graph with no link to or from the routers that gone selects.
func (g *Graph) Without(gone func(netip.Addr) bool) *Graph {
	var links []Link
	for l := range g.Links() {
		if !gone(l.From) && !gone(l.To) {
			links = append(links, l)
		}
	}
	return NewGraph(links)
}

// Cost returns the cost of a shortest route, and whether there is one.
func (g *Graph) Cost(from, to netip.Addr) (uint64, bool) {
	if from == to {
		return 0, true
	}
	at, costs := g.locate(from, to)
	if costs == nil {
		return 0, false
	}
	return costs[at], true
}

// costsUpTo is costs, but may stop at a router: those beyond it only have some higher cost.
func (g *Graph) costsUpTo(dst, last int) []uint64 {
	if known := g.costsTo[dst]; known != nil {
		return known
	}
	return g.dijkstra(dst, last)
}

// island names the routers that links join to this one, whichever way they point.
func (g *Graph) island(router int) int {
	if g.islands != nil {
		return g.islands[router]
	}
	g.islands = make([]int, len(g.addrs))
	for first := range g.addrs {
		for todo := []int{first}; len(todo) > 0; todo = todo[1:] {
			if at := todo[0]; g.islands[at] == 0 {
				g.islands[at] = first + 1
				for _, a := range slices.Concat(g.out[at], g.in[at]) {
					todo = append(todo, a.peer)
				}
			}
		}
	}
	return g.islands[router]
}

// Shortest returns a shortest route with both its ends, or nil. Of equal next
// hops it takes the lowest address.
func (g *Graph) Shortest(from, to netip.Addr) []netip.Addr {
	at, costs := g.locate(from, to)
	if costs == nil {
		return nil
	}
	route := []netip.Addr{from}
	for costs[at] != 0 {
		at = slices.Min(g.nextHops(at, costs))
		route = append(route, g.addrs[at])
	}
	return route
}

// locate returns from's index and every router's cost to to: nil if from has no route.
func (g *Graph) locate(from, to netip.Addr) (int, []uint64) {
	src, knowFrom := g.index[from]
	dst, knowTo := g.index[to]
	if !knowFrom || !knowTo {
		return 0, nil
	}
	if costs := g.costs(dst); costs[src] != unreachable {
		return src, costs
	}
	return 0, nil
}

// costs returns every router's cost to dst.
func (g *Graph) costs(dst int) []uint64 {
	if g.costsTo[dst] == nil {
		if len(g.costsTo)*len(g.addrs) > maxCached {
			clear(g.costsTo)
		}
		g.costsTo[dst] = g.dijkstra(dst, -1)
	}
	return g.costsTo[dst]
}

// nextHops returns every neighbour that is on a shortest route.
func (g *Graph) nextHops(at int, costs []uint64) []int {
	var hops []int
	for _, a := range g.out[at] {
		if costs[a.peer] != unreachable && costs[a.peer]+a.cost == costs[at] {
			hops = append(hops, a.peer)
		}
	}
	return hops
}

// dijkstra works back from the destination, since that is what routers forward by.
func (g *Graph) dijkstra(dst, last int) []uint64 {
	costs := slices.Repeat([]uint64{unreachable}, len(g.addrs))
	costs[dst] = 0
	var q queue[uint64]
	for q.push(0, dst); len(q.items) > 0; {
		nearest, at := q.pop()
		if at == last {
			break
		}
		if nearest > costs[at] {
			continue
		}
		for _, a := range g.in[at] {
			if cost := nearest + a.cost; cost < costs[a.peer] {
				costs[a.peer] = cost
				q.push(cost, a.peer)
			}
		}
	}
	return costs
}
