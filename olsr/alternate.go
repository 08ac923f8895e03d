package olsr

import (
	"cmp"
	"slices"
	"time"
)

// alternates bridge the time between the loss of one of our links and the
// mesh's knowing of it.
//
// The new shortest path may start at a neighbour that still sends the traffic
// back to us, and olsrd takes seconds to learn better. So for a while we prefer
// a loop-free alternate (RFC 5286): a neighbour whose own path never came
// through us, and which is therefore right before and after it learns.
// They are found when the link fails, so a quiet mesh pays nothing for them.
type alternates struct {
	via map[*node]alternate
	// pacer limits the searches, of which a hub that loses its links would make thousands.
	pacer pacer
	until instant
	// checked is the value of edgeEvents when they were last known to be safe.
	checked uint64
	epoch   uint32 // of the last search
	queue   nodeHeap
}

type alternate struct {
	*neighbor
	dist Cost // from it to the destination, when it was chosen
}

const alternateHold = 10 * time.Second

func newAlternates() alternates { return alternates{pacer: newPacer(100*time.Millisecond, 32)} }

// searchMark is a node's scratch space for a search from somewhere else than self.
type searchMark struct {
	epoch       uint32
	dist        Cost
	throughSelf bool
}

func (a *alternates) due() instant {
	if len(a.via) == 0 {
		return never
	}
	return a.until
}

// nextHop returns the neighbour that takes a reachable node's traffic.
func (a *alternates) nextHop(n *node) *neighbor {
	if len(a.via) > 0 {
		if via := a.via[n].neighbor; via != nil && via.usable() {
			return via
		}
	}
	return n.first
}

// beforeEdgeLoss finds alternates if the edge is one of ours that is in use.
func (r *Router) beforeEdgeLoss(from, to *node) {
	lost := to
	if to == r.self {
		lost = from
	} else if from != r.self {
		return
	}
	if e := r.self.edge(lost); !r.mutual() || lost.parent != r.self || e == nil || !e.passable() {
		return
	}
	a := &r.alternates
	if a.via == nil {
		a.via = make(map[*node]alternate)
	}
	costs := make(map[*node]Cost)
	for _, via := range r.candidates(lost) {
		if a.pacer.earliest(r.now) > r.now {
			break
		}
		a.pacer.take(r.now)
		r.search(via.node, nil, func(n *node) {
			cost := via.best.cost + n.search.dist
			if old, known := costs[n]; n.first != nil && n.first.node == lost && !n.search.throughSelf && (!known || cost < old) {
				a.via[n], costs[n] = alternate{via, n.search.dist}, cost
			}
		})
	}
	a.until = r.now + alternateHold
}

// candidates returns the neighbours that might stand in for lost. Those that
// hear it come first, and then the nearest.
func (r *Router) candidates(lost *node) []*neighbor {
	list := slices.DeleteFunc(slices.Clone(r.neighbors), func(via *neighbor) bool {
		return via.node == lost || !via.usable() || via.node.edge(r.self) == nil
	})
	rank := func(via *neighbor) Cost {
		if _, hears := via.node.findEdge(lost.addr); hears {
			return via.best.cost
		}
		return CostBroken + via.best.cost
	}
	slices.SortStableFunc(list, func(a, b *neighbor) int { return cmp.Compare(rank(a), rank(b)) })
	return list
}

// reviewAlternates ends those that are due, and those that a further change
// has turned into a loop or a dead end. A neighbour whose own path has grown
// by a hop has lost a link too, and may have taken us for its alternate.
func (r *Router) reviewAlternates() {
	a := &r.alternates
	if len(a.via) == 0 || r.now < a.until && a.checked == r.edgeEvents {
		return
	}
	a.checked = r.edgeEvents
	inUse := make(map[*neighbor]bool)
	for _, via := range a.via {
		inUse[via.neighbor] = r.now < a.until && via.usable() && via.node.edge(r.self) != nil
	}
	safe, hop := make(map[*node]alternate), r.cfg.Metric.cost(perfect, perfect)
	for via, ok := range inUse {
		if !ok {
			continue
		}
		r.search(via.node, nil, func(n *node) {
			// Once the tree agrees, the alternate is no longer needed.
			if old := a.via[n]; old.neighbor == via && !n.search.throughSelf && n.search.dist < old.dist+hop && n.first != via {
				safe[n] = old
			}
		})
	}
	for n := range a.via {
		r.routes.touchNode(n)
	}
	a.via = safe
}

// hasDetour reports whether the neighbour on l can be reached without l.
func (r *Router) hasDetour(l *link) bool {
	for _, other := range r.links {
		if other != l && other.neighbor == l.neighbor && other.usable(r.now) {
			return true
		}
	}
	found := false
	target := l.neighbor.node
	r.search(r.self, r.self.edge(target), func(n *node) { found = found || n == target })
	return found
}

// search visits the nodes that root reaches without the edge skip, nearest
// first. A node is marked throughSelf if any of its shortest paths passes us.
func (r *Router) search(root *node, skip *edge, visit func(*node)) {
	a := &r.alternates
	a.epoch++
	root.search = searchMark{epoch: a.epoch}
	a.queue.push(0, root)
	for len(a.queue) > 0 {
		dist, n := a.queue.pop()
		if dist != n.search.dist {
			continue
		}
		visit(n)
		through := n.search.throughSelf || n == r.self
		for i := range n.edges {
			e := &n.edges[i]
			if e == skip || e.cost >= CostBroken || !e.mutual && r.mutual() {
				continue
			}
			switch mark := &e.to.search; {
			case mark.epoch != a.epoch || dist+e.cost < mark.dist:
				*mark = searchMark{epoch: a.epoch, dist: dist + e.cost, throughSelf: through}
				a.queue.push(mark.dist, e.to)
			case dist+e.cost == mark.dist:
				mark.throughSelf = mark.throughSelf || through
			}
		}
	}
}
