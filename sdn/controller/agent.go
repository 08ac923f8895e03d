package controller

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// agent is an SDN router and the state that it should hold.
type agent struct {
	addr      netip.Addr
	name      string // in its certificate
	capacity  uint64
	session   *session // nil without one
	uplink    api.Uplink
	hasUplink bool
	// member is set from its first whole report until it has been gone for sessionGrace.
	member   bool
	lastSeen time.Time
	hello    api.Hello
	island   *peer   // through which it is borrowed; nil for a router of ours
	loans    []*loan // to other islands
	// guest is set if its last whole report came through another island.
	guest bool

	paths   map[api.PathID]*route
	flows   map[api.FlowKey]*flow // that enter the mesh here
	replies map[api.FlowKey]*reply
	// standing are the tunnels to and from its nearest gateways, as last planned.
	nearest  []netip.Addr
	standing []*tunnel
	// waiting are the tunnels that wait for it to apply an update.
	waiting map[ends]bool
}

// session is what is known of an agent only while it is connected.
type session struct {
	// reported has the flows of its first report, and is nil once that is whole.
	reported map[api.FlowKey]bool
	applied  uint64
	feed     routers // nil unless it is trusted for the topology
	outlet   *api.Outlet
	// unclaimedUntil is when replies that it reported, and no flow has claimed, are dropped.
	unclaimedUntil time.Time
	// kept says, of each path that a borrowed router was asked to give up, whether it holds it for another.
	kept map[api.PathID]bool
	// briefed is what it knows of the policies, from the update briefedBy on.
	briefed   briefing
	briefedBy uint64
}

func newAgent(addr netip.Addr) *agent {
	return &agent{
		addr:    addr,
		paths:   map[api.PathID]*route{},
		flows:   map[api.FlowKey]*flow{},
		replies: map[api.FlowKey]*reply{},
		waiting: map[ends]bool{},
	}
}

// ready reports whether the agent is sent updates. It may be called on nil.
func (a *agent) ready() bool { return a != nil && a.session != nil && a.session.reported == nil }

// working reports whether the agent has shown in this session that it can carry out its state.
func (a *agent) working() bool { return a.ready() && a.session.applied > 0 }

// hasApplied reports whether an update is in force. If not, t is due when that may have changed.
func (a *agent) hasApplied(version uint64, t *tunnel) bool {
	if a.ready() && a.session.applied >= version {
		return true
	}
	a.waiting[t.ends] = true
	return false
}

// update tells the agent of a change to its state, and returns the version that
// will confirm it. An agent that is not ready gets it later, with all the rest.
func (c *Core) update(a *agent, u api.Update) uint64 {
	c.version++
	u = a.spare(u)
	if a.ready() {
		u.Version = c.version
		c.send(a, api.Message{Update: &u})
	}
	return c.version
}

func (c *Core) updateFlows(a *agent, flows []api.Flow) {
	for batch := range slices.Chunk(flows, api.BatchSize) {
		c.update(a, api.Update{Flows: batch})
	}
}

// report reads what a router says of itself.
func (c *Core) report(now time.Time, a *agent, r *api.Report) {
	first := !a.ready()
	for _, key := range r.Ended {
		c.endFlow(a, key)
	}
	for _, p := range r.Paths {
		if first {
			c.inherit(now, a, p)
		}
	}
	for _, b := range r.Branches {
		if first {
			c.inheritBranch(now, a, b)
		}
	}
	for _, f := range r.Flows {
		switch {
		case !f.Valid():
		case !f.Reply:
			if c.learnFlow(a, f) && first {
				a.session.reported[f.Key] = true
			}
		case first:
			c.inheritReply(a, f)
		}
	}
	c.hearProbes(a, r.Answering, true)
	c.hearProbes(a, r.Silent, false)
	if first && r.Done {
		c.synchronise(now, a)
	}
	if !first && r.Applied > a.session.applied && r.Applied <= c.version {
		c.stale = c.stale || !a.working()
		a.session.applied = r.Applied
		maps.Copy(c.due, a.waiting)
		clear(a.waiting)
	}
}

// synchronise answers a router's first report with its whole state.
func (c *Core) synchronise(now time.Time, a *agent) {
	for _, key := range sortedKeys(a.flows) {
		if !a.session.reported[key] {
			c.endFlow(a, key)
		}
	}
	a.session.reported, a.session.unclaimedUntil = nil, now.Add(sessionGrace)
	a.member = true
	c.joined(a)

	var paths []api.Path
	for _, id := range slices.Sorted(maps.Keys(a.paths)) {
		paths = append(paths, a.paths[id].Path)
	}
	for batch := range slices.Chunk(paths, api.BatchSize) {
		c.update(a, api.Update{Paths: batch})
	}
	var flows []api.Flow
	for _, key := range sortedKeys(a.flows) {
		if f := a.flows[key]; f.tunnel != nil {
			flows = append(flows, f.Flow)
		}
	}
	for _, key := range sortedKeys(a.replies) {
		flows = append(flows, a.replies[key].Flow)
	}
	c.updateFlows(a, flows)
	c.sendBranches(a)
	c.update(a, api.Update{Done: true})
	c.brief(a)
}

// retire stops counting on a router: paths to and from it go, and OLSR carries
// their flows. If it returns, it reports its own flows again.
func (c *Core) retire(a *agent) {
	c.stale = c.stale || a.member
	a.member = false
	c.meters.Forget(a.addr)
	for _, key := range sortedKeys(a.flows) {
		c.endFlow(a, key)
	}
	c.dropReplies(a, func(r *reply) bool { return r.of == nil })
}
