package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// stretchLife is how long another controller's choice stands before it is asked again.
const stretchLife = 5 * time.Second

// stretch is the part of a path that another island's controller chooses.
type stretch struct {
	hops []netip.Addr // nil until it has answered
	// used is set if a plan has read it since it was last asked for.
	used    bool
	askedAt time.Time
}

// waypoints returns the hops of a detour that has only our own routers between its ends, or nil.
func (c *Core) waypoints(entry, exit netip.Addr) []netip.Addr {
	relays := func(addr netip.Addr) bool { return c.canRelay(addr) && c.agents[addr].ours() }
	return c.view.graph.Waypoints(c.view.detours.Shortest(entry, exit), relays, c.avoids)
}

// ownStretch is our choice between two routers, for us or for another controller.
func (c *Core) ownStretch(entry, exit netip.Addr) []netip.Addr {
	if len(c.cfg.Avoid) > 0 && entry != exit {
		if hops := c.waypoints(entry, exit); hops != nil && len(hops) <= api.MaxHops {
			return hops
		}
	}
	return []netip.Addr{entry, exit}
}

// detour returns the best way around the avoided routers, or nil if there is none.
// Each island on the way chooses up to the last of its routers there, from where
// the one before left off. It reports false while another has yet to answer.
func (c *Core) detour(t *tunnel) (hops []netip.Addr, known bool) {
	if len(c.islands.peers) == 0 {
		return c.waypoints(t.entry, t.exit), true
	}
	route := c.view.detours.Shortest(t.entry, t.exit)
	if len(route) < 2 {
		return nil, true
	}
	ahead := append(slices.DeleteFunc(slices.Clone(route[1:len(route)-1]), c.cannotRelay), t.exit)
	hops, known = []netip.Addr{t.entry}, true
	from := t.entry
	for i, to := range ahead {
		island := c.agents[to].island
		if i+1 < len(ahead) && c.agents[ahead[i+1]].island == island {
			continue
		}
		if part := c.stretchOf(island, from, to); part != nil {
			hops = append(hops, part[1:]...)
		} else {
			known = false // the rest are asked for all the same
		}
		from = to
	}
	if !known || !(api.Path{ID: 1, Hops: hops}).Valid() || slices.ContainsFunc(hops[1:len(hops)-1], c.cannotRelay) {
		return nil, known
	}
	if _, clean := c.walk(hops); !clean {
		return nil, true
	}
	return hops, true
}

// mayBalanceThrough reports whether our lanes may name a router. The load of another
// island is not ours to know, so there they only end, and OLSR chooses the way.
func (c *Core) mayBalanceThrough(a *agent) bool {
	return a.working() && (!a.borrowed() || c.view.isGateway(a.addr) || len(a.replies) > 0)
}

// stretchOf returns an island's choice, or nil until it has answered. Ours is the nil island.
func (c *Core) stretchOf(p *peer, entry, exit netip.Addr) []netip.Addr {
	if p == nil {
		return c.ownStretch(entry, exit)
	}
	if !p.federated {
		return nil
	}
	e := ends{entry: entry, exit: exit}
	if p.stretches[e] == nil {
		p.stretches[e] = &stretch{}
		p.unasked = append(p.unasked, e)
	}
	p.stretches[e].used = true
	return p.stretches[e].hops
}

// askForStretches sends the questions that a plan has raised, in an order that a seed replays.
func (c *Core) askForStretches() {
	for _, p := range c.federated() {
		slices.SortFunc(p.unasked, ends.compare)
		for _, e := range p.unasked {
			c.sendPeer(p, api.Exchange{Ask: []netip.Addr{e.entry, e.exit}})
		}
		p.unasked = nil
	}
}

func (c *Core) hearStretch(p *peer, hops []netip.Addr) {
	if s := p.stretches[ends{entry: hops[0], exit: hops[len(hops)-1]}]; s != nil && !slices.Equal(s.hops, hops) {
		s.hops, c.stale = hops, true
	}
}

// ageStretches asks again for those in use, so that the other controller need remember nothing.
func (c *Core) ageStretches(now time.Time, p *peer) {
	var due []ends
	for e, s := range p.stretches {
		if s.askedAt.IsZero() {
			s.askedAt = now
		} else if now.Sub(s.askedAt) >= stretchLife {
			due = append(due, e)
		}
	}
	slices.SortFunc(due, ends.compare)
	for _, e := range due {
		if s := p.stretches[e]; s.used && p.federated {
			s.used, s.askedAt, c.stale = false, now, true
			c.sendPeer(p, api.Exchange{Ask: []netip.Addr{e.entry, e.exit}})
		} else {
			delete(p.stretches, e)
		}
	}
}
