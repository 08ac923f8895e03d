package controller

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/olsdn/olsdn/sdn/api"
)

// A lane is a tunnel whose hops are fixed. Any number of them can lie beside
// the tunnel that the controller plans between the same two routers.

// laneOf returns the key of the lane with these hops.
func laneOf(hops []netip.Addr) ends {
	var name []byte
	for _, hop := range hops {
		name = append(hop.AppendTo(name), ' ')
	}
	return ends{entry: hops[0], exit: hops[len(hops)-1], lane: string(name)}
}

// lane returns the lane with these hops. It is installed if the caller makes it needed.
func (c *Core) lane(hops []netip.Addr) *tunnel {
	t := c.tunnel(laneOf(hops))
	t.fixed = hops
	t.want, c.due[t.ends] = c.laneHops(t), true
	return t
}

// laneHops returns nil while a router on the lane cannot hold it.
func (c *Core) laneHops(t *tunnel) []netip.Addr {
	if slices.ContainsFunc(t.fixed, func(hop netip.Addr) bool { return !c.isMember(hop) }) {
		return nil
	}
	return t.fixed
}

func (t *tunnel) String() string { return strings.TrimSpace(t.lane) }

// tunnelFor returns the tunnel that a reported path belongs to.
func (c *Core) tunnelFor(p api.Path) *tunnel {
	if p.Rank > 0 {
		return c.tunnel(rankOf(p.Entry(), p.Exit(), p.Rank))
	}
	if t := c.tunnels[laneOf(p.Hops)]; t != nil {
		same := func(r *route) bool { return r != nil && r.ID == p.ID }
		if same(t.next) || slices.ContainsFunc(t.old, same) {
			return t
		}
	}
	return c.tunnel(ends{entry: p.Entry(), exit: p.Exit()})
}

// hearProbes notes what an entry says of the probes of its paths.
func (c *Core) hearProbes(a *agent, ids []api.PathID, answers bool) {
	for _, id := range ids {
		if r := a.paths[id]; r != nil && r.Entry() == a.addr {
			r.answers, r.silent = answers, !answers
			c.recheck = true
		}
	}
}
