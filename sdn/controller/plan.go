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
	for addr, a := range c.agents {
		if !a.member {
			continue
		}
		for _, gw := range c.nearestGateways(addr) {
			c.tunnel(ends{entry: addr, exit: gw}).standing = true
			c.tunnel(ends{entry: gw, exit: addr}).standing = true
		}
	}
	for e, t := range c.tunnels {
		t.want = c.hopsFor(t)
		if !t.settled() {
			c.due[e] = true
		}
	}
}

// nearestGateways returns the SDN gateways to which a router keeps paths ready,
// so that a first packet waits for one round trip and no more.
func (c *Core) nearestGateways(router netip.Addr) []netip.Addr {
	costs := map[netip.Addr]uint64{}
	for _, gw := range c.view.gateways {
		if gw == router || !c.isMember(gw) {
			continue
		}
		if cost, ok := c.view.graph.Cost(router, gw); ok {
			costs[gw] = cost
		}
	}
	nearest := sortedAddrs(costs)
	slices.SortStableFunc(nearest, func(a, b netip.Addr) int { return cmp.Compare(costs[a], costs[b]) })
	return nearest[:min(len(nearest), gatewaysPerRouter)]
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
	direct := []netip.Addr{t.entry, t.exit}
	if len(c.cfg.Avoid) == 0 {
		return direct
	}
	if _, clean := c.walk(direct); clean {
		return direct
	}
	route := c.view.detours.Shortest(t.entry, t.exit)
	best := c.view.graph.Waypoints(route, c.canRelay, c.avoids)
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

// walk returns the cost of hops, and whether packets arrive without meeting a router to avoid.
func (c *Core) walk(hops []netip.Addr) (cost uint64, clean bool) {
	cost, carriers, ok := c.view.graph.Walk(hops)
	return cost, ok && !slices.ContainsFunc(carriers, c.avoids)
}

func (c *Core) avoids(addr netip.Addr) bool      { return slices.Contains(c.cfg.Avoid, addr) }
func (c *Core) canRelay(addr netip.Addr) bool    { return c.agents[addr].working() }
func (c *Core) cannotRelay(addr netip.Addr) bool { return !c.canRelay(addr) }
