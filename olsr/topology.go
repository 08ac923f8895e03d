package olsr

import (
	"net/netip"
	"slices"
	"time"
)

// topology is the graph of all known routers (RFC 3626 section 4.4). Our own
// neighbours are the edges of self.
type topology struct {
	self       *node
	nodes      nodeIndex
	edgeCount  int
	recentRoom int    // the capacity of all duplicate sets
	edgeEvents uint64 // edges added or removed, ever
	sweepDue   instant
	swept      instant
}

// node is a router that has sent a message, or that another has named.
type node struct {
	place
	edges []edge // sorted by address

	addr     netip.Addr
	recent   recentMessages
	tc       tcRecord
	claims   []*claim  // the first is of addr itself
	neighbor *neighbor // nil if it is none
	search   searchMark
	born     instant
	reached  instant // when a sweep last found it reachable, or born
	heard    bool    // a flooded message of its own has come
	named    bool    // scratch of the sweep
}

type edge struct {
	to      *node
	cost    Cost
	ansn    uint16
	lq, nlq uint8
	addr    netip.Addr
	mutual  bool // the far end advertises the reverse
}

// The sweep runs when something expires, but within these gaps.
const minSweepGap, maxSweepGap = 100 * time.Millisecond, time.Minute

func newTopology(seed uint64) topology {
	t := topology{self: &node{}, nodes: nodeIndex{seed: seed}, sweepDue: maxSweepGap}
	t.nodes.rehash()
	return t
}

// findOrAddNode returns nil at the limit. namedBy is the router that speaks of addr, if another does.
func (r *Router) findOrAddNode(addr netip.Addr, namedBy *node) *node {
	if n := r.nodes.find(addr); n != nil {
		return n
	}
	if !r.hasRoom(namedBy, len(r.nodes.all), maxNodes) {
		r.overLimit(tableRouters)
		return nil
	}
	return r.addNode(addr)
}

func (r *Router) addNode(addr netip.Addr) *node {
	n := r.nodes.find(addr)
	if n == nil {
		n = &node{addr: addr, place: place{dist: unreachable}, born: r.now, reached: r.now}
		r.nodes.add(n)
		r.addClaim(n, claimMain, hostPrefix(addr), never)
	}
	return n
}

func (n *node) findEdge(addr netip.Addr) (int, bool) {
	low, high := 0, len(n.edges)
	for low < high {
		mid := (low + high) / 2
		switch c := n.edges[mid].addr.Compare(addr); {
		case c == 0:
			return mid, true
		case c < 0:
			low = mid + 1
		default:
			high = mid
		}
	}
	return low, false
}

func (n *node) edge(to *node) *edge {
	for i := range n.edges {
		if n.edges[i].to == to {
			return &n.edges[i]
		}
	}
	return nil
}

func (r *Router) setEdge(from *node, addr netip.Addr, lq, nlq uint8, ansn uint16) {
	at, known := from.findEdge(addr)
	if known {
		r.updateEdge(from, &from.edges[at], lq, nlq, ansn)
		return
	}
	if addr == from.addr || !isRouterAddr(addr) {
		return
	}
	// A route to a neighbour needs its edge to us as well as ours to it.
	ours := from == r.self || addr == r.self.addr && from.neighbor != nil
	if !ours && (!r.hasRoom(from, r.edgeCount, maxEdges) || len(from.edges) >= maxNodeEdges) {
		r.overLimit(tableEdges)
		return
	}
	to := r.findOrAddNode(addr, from)
	if to == nil {
		return
	}
	e := edge{to: to, addr: addr, cost: r.cfg.Metric.cost(lq, nlq), ansn: ansn, lq: lq, nlq: nlq}
	if reverse := to.edge(from); reverse != nil {
		e.mutual, reverse.mutual = true, true
	}
	from.edges = slices.Insert(from.edges, at, e)
	r.edgeCount++
	r.edgeAddedOrRemoved(from, to)
}

func (r *Router) updateEdge(from *node, e *edge, lq, nlq uint8, ansn uint16) {
	e.ansn = ansn
	if e.lq == lq && e.nlq == nlq {
		return
	}
	e.lq, e.nlq, r.out.Changed = lq, nlq, true
	cost := r.cfg.Metric.cost(lq, nlq)
	if cost == e.cost {
		return
	}
	old := e.cost
	e.cost = cost
	r.costChanged(from, e, old)
}

func (r *Router) removeEdge(from, to *node) {
	r.dropEdges(from, func(e *edge) bool { return e.to == to })
}

func (r *Router) clearEdges(n *node) {
	r.dropEdges(n, func(*edge) bool { return true })
	n.tc = tcRecord{}
}

func (r *Router) dropEdges(from *node, drop func(*edge) bool) {
	for i := len(from.edges) - 1; i >= 0; i-- {
		if !drop(&from.edges[i]) {
			continue
		}
		to := from.edges[i].to
		r.beforeEdgeLoss(from, to)
		if reverse := to.edge(from); reverse != nil {
			reverse.mutual = false
		}
		from.edges = slices.Delete(from.edges, i, i+1)
		r.edgeCount--
		r.edgeAddedOrRemoved(from, to)
	}
	from.edges = shrink(from.edges)
}

func (r *Router) edgeAddedOrRemoved(from, to *node) {
	r.edgeEvents++
	r.out.Changed = true
	r.edgeChanged(from, to)
	r.edgeChanged(to, from)
	r.tree.due = r.now
}

// expireAt makes sure that a sweep follows t.
func (r *Router) expireAt(t instant) {
	if t < r.sweepDue {
		r.sweepDue = max(t, r.swept+minSweepGap)
	}
}

// sweep drops what has expired, and forgets routers that nothing refers to.
func (r *Router) sweep() {
	r.swept, r.sweepDue, r.recentRoom = r.now, r.now+maxSweepGap, 0
	if r.now < r.flood.until {
		r.sweepDue = r.now + floodSweepGap
	}
	for _, n := range r.nodes.all {
		r.forgetIfUseless(n)
		r.expireNode(n)
		r.recentRoom += cap(n.recent)
		for i := range n.edges {
			n.edges[i].to.named = true
		}
	}
	r.nodes.remove(func(n *node) bool {
		idle := len(n.edges) == 0 && len(n.recent) == 0 && len(n.claims) == 1 && n.tc.expires == 0
		unwanted := idle && !n.named && n.neighbor == nil && n.dist == unreachable && n != r.self
		if n.named = false; unwanted {
			r.removeClaim(n.claims[0])
		}
		return unwanted
	})
}

func (r *Router) expireNode(n *node) {
	n.recent.expire(r.now)
	n.recent = shrink(n.recent)
	r.dropClaims(n, func(c *claim) bool {
		if c.expires > r.now {
			r.expireAt(c.expires)
		}
		return c.expires <= r.now
	})
	switch t := &n.tc; {
	case t.expires == 0:
	case t.expires <= r.now:
		r.clearEdges(n)
	case t.pruneAt > r.now:
		r.expireAt(min(t.pruneAt, t.expires))
	default:
		if t.pruneAt != 0 {
			r.dropEdges(n, func(e *edge) bool { return e.ansn != t.ansn })
		}
		t.pruneAt = 0
		r.expireAt(t.expires)
	}
}
