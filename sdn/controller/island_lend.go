package controller

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// maxUnconfirmed can be small: a later confirmation covers the earlier ones.
	maxUnconfirmed = 256
	maxLentPolls   = 32
)

// loan is what another island's controller keeps at one of our routers.
type loan struct {
	to *peer // nil once that has gone
	// until is when a loan whose borrower has gone ends. By then the routers of a
	// lost island have joined another, whose controller has claimed what they need.
	until   time.Time
	paths   map[api.PathID]api.Path
	replies map[api.FlowKey]api.Flow
	// unconfirmed updates and unanswered polls, oldest first.
	updates, polls []renumbered
}

// renumbered is a borrower's message that went to the router under a number of ours.
type renumbered struct{ ours, theirs uint64 }

func (l *loan) orphaned() bool { return l.to == nil }

func (c *Core) offer(p *peer, a *agent) {
	if a.ours() && a.ready() {
		c.sendPeer(p, api.Exchange{Router: a.addr, Offer: new(a.hello)})
	}
}

// joined announces a router that has become ready.
func (c *Core) joined(a *agent) {
	if a.guest = a.borrowed(); a.guest {
		return
	}
	c.event("router joined", a.addr)
	for _, p := range c.federated() {
		c.offer(p, a)
	}
}

// left ends the loans of a router that was ready. It reports what they held when it returns.
func (c *Core) left(a *agent) {
	if a.borrowed() {
		return
	}
	c.event("router left", a.addr)
	a.loans = nil
	for _, p := range c.federated() {
		c.sendPeer(p, api.Exchange{Router: a.addr, Gone: true})
	}
}

func (c *Core) lend(now time.Time, p *peer, router netip.Addr) {
	a := c.agents[router]
	if !a.ours() || !a.ready() {
		return // the borrower will hear that it is gone
	}
	a.orphan(now, p)
	if len(a.loans) >= 2*maxPeers {
		oldest := slices.IndexFunc(a.loans, (*loan).orphaned)
		a.loans[oldest].until = now
		c.endOrphans(now, a)
	}
	a.loans = append(a.loans, &loan{to: p, paths: map[api.PathID]api.Path{}, replies: map[api.FlowKey]api.Flow{}})
	if outlet := a.outlet(); outlet != nil {
		c.sendPeer(p, api.Exchange{Router: router, Said: &api.Message{Outlet: outlet}})
	}
}

func (a *agent) loanTo(p *peer) *loan {
	for _, l := range a.loans {
		if l.to == p {
			return l
		}
	}
	return nil
}

func (a *agent) orphan(now time.Time, p *peer) {
	if l := a.loanTo(p); l != nil {
		l.to, l.until = nil, now.Add(sessionGrace)
	}
}

// endOrphans takes over their paths, which then go once their entries are known not to use them.
func (c *Core) endOrphans(now time.Time, a *agent) {
	for _, l := range slices.Clone(a.loans) {
		if !l.orphaned() || now.Before(l.until) {
			continue
		}
		a.loans = slices.DeleteFunc(a.loans, func(o *loan) bool { return o == l })
		for _, id := range slices.Sorted(maps.Keys(l.paths)) {
			c.inherit(now, a, l.paths[id])
			if a.paths[id] == nil {
				c.update(a, api.Update{DropPaths: []api.PathID{id}})
			}
		}
		for keys := range slices.Chunk(sortedKeys(l.replies), api.BatchSize) {
			c.update(a, api.Update{DropReplies: keys})
		}
	}
}

func (c *Core) tellLent(now time.Time, p *peer, router netip.Addr, m api.Message) {
	a := c.agents[router]
	if a == nil {
		return
	}
	switch l := a.loanTo(p); {
	case l == nil:
	case m.Update != nil && !a.hasRoomFor(m.Update):
		a.orphan(now, p)
		c.sendPeer(p, api.Exchange{Router: router, Gone: true})
		c.event("the router is full, and no longer lent to another island", router)
	case m.Update != nil:
		l.updates = l.updates[:min(len(l.updates), maxUnconfirmed-1)]
		l.updates = append(l.updates, renumbered{c.update(a, c.claim(now, a, l, m.Update)), m.Update.Version})
	case m.Poll != nil:
		c.poller.lastID++
		l.polls = append(l.polls[max(len(l.polls)+1-maxLentPolls, 0):], renumbered{c.poller.lastID, m.Poll.ID})
		poll := *m.Poll
		poll.ID = c.poller.lastID
		c.send(a, api.Message{Poll: &poll})
	}
}

func (a *agent) hasRoomFor(u *api.Update) bool {
	paths, replies := len(a.paths), 0
	for _, l := range a.loans {
		paths += len(l.paths)
		if !l.orphaned() {
			replies += len(l.replies)
		}
	}
	// The router bounds its replies by itself. Those that it leaves out follow OLSR.
	return (len(u.Paths) == 0 || paths+len(u.Paths) <= api.MaxPaths) && replies+len(u.Flows) <= maxFlows
}

// claim notes a borrower's update, and returns as much of it as the router may be told.
func (c *Core) claim(now time.Time, a *agent, l *loan, theirs *api.Update) (u api.Update) {
	for _, id := range theirs.DropPaths {
		if p, held := l.paths[id]; held {
			delete(l.paths, id)
			u.DropPaths = append(u.DropPaths, id)
			if _, shared := a.heldPath(id); !shared && p.Entry() != a.addr {
				c.inherit(now, a, p)
			}
		}
		if p, held := a.heldPath(id); held && p.Entry() == a.addr {
			c.sendPeer(l.to, api.Exchange{Router: a.addr, Kept: id})
		}
	}
	for _, key := range theirs.DropReplies {
		if _, held := l.replies[key]; held {
			delete(l.replies, key)
			u.DropReplies = append(u.DropReplies, key)
		}
	}
	for _, p := range theirs.Paths {
		if a.idTaken(p) {
			c.sendPeer(l.to, api.Exchange{Router: a.addr, Taken: p.ID})
		} else if p.Valid() && slices.Contains(p.Hops, a.addr) {
			l.paths[p.ID], u.Paths = p, append(u.Paths, p)
		}
	}
	for _, f := range theirs.Flows {
		if f.Reply && f.Valid() {
			l.replies[f.Key] = f
			u.Flows = append(u.Flows, f)
		}
	}
	return u
}

// heldPath returns the path that we or any borrower keep under an id.
func (a *agent) heldPath(id api.PathID) (api.Path, bool) {
	if r := a.paths[id]; r != nil {
		return r.Path, true
	}
	for _, l := range a.loans {
		if p, held := l.paths[id]; held {
			return p, true
		}
	}
	return api.Path{}, false
}

// idTaken reports whether another path has p's id at the router. Its own
// controller alone decides that, so ids need not be unique in the mesh.
func (a *agent) idTaken(p api.Path) bool {
	held, ok := a.heldPath(p.ID)
	return ok && (held.Rank != p.Rank || !slices.Equal(held.Hops, p.Hops))
}

// heldReply returns the best of the replies that anyone keeps under a key: one
// whose flow is known to live, and then the latest loan's.
func (a *agent) heldReply(key api.FlowKey) (f api.Flow, held bool) {
	own := a.replies[key]
	if own != nil && own.of != nil {
		return own.Flow, true
	}
	for _, orphans := range []bool{false, true} {
		for _, l := range slices.Backward(a.loans) {
			if f, held := l.replies[key]; held && l.orphaned() == orphans {
				return f, true
			}
		}
	}
	if own != nil {
		return own.Flow, true
	}
	return f, false
}

// spare takes out of an update the drops of what someone else still keeps at the router.
func (a *agent) spare(u api.Update) api.Update {
	if len(u.DropPaths)+len(u.DropReplies) == 0 {
		return u
	}
	u.DropPaths = slices.DeleteFunc(slices.Clone(u.DropPaths), func(id api.PathID) bool {
		_, held := a.heldPath(id)
		return held
	})
	u.Flows = slices.Clip(u.Flows)
	u.DropReplies = slices.DeleteFunc(slices.Clone(u.DropReplies), func(key api.FlowKey) bool {
		f, held := a.heldReply(key)
		if held {
			u.Flows = append(u.Flows, f)
		}
		return held
	})
	return u
}

// relay tells each borrower what concerns it of a router's message.
func (c *Core) relay(a *agent, m api.Message) {
	for _, l := range a.loans {
		if l.orphaned() {
			continue
		}
		said := api.Message{Report: l.reportOf(m.Report), Readings: l.readingsOf(m.Readings), Outlet: m.Outlet, Leaving: m.Leaving}
		if said != (api.Message{}) {
			c.sendPeer(l.to, api.Exchange{Router: a.addr, Said: &said})
		}
	}
}

func (l *loan) reportOf(r *api.Report) *api.Report {
	if r == nil {
		return nil
	}
	foreign := func(id api.PathID) bool { return l.paths[id].ID == 0 }
	part := api.Report{
		Answering: slices.DeleteFunc(slices.Clone(r.Answering), foreign),
		Silent:    slices.DeleteFunc(slices.Clone(r.Silent), foreign),
	}
	for len(l.updates) > 0 && l.updates[0].ours <= r.Applied {
		part.Applied, l.updates = l.updates[0].theirs, l.updates[1:]
	}
	if part.Applied == 0 && len(part.Answering)+len(part.Silent) == 0 {
		return nil
	}
	return &part
}

func (l *loan) readingsOf(r *api.Readings) *api.Readings {
	if r == nil {
		return nil
	}
	if i := slices.IndexFunc(l.polls, func(n renumbered) bool { return n.ours == r.Poll }); i >= 0 {
		answer := *r
		answer.Poll = l.polls[i].theirs
		l.polls = slices.Delete(l.polls, i, i+1)
		return &answer
	}
	list := slices.DeleteFunc(slices.Clone(r.List), func(reading api.Reading) bool {
		return !l.replies[reading.Flow].Reply && l.paths[reading.Path].ID == 0
	})
	if len(list) == 0 {
		return nil
	}
	return &api.Readings{List: list}
}
