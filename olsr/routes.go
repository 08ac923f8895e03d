package olsr

import (
	"cmp"
	"net/netip"
	"slices"
)

// routeTable holds every claimed prefix, and chooses again for those that a
// change has touched.
type routeTable struct {
	dests      map[netip.Prefix]*dest
	touched    []*dest
	count      int // of routes
	claimCount int // aliases and networks
}

type dest struct {
	prefix netip.Prefix
	claims []*claim
	// The route last reported. via is nil if there is none.
	via     *link
	origin  *node
	hops    uint16
	touched bool
}

func (t *routeTable) touch(d *dest) {
	if !d.touched {
		d.touched = true
		t.touched = append(t.touched, d)
	}
}

func (t *routeTable) touchNode(n *node) {
	for _, c := range n.claims {
		t.touch(c.dest)
	}
}

func (t *routeTable) touchAll() {
	for _, d := range t.dests {
		t.touch(d)
	}
}

// updateRoutes reports the touched prefixes whose route differs.
func (r *Router) updateRoutes() {
	t, out := &r.routes, &r.out
	if len(t.touched) == 0 {
		return
	}
	for _, d := range t.touched {
		d.touched = false
		r.updateRoute(d)
		if len(d.claims) == 0 {
			delete(t.dests, d.prefix)
		}
	}
	t.touched = reuse(t.touched)
	r.counters.RouteChanges += uint64(len(out.Routes) + len(out.Withdrawn))
	// Neighbours come first, since the kernel may need them to reach a next hop.
	slices.SortFunc(out.Routes, func(a, b Route) int { return cmp.Or(a.Hops-b.Hops, a.Dst.Compare(b.Dst)) })
	slices.SortFunc(out.Withdrawn, netip.Prefix.Compare)
}

func (r *Router) updateRoute(d *dest) {
	origin := r.chooseOrigin(d)
	if origin == nil {
		if d.via != nil {
			r.routes.count--
			r.out.Withdrawn = append(r.out.Withdrawn, d.prefix)
		}
		d.via, d.origin = nil, nil
		return
	}
	via := r.alternates.nextHop(origin).best
	if d.via == nil && via != nil {
		r.routes.count++
	}
	if via != d.via || origin != d.origin || origin.hops != d.hops {
		d.via, d.origin, d.hops = via, origin, origin.hops
		r.out.Routes = append(r.out.Routes, d.route())
	}
}

// chooseOrigin returns the router to send a prefix's traffic to, or nil. The
// order is olsrd's: cost, then hops, then address. So is the rule that all of a
// neighbour's addresses are reached over its best link, and that a nearer
// alias beats a main address; RFC 3626 section 10 has neither.
func (r *Router) chooseOrigin(d *dest) *node {
	var best *node
	var bestCost Cost
	for _, c := range d.claims {
		n := c.node
		if n.first == nil || c.kind == claimGateway && !r.cfg.RouteGateways {
			continue
		}
		if addr := d.prefix.Addr(); n.hops > 1 && addr.Is6() && addr.IsLinkLocalUnicast() {
			continue
		}
		cost := n.dist
		if n == d.origin && d.prefix.Bits() == 0 {
			// Changing the gateway breaks every connection through its NAT.
			cost = Cost(float64(cost) * r.cfg.NATThreshold)
		}
		if best == nil || cmp.Or(cmp.Compare(cost, bestCost), cmp.Compare(n.hops, best.hops), n.addr.Compare(best.addr)) < 0 {
			best, bestCost = n, cost
		}
	}
	if best != nil && (d.prefix.IsSingleIP() && r.isOwn(d.prefix.Addr()) || slices.Contains(r.cfg.HNA, d.prefix)) {
		return nil
	}
	return best
}

func (d *dest) route() Route {
	return Route{
		Dst: d.prefix, NextHop: d.via.id.Remote, Interface: d.via.id.Interface,
		Hops: int(d.hops), Cost: d.origin.dist, Originator: d.origin.addr,
	}
}

// RouteCount returns how many routes there are, as of the last Advance.
func (r *Router) RouteCount() int { return r.routes.count }

// Routes returns every route as of the last Advance, sorted by destination.
func (r *Router) Routes() []Route {
	routes := make([]Route, 0, r.routes.count)
	for _, d := range r.routes.dests {
		if d.via != nil {
			routes = append(routes, d.route())
		}
	}
	slices.SortFunc(routes, func(a, b Route) int { return a.Dst.Compare(b.Dst) })
	return routes
}
