package olsr

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// Snapshot copies the tables. Routes and path costs are as of the last Advance.
func (r *Router) Snapshot(now time.Time) *Snapshot {
	r.begin(now)
	s := &Snapshot{Time: now, MainAddr: r.self.addr, Routes: r.Routes(), Counters: r.counters}
	for _, i := range r.ifaces {
		s.Interfaces = append(s.Interfaces, i.Interface)
	}
	for _, l := range r.links {
		s.Links = append(s.Links, r.copyLink(l))
	}
	slices.SortStableFunc(s.Links, func(a, b Link) int { return a.Remote.Compare(b.Remote) })
	for _, n := range r.neighbors {
		s.Neighbors = append(s.Neighbors, r.copyNeighbor(n))
	}
	r.copyTopology(s)
	r.copyClaims(s)
	return s
}

// timeOrZero leaves a timer that was never set at the zero time.
func (r *Router) timeOrZero(t instant) time.Time {
	if t == 0 {
		return time.Time{}
	}
	return r.time(t)
}

func (r *Router) copyLink(l *link) Link {
	return Link{
		LinkID: l.id, Local: l.iface.Addr, Neighbor: l.neighbor.node.addr,
		Status: l.status(r.now), Reported: l.reported,
		LQ: l.lq, NLQ: l.nlq, Cost: l.cost, Multiplier: l.multiplier(), Dead: l.probing.dead,
		HelloInterval: l.interval, Validity: l.validity,
		SymUntil: r.timeOrZero(l.symUntil), AsymUntil: r.time(l.asymUntil), Expires: r.time(l.expires),
		NextLoss: r.time(l.nextLoss), PacketSeq: l.packetSeq,
		Hysteresis: l.hysteresis.quality, Pending: l.hysteresis.pending, LostUntil: r.timeOrZero(l.hysteresis.lostUntil),
	}
}

func (r *Router) copyNeighbor(n *neighbor) Neighbor {
	c := Neighbor{
		Addr: n.node.addr, Symmetric: n.best != nil, MPR: n.mpr,
		MPRSelector: r.now < n.selectorUntil, Willingness: n.willingness, Links: n.links,
	}
	for _, t := range n.twoHop {
		c.TwoHop = append(c.TwoHop, r.mainOf(t.addr))
	}
	slices.SortFunc(c.TwoHop, netip.Addr.Compare)
	c.TwoHop = slices.Compact(c.TwoHop)
	return c
}

func (r *Router) copyTopology(s *Snapshot) {
	s.Topology = make([]Node, 0, len(r.nodes.all))
	edges := make([]Edge, 0, r.edgeCount)
	for _, n := range r.nodes.all {
		if len(n.edges) == 0 && n != r.self {
			continue
		}
		start := len(edges)
		for _, e := range n.edges {
			edges = append(edges, Edge{To: e.addr, LQ: e.lq, NLQ: e.nlq, Cost: e.cost, ANSN: e.ansn})
		}
		c := Node{
			Addr: n.addr, Edges: slices.Clip(edges[start:]), Expires: r.timeOrZero(n.tc.expires),
			Seq: n.tc.seq, ANSN: n.tc.ansn, MessageHops: n.tc.hops,
		}
		if n == r.self {
			c.Seq, c.ANSN = r.origin.seq, r.origin.ansn
		}
		if n.dist != unreachable {
			c.Reachable, c.PathCost, c.PathHops = true, n.dist, int(n.hops)
		}
		s.Topology = append(s.Topology, c)
	}
	slices.SortFunc(s.Topology, func(a, b Node) int { return a.Addr.Compare(b.Addr) })
}

func (r *Router) copyClaims(s *Snapshot) {
	for _, prefix := range r.cfg.HNA {
		s.Networks = append(s.Networks, Network{Originator: r.self.addr, Prefix: prefix})
	}
	for _, n := range r.nodes.all {
		for _, c := range n.claims[1:] {
			expires := r.time(c.expires)
			switch c.kind {
			case claimAlias:
				s.Aliases = append(s.Aliases, Alias{Main: n.addr, Addr: c.dest.prefix.Addr(), Expires: expires})
			case claimNetwork:
				s.Networks = append(s.Networks, Network{Originator: n.addr, Prefix: c.dest.prefix, Expires: expires})
			case claimGateway:
				s.Gateways = append(s.Gateways, Gateway{Originator: n.addr, Gateway: *c.gateway, Expires: expires})
			}
		}
	}
	slices.SortFunc(s.Aliases, func(a, b Alias) int { return cmp.Or(a.Main.Compare(b.Main), a.Addr.Compare(b.Addr)) })
	slices.SortFunc(s.Networks, func(a, b Network) int {
		return cmp.Or(a.Originator.Compare(b.Originator), a.Prefix.Compare(b.Prefix))
	})
	slices.SortStableFunc(s.Gateways, func(a, b Gateway) int { return a.Originator.Compare(b.Originator) })
}
