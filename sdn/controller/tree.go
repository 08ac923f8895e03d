package controller

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

const (
	// maxOldTrees is how many trees of one stream may drain. Further changes wait, and are merged.
	maxOldTrees = 4
	// A tree is kept until another saves half a loss-free hop, and a twentieth of its cost.
	// The margin can be slight, since a change loses no packet.
	treeMargin, treeMarginPart = 512, 20
)

// multicast is the core's state for streams.
type multicast struct {
	casts map[api.FlowKey]*cast
	// edges are the tunnels that trees need. They are listed again when moved is set.
	edges map[ends]bool
	moved bool
	// stale says that the mesh has changed. Trees follow it at nextPlan.
	stale    bool
	nextPlan time.Time
}

// cast moves a stream from tree to tree, so that no packet is lost or doubled.
// The next tree goes to all routers but its root. Once they and its tunnels are
// confirmed, the root changes over in one step. The old tree goes when it has drained.
type cast struct {
	multicastStream
	wanted  bool
	changed bool  // since it was last planned
	trouble error // why a host is left out

	current, next *tree
	old           []*tree
	// inheritedUntil is how long an earlier controller's tree is better than one that leaves a host out.
	inheritedUntil time.Time
}

// tree is one that routers hold, or may be given.
type tree struct {
	id     api.TreeID
	root   netip.Addr
	edges  path.Tree
	served map[netip.Addr][]netip.Addr // the receivers at each router
	// held is what each router has been sent.
	held map[netip.Addr]api.Branch
	// version is of the last update to the root, and versions of those to the others.
	version  uint64
	versions map[netip.Addr]uint64
	// inherited says that an earlier controller made it, and that none of ours has taken over.
	inherited bool
	// drained is when an old tree may go. It is unset while its root may still use it.
	drained time.Time
}

func endsOf(edge path.Pair) ends { return ends{entry: edge.Entry, exit: edge.Exit} }

func (m *multicast) cast(key api.FlowKey) *cast {
	if m.casts == nil {
		m.casts = map[api.FlowKey]*cast{}
	}
	if m.casts[key] == nil {
		m.casts[key] = &cast{multicastStream: multicastStream{Source: key.Src, Group: key.Dst}}
	}
	return m.casts[key]
}

func (k *cast) trees() []*tree {
	return slices.DeleteFunc(append([]*tree{k.current, k.next}, k.old...), func(t *tree) bool { return t == nil })
}

func (k *cast) draining() (n int) {
	for _, t := range k.old {
		if !t.inherited {
			n++
		}
	}
	return n
}

func (k *cast) branch(t *tree, parent, router netip.Addr) api.Branch {
	return api.Branch{Tree: t.id, Source: k.Source, Group: k.Group, Parent: parent, Children: t.edges.Children(router), Receivers: t.served[router]}
}

func (c *Core) confirmed(router netip.Addr, version uint64) bool {
	a := c.agents[router]
	return a.working() && a.session.applied >= version
}

// stepTrees takes each stream as far as it can go without waiting.
func (c *Core) stepTrees(now time.Time) {
	m := &c.multicast
	if len(m.casts) == 0 {
		return
	}
	m.stale = m.stale || c.stale
	replan := m.stale && !now.Before(m.nextPlan)
	if replan {
		m.stale, m.nextPlan = false, now.Add(sweepInterval)
	}
	for _, key := range sortedKeys(m.casts) {
		k := m.casts[key]
		if !k.inheritedUntil.IsZero() && !now.Before(k.inheritedUntil) {
			k.inheritedUntil, k.changed = time.Time{}, true
		}
		k.old = slices.DeleteFunc(k.old, func(t *tree) bool { return c.fell(now, t) })
		// A stream that is ended stops at once. Any other change needs room for one more tree.
		if k.changed = k.changed || replan; k.changed && (!k.wanted || k.draining() < maxOldTrees) {
			c.planCast(k)
		}
		if k.next != nil && c.standing(k.next) {
			c.changeOver(k, k.next)
		}
		if !k.wanted && len(k.trees()) == 0 {
			delete(m.casts, key)
		}
	}
	if m.moved {
		c.keepEdges()
	}
}

// planCast decides which tree the stream should have next.
func (c *Core) planCast(k *cast) {
	var best *tree
	if k.changed = false; k.wanted {
		best, k.trouble = c.growTree(k.multicastStream)
	}
	switch {
	case !k.inheritedUntil.IsZero() && (!k.wanted || k.trouble != nil):
		// The other routers have yet to reconnect.
	case best == nil:
		c.abandonNext(k)
		c.changeOver(k, nil)
	case c.serves(k.current, best):
		c.abandonNext(k)
	case c.serves(k.next, best):
	default:
		c.abandonNext(k)
		c.plant(k, best)
	}
}

// serves reports whether t does what the best tree does, and nearly as well. t may be nil.
func (c *Core) serves(t, best *tree) bool {
	if t == nil || t.root != best.root || !maps.EqualFunc(t.served, best.served, slices.Equal) ||
		slices.ContainsFunc(t.edges, func(edge path.Pair) bool { return !c.isResident(edge.Exit) }) {
		return false
	}
	cost, whole := c.view.graph.TreeCost(t.edges)
	least, _ := c.view.graph.TreeCost(best.edges)
	return whole && cost < least+max(treeMargin, cost/treeMarginPart)
}

func (c *Core) plant(k *cast, t *tree) {
	c.lastPath = c.lastPath%api.MaxPathID + 1
	t.id, t.held, t.versions = api.TreeID(c.lastPath), map[netip.Addr]api.Branch{}, map[netip.Addr]uint64{}
	for _, edge := range t.edges {
		b := k.branch(t, edge.Entry, edge.Exit)
		t.held[edge.Exit], t.versions[edge.Exit] = b, c.update(c.agents[edge.Exit], api.Update{Branches: []api.Branch{b}})
	}
	k.next, c.multicast.moved = t, true
}

// standing reports whether a packet that the root sent into t would reach all of it.
func (c *Core) standing(t *tree) bool {
	return c.isResident(t.root) && !slices.ContainsFunc(t.edges, func(edge path.Pair) bool {
		way := c.tunnels[endsOf(edge)]
		return way == nil || way.current == nil || !c.confirmed(edge.Entry, way.current.version) || !c.confirmed(edge.Exit, t.versions[edge.Exit])
	})
}

func (c *Core) abandonNext(k *cast) {
	if k.next != nil {
		c.uproot(k.next) // no packet has entered it
		k.next = nil
	}
}

// changeOver has packets enter t and no other tree. With nil they enter none.
func (c *Core) changeOver(k *cast, t *tree) {
	if k.current != nil {
		k.old = append(k.old, k.current)
	}
	k.current, k.next, k.inheritedUntil = t, nil, time.Time{}
	updates := map[netip.Addr]api.Update{}
	if t != nil {
		t.held[t.root] = k.branch(t, netip.Addr{}, t.root)
		updates[t.root] = api.Update{Branches: []api.Branch{t.held[t.root]}}
	}
	for _, old := range k.old {
		old.inherited = false
		if _, open := old.held[old.root]; open {
			delete(old.held, old.root)
			u := updates[old.root]
			u.DropTrees = append(u.DropTrees, old.id)
			updates[old.root] = u
		}
	}
	for _, root := range sortedAddrs(updates) {
		var version uint64
		if a := c.agents[root]; a != nil {
			version = c.update(a, updates[root])
		}
		for _, each := range k.trees() {
			if each.root == root {
				each.version = version
			}
		}
	}
}

// fell removes an old tree once no packet can be on it, and reports whether it has.
func (c *Core) fell(now time.Time, t *tree) bool {
	if t.inherited {
		return false
	}
	if t.drained.IsZero() {
		if !c.isMember(t.root) || c.confirmed(t.root, t.version) {
			t.drained = now.Add(handoverTime)
		}
		return false
	}
	if now.Before(t.drained) {
		return false
	}
	c.uproot(t)
	return true
}

func (c *Core) uproot(t *tree) {
	for _, router := range sortedAddrs(t.held) {
		if a := c.agents[router]; a != nil {
			c.update(a, api.Update{DropTrees: []api.TreeID{t.id}})
		}
	}
	c.multicast.moved = true
}

// keepEdges keeps a tunnel for each edge of each tree.
func (c *Core) keepEdges() {
	m := &c.multicast
	before := m.edges
	m.edges, m.moved = map[ends]bool{}, false
	for _, k := range m.casts {
		for _, t := range k.trees() {
			for _, edge := range t.edges {
				m.edges[endsOf(edge)] = true
			}
		}
	}
	for _, list := range []map[ends]bool{before, m.edges} {
		for e := range list {
			t := c.tunnel(e)
			t.copies = m.edges[e]
			t.want, c.due[e] = c.hopsFor(t), true
		}
	}
}

// inheritBranch keeps a branch of an earlier controller's tree, until a tree of
// ours takes over. As with paths, only the reporter's state gains it.
func (c *Core) inheritBranch(now time.Time, a *agent, b api.Branch) {
	m, key := &c.multicast, multicastStream{Source: b.Source, Group: b.Group}.key()
	if !b.Valid() || m.casts[key] == nil && len(m.casts) >= 2*api.MaxTrees {
		return
	}
	k := m.cast(key)
	i := slices.IndexFunc(k.old, func(t *tree) bool { return t.id == b.Tree })
	if k.current != nil || k.next != nil && k.next.id == b.Tree || i >= 0 && !k.old[i].inherited || i < 0 && len(k.old) > maxOldTrees {
		return
	}
	if i < 0 {
		i, k.old = len(k.old), append(k.old, &tree{id: b.Tree, inherited: true, held: map[netip.Addr]api.Branch{}})
		k.inheritedUntil = cmp.Or(k.inheritedUntil, now.Add(sessionGrace))
	}
	t := k.old[i]
	if b.IsRoot() && t.root.IsValid() && t.root != a.addr {
		return
	}
	if t.held[a.addr] = b; b.IsRoot() {
		t.root = a.addr
	}
}

// sendBranches is part of a router's whole state.
func (c *Core) sendBranches(a *agent) {
	for _, key := range sortedKeys(c.multicast.casts) {
		for _, t := range c.multicast.casts[key].trees() {
			if b, holds := t.held[a.addr]; holds {
				c.update(a, api.Update{Branches: []api.Branch{b}})
			}
		}
	}
}
