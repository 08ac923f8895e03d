package controller

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// handoverTime is how long an entry keeps the old path beside the new. Its
	// switch follows cached decisions for a moment, and has yet to probe the new one.
	handoverTime = 3 * time.Second
	// drainTime lets packets that are on a path arrive, after its entry gave it up.
	drainTime = 2 * time.Second
	// abandonAfter is how long a path is kept for an entry that cannot be asked
	// whether it still uses it.
	abandonAfter = 24 * time.Hour
)

// ends names one direction between two SDN routers.
type ends struct {
	entry, exit netip.Addr
	lane        string // empty but for a lane
	rank        uint8  // zero but for a lane of a critical pair
}

func (e ends) compare(o ends) int {
	return cmp.Or(e.entry.Compare(o.entry), e.exit.Compare(o.exit), cmp.Compare(e.lane, o.lane))
}

// tunnel moves the path between two routers towards the wanted one, losing no
// packet. A new path is installed from the exit back, each router after the
// one beyond it has confirmed. The entry comes last, and moves its flows. The
// old path goes from the entry first, and from the rest once that is confirmed.
type tunnel struct {
	ends
	standing bool         // wanted even without flows
	want     []netip.Addr // nil for no path
	fixed    []netip.Addr // a lane's hops
	booked   bool         // a lane that balancing has a use for
	protects bool         // a lane that a critical pair has a use for
	copies   bool         // an edge of a multicast tree

	current *route   // the entry's flows use it
	next    *route   // being installed
	old     []*route // being removed, or found at a router

	flows   map[api.FlowKey]*flow // that enter it from a client
	replies map[*flow]bool        // whose replies enter it
}

// route is a path and how far its installation or removal has come.
type route struct {
	api.Path
	// missing counts the hops, from the entry, that have not been sent it.
	missing int
	// version is of the last update about it, which must be confirmed before the next.
	version uint64
	// Its entry has said that its probes come through, or that they do not.
	answers, silent bool
	// taken is set if another island's router has another path under its id.
	taken bool

	keepUntil time.Time // an old path is left alone until then
	withdrawn time.Time // when the entry was told to drop it
	askedIn   *session  // of the entry, in which version was sent
	drained   time.Time // when the others may
}

func (c *Core) tunnel(e ends) *tunnel {
	t := c.tunnels[e]
	if t == nil {
		t = &tunnel{ends: e, flows: map[api.FlowKey]*flow{}, replies: map[*flow]bool{}}
		c.tunnels[e] = t
	}
	return t
}

func (t *tunnel) needed() bool {
	return t.standing || t.copies || t.protects || t.booked || len(t.flows)+len(t.replies) > 0
}

// settled reports whether the tunnel is needed, and as it should be.
func (t *tunnel) settled() bool {
	return t.needed() && t.next == nil && len(t.old) == 0 && t.current.follows(t.want)
}

// follows may be called on nil, which follows no hops.
func (r *route) follows(hops []netip.Addr) bool {
	if r == nil {
		return hops == nil
	}
	return !r.taken && slices.Equal(r.Hops, hops)
}

// step takes the tunnel as far as it can go without waiting.
func (c *Core) step(now time.Time, t *tunnel) {
	if !t.needed() {
		t.want = nil
	}
	if t.next != nil && !t.next.follows(t.want) {
		t.old, t.next = append(t.old, t.next), nil
	}
	switch {
	case t.current.follows(t.want):
	case t.want == nil:
		c.switchTo(t, nil, now.Add(c.farewell(t)))
	default:
		c.install(now, t)
	}
	t.old = slices.DeleteFunc(t.old, func(r *route) bool { return c.remove(now, t, r) })
	if !t.needed() && len(t.old) == 0 {
		delete(c.tunnels, t.ends)
	}
}

func (c *Core) install(now time.Time, t *tunnel) {
	if t.next == nil {
		t.next = c.routeFor(t)
	}
	r := t.next
	if r.missing < len(r.Hops) && !c.agents[r.Hops[r.missing]].hasApplied(r.version, t) {
		return
	}
	a := c.agents[r.Hops[r.missing-1]]
	if held := a.paths[r.ID]; held != nil && held != r || a.idTaken(r.Path) {
		t.old, t.next = append(t.old, r), nil // the id is taken there: start again with another
		c.scatterIDs()
		return
	}
	if !c.hold(a, r) {
		return
	}
	r.missing--
	r.version = c.update(a, api.Update{Paths: []api.Path{r.Path}})
	if r.missing > 0 {
		a.waiting[t.ends] = true
		return
	}
	t.next = nil
	c.switchTo(t, r, now.Add(handoverTime))
}

// routeFor takes up an old path with the wanted hops if there is one, so that
// a restarted controller changes no rule. Otherwise it makes a new one.
func (c *Core) routeFor(t *tunnel) *route {
	for i, r := range t.old {
		if r.follows(t.want) && !r.keepUntil.IsZero() && r.withdrawn.IsZero() {
			t.old = slices.Delete(t.old, i, i+1)
			*r = route{Path: r.Path, missing: len(r.Hops)}
			return r
		}
	}
	c.lastPath = c.lastPath%api.MaxPathID + 1
	return &route{Path: api.Path{ID: c.lastPath, Hops: t.want, Rank: t.rank}, missing: len(t.want)}
}

// hold adds a path to an agent's state, and reports false if there is no room.
func (c *Core) hold(a *agent, r *route) bool {
	if a.paths[r.ID] == nil {
		if pathsFull.If(len(a.paths) >= api.MaxPaths || c.paths >= maxPaths) {
			return false
		}
		a.paths[r.ID] = r
		c.paths++
	}
	return true
}

// release takes a path out of a router's state, if it is there.
func (c *Core) release(router netip.Addr, r *route) {
	if a := c.agents[router]; a != nil && a.paths[r.ID] == r {
		delete(a.paths, r.ID)
		c.paths--
		c.update(a, api.Update{DropPaths: []api.PathID{r.ID}})
	}
}

// switchTo moves the tunnel's flows to r. With none they are left to OLSR.
func (c *Core) switchTo(t *tunnel, r *route, keepOldUntil time.Time) {
	if t.current != nil {
		t.current.keepUntil = keepOldUntil
		t.old = append(t.old, t.current)
	}
	t.current = r
	c.moveFlows(t)
}

// remove takes an old path a step further, and reports whether it is gone.
func (c *Core) remove(now time.Time, t *tunnel, r *route) bool {
	if now.Before(r.keepUntil) {
		return false
	}
	entry := c.agents[t.entry]
	if r.withdrawn.IsZero() {
		c.release(t.entry, r)
		r.withdrawn, r.version = now, 0
	}
	if c.handOver(r) {
		return true
	}
	if r.drained.IsZero() {
		if !c.givenUp(now, t, entry, r) && now.Sub(r.withdrawn) < abandonAfter {
			return false
		}
		r.drained = now.Add(drainTime)
	}
	if now.Before(r.drained) {
		return false
	}
	for _, hop := range r.Hops[1:] {
		c.release(hop, r)
	}
	return true
}

// inherit keeps a path that a router holds and we do not know of. Flows may be
// on it, from a router that has yet to reconnect. Only the reporter's state
// gains the path, so no router can plant one at another.
func (c *Core) inherit(now time.Time, a *agent, p api.Path) {
	if !p.Valid() || !slices.Contains(p.Hops, a.addr) || a.paths[p.ID] != nil {
		return
	}
	t := c.tunnelFor(p)
	c.due[t.ends] = true
	same := func(r *route) bool { return r != nil && r.ID == p.ID && r.follows(p.Hops) }
	if same(t.next) {
		c.hold(a, t.next)
	} else if i := slices.IndexFunc(t.old, same); i >= 0 {
		// A path that was withdrawn while its entry was away is still at the other routers.
		// Taking it from the entry before they are back would change its flows' gateway.
		r := t.old[i]
		if a.addr == t.entry && !r.withdrawn.IsZero() && r.drained.IsZero() && r.Rank == 0 {
			*r = route{Path: r.Path, keepUntil: now.Add(sessionGrace)}
		}
		r.drained, r.version = time.Time{}, 0 // another island may have taken it up meanwhile
		if r.withdrawn.IsZero() || a.addr != t.entry {
			c.hold(a, r)
		}
	} else if r := (&route{Path: p, keepUntil: now.Add(sessionGrace)}); len(t.old) < maxOldPaths && c.hold(a, r) {
		t.old = append(t.old, r)
	} else if !t.needed() && t.current == nil && t.next == nil && len(t.old) == 0 {
		delete(c.tunnels, t.ends)
		delete(c.due, t.ends)
	}
}

// maxOldPaths is how many unknown paths are kept between one pair of routers.
const maxOldPaths = 16
