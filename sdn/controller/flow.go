package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// flow is an Internet flow, as its ingress holds it.
type flow struct {
	api.Flow
	// tunnel leads to the gateway and back leads home. Both are nil if the flow
	// is left to OLSR, and back is if its replies are.
	tunnel, back *tunnel
	bound        bool // it counts towards its client's stickiness
	motive       motive
}

// reply is the way back, as a gateway holds it.
type reply struct {
	api.Flow
	of *flow // nil if the gateway reported it and no ingress has yet
}

// answer gives a new flow its gateway. The gateway is told first, but is not
// waited for: until it knows, replies follow OLSR and arrive all the same.
func (c *Core) answer(a *agent, q api.Question) {
	if !q.Key.Valid() {
		return
	}
	if a.flows[q.Key] == nil && c.hasRoom(a) {
		if chosen, why := c.choose(a, q); c.learnFlow(a, chosen) {
			a.flows[q.Key].motive = why
		}
	}
	answer := api.Flow{Key: q.Key}
	if f := a.flows[q.Key]; f != nil {
		answer = f.Flow
	}
	c.decisions++
	c.send(a, api.Message{Answer: &answer})
}

func (c *Core) hasRoom(a *agent) bool {
	return !flowsFull.If(len(a.flows) >= api.MaxFlows || c.flows >= maxFlows)
}

// pathTo returns the path on which a new flow can reach a gateway, or zero.
func (c *Core) pathTo(a *agent, gw netip.Addr) api.PathID {
	if t := c.tunnels[ends{entry: a.addr, exit: gw}]; t != nil && t.current != nil && c.agents[gw].working() {
		return t.current.ID
	}
	return 0
}

// capacity prefers what a gateway says over TLS to what OLSR says of it.
func (c *Core) capacity(gw netip.Addr) uint64 {
	if a := c.agents[gw]; a != nil && a.capacity > 0 {
		return a.capacity
	}
	return c.view.routers[gw].Capacity
}

// maySteer reports whether a can be the ingress of a client. It cannot if the
// client is another SDN router's: it would draw that client's replies to itself.
func (c *Core) maySteer(a *agent, client netip.Addr) bool {
	homes := c.view.homes(client)
	return slices.Contains(homes, a.addr) || !slices.ContainsFunc(homes, c.isMember)
}

// learnFlow records a flow of a's, and reports false if there is no room. A flow
// that has a path stays tunnelled for life, and one that has none never is:
// where OLSR really took it is not known for sure.
func (c *Core) learnFlow(a *agent, held api.Flow) bool {
	if f := a.flows[held.Key]; f != nil && f.Gateway == held.Gateway && f.Via == held.Via && (f.tunnel != nil) == (held.Path != 0) {
		f.Path = held.Path
		c.alignFlow(a, f)
		return true
	}
	c.endFlow(a, held.Key)
	if !c.hasRoom(a) {
		return false
	}
	f := &flow{Flow: held}
	a.flows[f.Key] = f
	c.flows++
	c.noteLeased(a, f)
	c.rankFlow(a, held)
	own := f.Gateway.IsValid() && c.maySteer(a, f.Key.Src)
	c.gateways.begin(f, own)
	if f.Path == 0 || !f.Gateway.IsValid() || f.Exit() == a.addr {
		return true
	}
	f.tunnel = c.use(ends{entry: a.addr, exit: f.Exit()})
	f.tunnel.flows[f.Key] = f
	c.alignFlow(a, f)
	if own && !f.Via.IsValid() { // a legacy gateway's replies follow OLSR
		f.back = c.use(ends{entry: f.Gateway, exit: a.addr})
		f.back.replies[f] = true
		c.updateFlows(c.agents[f.Gateway], c.alignReply(nil, f))
	}
	return true
}

// use returns the tunnel for a flow, and sees to it that it gets a path.
func (c *Core) use(e ends) *tunnel {
	t := c.tunnel(e)
	c.stale = c.stale || !t.needed()
	return t
}

// alignFlow moves one flow to its tunnel's path, if it is on another.
func (c *Core) alignFlow(a *agent, f *flow) {
	if t := c.way(rider{f, a, false}, f.tunnel); t != nil && t.current != nil && f.Path != t.current.ID {
		f.Path = t.current.ID
		c.updateFlows(a, []api.Flow{f.Flow})
	}
}

// alignReply puts a flow's reply on the path back, and appends it if that is a change.
func (c *Core) alignReply(changed []api.Flow, f *flow) []api.Flow {
	back := c.way(rider{f, c.agents[f.back.exit], true}, f.back)
	if back.current == nil {
		return changed
	}
	gw := c.agents[f.Gateway]
	want := api.Flow{Key: f.Key.Reverse(), Gateway: f.Gateway, Path: back.current.ID, Reply: true}
	old := gw.replies[want.Key]
	if old == nil && flowsFull.If(len(gw.replies) >= api.MaxFlows) || old != nil && old.of != nil && old.of != f {
		return changed
	}
	gw.replies[want.Key] = &reply{Flow: want, of: f}
	if old != nil && old.Flow == want {
		return changed
	}
	return append(changed, want)
}

// moveFlows follows a change of the tunnel's current path.
func (c *Core) moveFlows(t *tunnel) {
	entry := c.agents[t.entry]
	if t.current == nil {
		// The entry's own flows need no word: without their path they follow OLSR.
		if entry != nil {
			c.dropReplies(entry, func(r *reply) bool { return t.replies[r.of] })
		}
		return
	}
	var changed []api.Flow
	for _, f := range t.flows {
		if f.Path != t.current.ID && c.rides[rider{f, entry, false}] == nil {
			f.Path = t.current.ID
			changed = append(changed, f.Flow)
		}
	}
	for f := range t.replies {
		changed = c.alignReply(changed, f)
	}
	slices.SortFunc(changed, func(a, b api.Flow) int { return a.Key.Compare(b.Key) })
	c.updateFlows(entry, changed)
}

func (c *Core) endFlow(a *agent, key api.FlowKey) {
	f := a.flows[key]
	if f == nil {
		return
	}
	delete(a.flows, key)
	c.flows--
	c.gateways.end(f)
	c.forgetRider(a, f)
	if a.session != nil {
		delete(a.session.reported, key)
	}
	if f.tunnel != nil {
		delete(f.tunnel.flows, key)
	}
	if f.back == nil {
		return
	}
	delete(f.back.replies, f)
	back := key.Reverse()
	if gw := c.agents[f.Gateway]; gw != nil && gw.replies[back] != nil && gw.replies[back].of == f {
		delete(gw.replies, back)
		c.update(gw, api.Update{DropReplies: []api.FlowKey{back}})
	}
}

// inheritReply keeps a reply that a gateway holds until its ingress has had time to claim it.
func (c *Core) inheritReply(gw *agent, held api.Flow) {
	if gw.replies[held.Key] == nil && len(gw.replies) < api.MaxFlows {
		gw.replies[held.Key] = &reply{Flow: held}
	}
}

func (c *Core) dropUnclaimedReplies(now time.Time, gw *agent) {
	if until := gw.session.unclaimedUntil; !until.IsZero() && !now.Before(until) {
		gw.session.unclaimedUntil = time.Time{}
		c.dropReplies(gw, func(r *reply) bool { return r.of == nil })
	}
}

func (c *Core) dropReplies(gw *agent, drop func(*reply) bool) {
	var keys []api.FlowKey
	for key, r := range gw.replies {
		if drop(r) {
			delete(gw.replies, key)
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, api.FlowKey.Compare)
	for batch := range slices.Chunk(keys, api.BatchSize) {
		c.update(gw, api.Update{DropReplies: batch})
	}
}
