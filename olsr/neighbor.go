package olsr

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr/wire"
)

// neighbor joins the neighbour, 2-hop neighbour, MPR and MPR selector tuples
// of one router (RFC 3626 section 4.3).
type neighbor struct {
	node        *node
	willingness uint8
	links       int
	// By HELLOs alone, whatever probes say: as of this update, and of the last.
	symmetric, wasSymmetric bool
	// best is the cheapest link that is symmetric and not dead; nil if the
	// neighbour is not symmetric.
	best          *link
	mpr           bool
	selectorUntil instant
	twoHop        []twoHop // sorted by address
}

type twoHop struct {
	addr    netip.Addr // as listed, so perhaps an alias
	quality wire.Quality
	cost    Cost
	expires instant
}

func (n *neighbor) usable() bool { return n.best != nil && n.best.cost < CostBroken }

// admitsNeighbor lets a new link pass the limit on routers: a full topology must
// not keep a neighbour out. One that keeps changing its main address gets no such favour.
func (r *Router) admitsNeighbor(addr netip.Addr, renamed bool) bool {
	if r.hasRoom(nil, len(r.nodes.all), maxNodes) || r.nodes.find(addr) != nil {
		return true
	}
	r.expireAt(r.now) // former neighbours may be what fills the table
	if renamed || len(r.nodes.all) >= maxNodes+maxLinks {
		r.overLimit(tableRouters)
		return false
	}
	return true
}

func (r *Router) findOrAddNeighbor(addr netip.Addr) *neighbor {
	node := r.addNode(addr)
	if node.neighbor == nil {
		node.neighbor = &neighbor{node: node}
		at, _ := slices.BinarySearchFunc(r.neighbors, addr, func(n *neighbor, a netip.Addr) int { return n.node.addr.Compare(a) })
		r.neighbors = slices.Insert(r.neighbors, at, node.neighbor)
	}
	return node.neighbor
}

// noteTwoHop applies one entry of a neighbour's HELLO (RFC 3626 section 8.2.1).
func (r *Router) noteTwoHop(n *neighbor, entry *wire.HelloLink, expires instant) {
	at, known := slices.BinarySearchFunc(n.twoHop, entry.Addr, func(t twoHop, a netip.Addr) int { return t.addr.Compare(a) })
	cost := r.cfg.Metric.cost(r.cfg.Metric.decode(entry.Quality))
	switch wanted := entry.Neighbor != wire.NeighborNone; {
	case known && wanted:
		t := &n.twoHop[at]
		t.quality, t.expires = entry.Quality, expires
		if t.cost != cost {
			t.cost = cost
			r.twoHopChanged(staleSoon)
		}
	case known:
		n.twoHop = slices.Delete(n.twoHop, at, at+1)
		r.twoHopChanged(staleNow)
	case wanted && (len(n.twoHop) >= maxTwoHop || !r.hasRoom(n.node, r.twoHops, maxAllTwoHop)):
		r.overLimit(tableTwoHop)
	case wanted:
		r.twoHops++
		n.twoHop = slices.Insert(n.twoHop, at, twoHop{addr: entry.Addr, quality: entry.Quality, cost: cost, expires: expires})
		r.twoHopChanged(staleNow)
	}
}

func (r *Router) twoHopChanged(how staleness) {
	r.mprStale = max(r.mprStale, how)
	if how == staleNow {
		r.linksDue = r.now
	}
	r.tree.stale = r.tree.stale || !r.mutual()
	r.out.Changed = r.out.Changed || how == staleNow
}

// updateNeighbors derives the neighbours from the links, and returns when
// their next entry expires.
func (r *Router) updateNeighbors() instant {
	best := r.bestLinks()
	due := never
	r.twoHops = 0
	for _, n := range r.neighbors {
		r.setBest(n, best[n])
		r.noteLoss(n)
		due = min(due, r.expireTwoHop(n))
		r.twoHops += len(n.twoHop)
		if n.selectorUntil > r.now {
			due = min(due, n.selectorUntil)
		}
		if n.best == nil {
			r.removeEdge(r.self, n.node)
		} else {
			r.setEdge(r.self, n.node.addr, n.best.lq, n.best.nlq, r.origin.ansn)
		}
	}
	r.neighbors = slices.DeleteFunc(r.neighbors, func(n *neighbor) bool {
		if n.links == 0 {
			n.node.neighbor = nil
		}
		return n.links == 0
	})
	if r.mprStale == staleNow {
		r.selectMPRs()
	}
	r.updateAdvertised()
	return due
}

// noteLoss ends the two-hop and MPR selector tuples of a neighbour that is no
// longer symmetric (RFC 3626 section 8.5). A link that only fails its probes
// keeps them, since it can come back without a HELLO.
func (r *Router) noteLoss(n *neighbor) {
	if n.wasSymmetric && !n.symmetric {
		n.twoHop, n.selectorUntil, r.out.Changed = nil, 0, true
	}
	n.wasSymmetric = n.symmetric
}

// bestLinks counts each neighbour's links and returns the best ones. Among
// equals the one in use stays.
func (r *Router) bestLinks() map[*neighbor]*link {
	for _, n := range r.neighbors {
		n.links, n.symmetric = 0, false
	}
	best := make(map[*neighbor]*link, len(r.neighbors))
	for _, l := range r.links {
		n := l.neighbor
		n.links++
		n.symmetric = n.symmetric || l.symmetric(r.now)
		if !l.symmetric(r.now) || l.probing.dead {
			continue
		}
		if other := best[n]; other == nil || r.rank(l) < r.rank(other) || l == n.best && r.rank(l) == r.rank(other) {
			best[n] = l
		}
	}
	return best
}

func (r *Router) rank(l *link) int {
	if r.linkQuality() {
		return int(l.cost)
	}
	return l.iface.Weight
}

func (r *Router) setBest(n *neighbor, l *link) {
	if l == n.best {
		return
	}
	if l == nil || n.best == nil {
		r.twoHopChanged(staleNow)
	}
	if l != nil && n.best != nil {
		r.routes.touchAll()
	}
	n.best = l
}

// expireTwoHop returns when the next entry expires.
func (r *Router) expireTwoHop(n *neighbor) instant {
	due := never
	n.twoHop = slices.DeleteFunc(n.twoHop, func(t twoHop) bool {
		if t.expires > r.now {
			due = min(due, t.expires)
			return false
		}
		r.twoHopChanged(staleNow)
		return true
	})
	n.twoHop = shrink(n.twoHop)
	return due
}
