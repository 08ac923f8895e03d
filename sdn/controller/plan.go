package controller

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
)

// A detour is kept until another costs less than this share of it, in percent.
const detourHysteresis = 80

// plan works out which hops each tunnel should have. Only those whose hops
// change have anything to do, so a change touches only the flows it affects.
func (c *Core) plan() {
	for _, t := range c.tunnels {
		t.standing = false
	}
	gateways := c.planExits()
	for _, a := range c.agents {
		c.keepReady(a, gateways)
	}
	for e, t := range c.tunnels {
		t.want = c.hopsFor(t)
		if !t.settled() {
			c.due[e] = true
		}
	}
}

// keepReady has paths stand between a router and its nearest SDN gateways, so
// that a first packet waits for one round trip and no more.
func (c *Core) keepReady(a *agent, gateways []netip.Addr) {
	var nearest []netip.Addr
	if a.member && !a.guest {
		nearest = c.nearest(a.addr, gateways)
	}
	if !slices.Equal(nearest, a.nearest) {
		a.nearest, a.standing = nearest, nil
		for _, gw := range nearest {
			a.standing = append(a.standing, c.tunnel(ends{entry: a.addr, exit: gw}), c.tunnel(ends{entry: gw, exit: a.addr}))
		}
	}
	for _, t := range a.standing {
		t.standing = true
	}
}

func (c *Core) nearest(router netip.Addr, gateways []netip.Addr) (nearest []netip.Addr) {
	type candidate struct {
		addr netip.Addr
		cost uint64
	}
	candidates := make([]candidate, 0, len(gateways))
	for _, gw := range gateways {
		if cost, ok := c.view.graph.Cost(router, gw); ok && gw != router {
			candidates = append(candidates, candidate{gw, cost})
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.cost, b.cost) })
	for _, gw := range candidates[:min(len(candidates), gatewaysPerRouter)] {
		nearest = append(nearest, gw.addr)
	}
	return nearest
}

func (c *Core) isMember(addr netip.Addr) bool {
	a := c.agents[addr]
	return a != nil && a.member
}

// hopsFor returns nil if the tunnel should have no path. One that has flows
// keeps a path even if the view has no route for it: the view may be at fault,
// and it is for the ingress to give up a gateway.
func (c *Core) hopsFor(t *tunnel) []netip.Addr {
	// The failure that a backup is for may have cut its routers off from us.
	if t.protects && t.current.follows(t.fixed) {
		return t.fixed
	}
	if !t.needed() || !c.isMember(t.entry) || !c.isMember(t.exit) {
		return nil
	}
	if t.fixed != nil {
		return c.laneHops(t)
	}
	direct := t.want
	if len(direct) != 2 {
		direct = []netip.Addr{t.entry, t.exit}
	}
	if len(c.cfg.Avoid) == 0 {
		return direct
	}
	if _, clean := c.walk(direct); clean {
		return direct
	}
	best, known := c.detour(t)
	if !known {
		return t.want
	}
	if len(best) > api.MaxHops {
		best = nil
	}
	if len(t.want) > 2 && !slices.ContainsFunc(t.want[1:len(t.want)-1], c.cannotRelay) {
		cost, clean := c.walk(t.want)
		bestCost, _ := c.walk(best)
		if clean && (best == nil || bestCost*100 >= cost*detourHysteresis) {
			return t.want
		}
	}
	if best == nil {
		return direct
	}
	return best
}

// usualDetour returns the hops by which the tunnel between two routers goes, or
// would go, around those to avoid. It returns nil if the tunnel follows OLSR.
func (c *Core) usualDetour(entry, exit netip.Addr) (hops []netip.Addr) {
	if t := c.tunnels[ends{entry: entry, exit: exit}]; t != nil && t.want != nil {
		hops = t.want
	} else {
		hops = c.ownStretch(entry, exit)
	}
	if len(hops) == 2 {
		return nil
	}
	return hops
}

// walk returns the cost of hops, and whether packets arrive without meeting a router to avoid.
func (c *Core) walk(hops []netip.Addr) (cost uint64, clean bool) {
	cost, carriers, ok := c.view.graph.Walk(hops)
	return cost, ok && !slices.ContainsFunc(carriers, c.avoids)
}

func (c *Core) avoids(addr netip.Addr) bool      { return slices.Contains(c.cfg.Avoid, addr) }
func (c *Core) canRelay(addr netip.Addr) bool    { return c.agents[addr].working() }
func (c *Core) cannotRelay(addr netip.Addr) bool { return !c.canRelay(addr) }
