package path

import (
	"net/netip"
	"slices"
)

// The model of a legacy router: it sends a packet to a neighbour on a shortest
// route to the packet's destination. Which of several it takes depends on
// their addresses and on its own byte order, so the model assumes that it may be any.

// Walk follows a packet that is tunnelled from each of hops to the next. It
// returns the cost, and every router that may carry the packet between the first
// and the last, sorted. It reports false if the packet cannot arrive.
func (g *Graph) Walk(hops []netip.Addr) (cost uint64, carriers []netip.Addr, ok bool) {
	for i := 1; i < len(hops); i++ {
		at, costs := g.locate(hops[i-1], hops[i])
		if costs == nil {
			return 0, nil, false
		}
		cost += costs[at]
		if i > 1 {
			carriers = append(carriers, hops[i-1])
		}
		carriers = g.appendCarriers(carriers, at, costs)
	}
	slices.SortFunc(carriers, netip.Addr.Compare)
	return cost, slices.Compact(carriers), true
}

func (g *Graph) appendCarriers(carriers []netip.Addr, from int, costs []uint64) []netip.Addr {
	seen := map[int]bool{}
	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		for _, next := range g.nextHops(queue[0], costs) {
			if !seen[next] && costs[next] != 0 {
				seen[next] = true
				queue = append(queue, next)
				carriers = append(carriers, g.addrs[next])
			}
		}
	}
	return carriers
}

// Delivers reports whether a packet that is tunnelled along hops, and then left
// to OLSR, reaches dst however ties are broken. It must not come back to the
// first hop, which would send it round again. Links must work both ways, as OLSR's do.
func (g *Graph) Delivers(hops []netip.Addr, dst netip.Addr) bool {
	to, known := g.index[dst]
	if !known || len(hops) < 2 {
		return false
	}
	for _, hop := range hops {
		if at, known := g.index[hop]; !known || g.island(at) != g.island(to) {
			return false
		}
	}
	return g.leaves(g.index[hops[0]], g.index[hops[len(hops)-1]], to)
}

// leaves reports whether OLSR takes a packet from exit to dst, and not by entry.
// The way by entry must be clearly longer, since routers see costs a little differently.
func (g *Graph) leaves(entry, exit, dst int) bool {
	if exit == dst {
		return true
	}
	// An exit is mostly near dst, so little of the mesh needs to be searched.
	costs := g.costsUpTo(dst, exit)
	if costs[exit] == unreachable {
		return false
	}
	return costs[exit] < costs[entry] || costs[exit]-costs[entry] < g.costsUpTo(entry, exit)[exit]/2
}

// Waypoints returns the fewest routers of route, its ends included, through
// which a packet must be tunnelled so that no legacy router can hand it to one
// that avoid selects. Only those that sdn selects can be waypoints. It returns
// nil if they are not enough.
//
// Fewest is best: each is one more router whose failure breaks the path.
func (g *Graph) Waypoints(route []netip.Addr, sdn, avoid func(netip.Addr) bool) []netip.Addr {
	if len(route) < 2 {
		return nil
	}
	last := len(route) - 1
	best := make([][]netip.Addr, len(route)) // the waypoints up to each router
	best[0] = route[:1]
	for to := 1; to <= last; to++ {
		if to != last && !sdn(route[to]) {
			continue
		}
		for from := range to {
			if best[from] == nil || best[to] != nil && len(best[to]) <= len(best[from])+1 {
				continue
			}
			_, carriers, ok := g.Walk([]netip.Addr{route[from], route[to]})
			if ok && !slices.ContainsFunc(carriers, avoid) {
				best[to] = append(slices.Clone(best[from]), route[to])
			}
		}
	}
	return best[last]
}
