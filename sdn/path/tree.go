package path

import (
	"cmp"
	"net/netip"
	"slices"
)

// Tree carries one sender's packets to many routers. Each edge is a tunnel from
// an SDN router that copies them, and comes after the edge that leads to its Entry.
type Tree []Pair

// crossings counts how often a packet takes each direction of a link.
type crossings map[[2]int]uint64

// Tree returns a tree from root to those of the members that it can reach. Only
// they, and the routers that sdn selects, can copy packets.
//
// This is Takahashi and Matsuyama's heuristic: each member in turn, the nearest
// first, is joined to the tree where that is cheapest. A link costs more for each
// copy that it carries already. So where the ways part at a legacy router, one
// member passes the packets on to the next.
func (g *Graph) Tree(root netip.Addr, members []netip.Addr, sdn func(netip.Addr) bool) Tree {
	distance := map[netip.Addr]uint64{}
	for _, m := range members {
		if cost, ok := g.Cost(root, m); ok {
			distance[m] = cost
		}
	}
	isMember := func(a netip.Addr) bool { _, is := distance[a]; return is }
	members = slices.DeleteFunc(slices.Clone(members), func(a netip.Addr) bool { return !isMember(a) })
	slices.SortFunc(members, func(a, b netip.Addr) int { return cmp.Or(cmp.Compare(distance[a], distance[b]), a.Compare(b)) })

	var tree Tree
	joined, crossed := []netip.Addr{root}, crossings{}
	for _, m := range members {
		if slices.Contains(joined, m) {
			continue
		}
		route := g.graft(joined, m, crossed)
		from := route[0]
		for _, hop := range route[1:] {
			if isMember(hop) || sdn(hop) {
				tree, joined = append(tree, Pair{from, hop}), append(joined, hop)
				g.cross(Pair{from, hop}, crossed, 1)
				from = hop
			}
		}
	}
	return g.straighten(tree, isMember)
}

// graft returns the cheapest route to a member, from the last of the joined routers on it.
func (g *Graph) graft(joined []netip.Addr, member netip.Addr, crossed crossings) []netip.Addr {
	best, least := joined[0], uint64(unreachable)
	for _, from := range joined {
		if price, ok := g.cross(Pair{from, member}, crossed, 0); ok && price < least {
			best, least = from, price
		}
	}
	route, start := g.Shortest(best, member), 0
	for i, hop := range route {
		if slices.Contains(joined, hop) {
			start = i
		}
	}
	return route[start:]
}

// cross returns the price of one more copy along an edge, and then counts so many.
func (g *Graph) cross(edge Pair, crossed crossings, copies uint64) (price uint64, ok bool) {
	at, costs := g.locate(edge.Entry, edge.Exit)
	if costs == nil {
		return 0, false
	}
	for costs[at] != 0 {
		next := slices.Min(g.nextHops(at, costs))
		link := [2]int{at, next}
		price += (costs[at] - costs[next]) * (1 + crossed[link])
		crossed[link] += copies
		at = next
	}
	return price, true
}

// straighten leaves out the routers that would only pass on what OLSR routes through them anyway.
func (g *Graph) straighten(tree Tree, isMember func(netip.Addr) bool) Tree {
	for i := 0; i < len(tree); i++ {
		parent, via := tree[i].Entry, tree[i].Exit
		children := tree.Children(via)
		if isMember(via) || len(children) != 1 {
			continue
		}
		if slices.Equal(g.Shortest(parent, children[0]), slices.Concat(g.Shortest(parent, via), g.Shortest(via, children[0])[1:])) {
			tree[slices.Index(tree, Pair{via, children[0]})].Entry = parent
			tree = slices.Delete(tree, i, i+1)
			i--
		}
	}
	return tree
}

// Children returns the routers to which one sends copies.
func (t Tree) Children(router netip.Addr) (children []netip.Addr) {
	for _, edge := range t {
		if edge.Entry == router {
			children = append(children, edge.Exit)
		}
	}
	return children
}

// TreeCost returns what Graph.Tree keeps low. It reports false if an edge has no route.
func (g *Graph) TreeCost(t Tree) (cost uint64, ok bool) {
	crossed := crossings{}
	for _, edge := range t {
		price, ok := g.cross(edge, crossed, 1)
		if !ok {
			return 0, false
		}
		cost += price
	}
	return cost, true
}
