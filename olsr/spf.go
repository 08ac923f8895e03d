package olsr

import (
	"encoding/binary"
	"math"
	"time"
)

// tree keeps the shortest path tree from self up to date (RFC 3626 section 10,
// by cost). A changed edge disturbs only the nodes below it, so only those are
// placed again.
type tree struct {
	changed  []nodePair
	stale    bool    // build it anew
	due      instant // when to apply the changes, if there are any
	flooded  bool    // by more changes than are worth listing
	detached []*node
	queue    nodeHeap
}

type nodePair struct{ from, to *node }

// place is a node's position in the tree.
type place struct {
	dist   Cost
	hops   uint16
	queued bool
	// contested is set once another router claims one of this one's prefixes.
	// Then its distance alone can change a route.
	contested bool
	parent    *node
	first     *neighbor
}

const unreachable = Cost(math.MaxUint32)

// driftGap is the least time between two updates for small changes of cost. In
// a large mesh of radios they never stop, and following each would only make
// routes flutter. It is olsrd's default TC interval, so no cost is fresher anyway.
const driftGap = 5 * time.Second

func (r *Router) edgeChanged(from, to *node) {
	t := &r.tree
	// Past about this many, repairing costs more than building.
	if t.flooded = t.flooded || len(t.changed) > 32+len(r.nodes.all)/16; !t.flooded {
		t.changed = append(t.changed, nodePair{from, to})
	}
}

// costChanged has the tree follow at once if a cost moves by half, and that can change a path.
func (r *Router) costChanged(from *node, e *edge, old Cost) {
	r.edgeChanged(from, e.to)
	worse := e.cost >= old+old/2 && e.to.parent == from
	better := old >= e.cost+e.cost/2 && from.dist != unreachable && from.dist+e.cost <= e.to.dist
	if worse || better {
		r.tree.due = r.now
	}
}

// wake returns when updateTree has work. Drift can wait a little longer for company.
func (t *tree) wake() instant {
	if len(t.changed) == 0 {
		return never
	}
	return t.due + timerSlack
}

// passable reports whether a route may take the edge in a mesh of mutual edges.
func (e *edge) passable() bool { return e.cost < CostBroken && e.mutual }

func (r *Router) updateTree() {
	t := &r.tree
	switch {
	case !t.stale && (len(t.changed) == 0 || r.now < t.due):
		return
	case t.stale, t.flooded, !r.mutual():
		r.rebuildTree()
	default:
		r.repairTree()
	}
	for n := t.next(); n != nil; n = t.next() {
		r.settle(n)
		r.expand(n)
	}
	for _, n := range t.detached {
		if n.dist == unreachable && n.first != nil {
			n.first, n.hops = nil, 0
			r.routes.touchNode(n)
		}
	}
	t.changed, t.detached, t.stale, t.flooded, t.due = t.changed[:0], t.detached[:0], false, false, r.now+driftGap
}

func (r *Router) rebuildTree() {
	t := &r.tree
	for _, n := range r.nodes.all {
		n.dist, n.parent = unreachable, nil
		t.detached = append(t.detached, n)
	}
	r.self.place = place{}
	r.expand(r.self)
}

// repairTree cuts off what hangs below an edge that got worse, and queues the
// best offers to those nodes and over the edges that changed.
func (r *Router) repairTree() {
	t := &r.tree
	for _, c := range t.changed {
		if c.to.parent != c.from {
			continue
		}
		if e := c.from.edge(c.to); e == nil || !e.passable() || c.from.dist+e.cost > c.to.dist {
			t.detach(c.to)
		}
	}
	for _, n := range t.detached {
		for i := range n.edges {
			if e := &n.edges[i]; e.mutual {
				t.offerOver(e.to, n)
			}
		}
	}
	for _, c := range t.changed {
		t.offerOver(c.from, c.to)
	}
}

// offerOver makes the offer of a node that keeps its place. One that is queued makes its own.
func (t *tree) offerOver(from, to *node) {
	if from.dist == unreachable || from.queued {
		return
	}
	if e := from.edge(to); e != nil && e.passable() {
		t.offer(from, to, e.cost)
	}
}

func (t *tree) detach(root *node) {
	next := len(t.detached)
	root.dist, root.parent = unreachable, nil
	t.detached = append(t.detached, root)
	for ; next < len(t.detached); next++ {
		n := t.detached[next]
		for i := range n.edges {
			if child := n.edges[i].to; child.parent == n {
				child.dist, child.parent = unreachable, nil
				t.detached = append(t.detached, child)
			}
		}
	}
}

// expand offers a settled node to those beyond it.
func (r *Router) expand(n *node) {
	mutual := r.mutual()
	for i := range n.edges {
		if e := &n.edges[i]; e.cost < CostBroken && (e.mutual || !mutual) {
			r.tree.offer(n, e.to, e.cost)
		}
	}
	// Where TCs list only MPR selectors, the second hop is known from HELLOs alone.
	if mutual || n.neighbor == nil || n.neighbor.best == nil || n.neighbor.willingness == willNever {
		return
	}
	for _, t := range n.neighbor.twoHop {
		if to := r.findOrAddNode(r.mainOf(t.addr), n); to != nil && to != n && t.cost < CostBroken &&
			(to.parent != n || n.dist+t.cost < to.dist) {
			r.tree.offer(n, to, t.cost)
		}
	}
}

// offer lets n hang below parent if that is better. If it hangs there already,
// it follows whatever happened above.
func (t *tree) offer(parent, n *node, cost Cost) {
	dist := parent.dist + cost
	if dist > n.dist || dist == n.dist && n.parent != parent && !settlesBefore(parent, n.parent) {
		return
	}
	if dist < n.dist || !n.queued {
		t.queue.push(dist, n)
	}
	n.dist, n.parent, n.queued = dist, parent, true
}

// settlesBefore breaks a tie between two parents as olsrd does, so that both
// daemons choose the same routes. olsrd keeps the first offer. It settles nodes
// by distance and then in the order found, and finds them in address order,
// comparing IPv4 addresses as numbers in the machine's byte order.
func settlesBefore(a, b *node) bool {
	for a.dist == b.dist && a.parent != b.parent {
		a, b = a.parent, b.parent
	}
	if a.dist != b.dist {
		return a.dist < b.dist
	}
	if a.addr.Is4() {
		x, y := a.addr.As4(), b.addr.As4()
		return binary.NativeEndian.Uint32(x[:]) < binary.NativeEndian.Uint32(y[:])
	}
	return a.addr.Less(b.addr)
}

func (t *tree) next() *node {
	for len(t.queue) > 0 {
		if dist, n := t.queue.pop(); n.queued && dist == n.dist {
			n.queued = false
			return n
		}
	}
	return nil
}

// settle takes a node's first hop and hop count from its parent.
func (r *Router) settle(n *node) {
	first, hops := n.parent.first, n.parent.hops+1
	if n.parent == r.self {
		first = n.neighbor
	}
	if first != n.first || hops != n.hops || n.contested {
		n.first, n.hops = first, hops
		r.routes.touchNode(n)
	}
}
