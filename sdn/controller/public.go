package controller

import (
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
)

// sharePublic tells a router that has just connected of the gateways without
// NAT, and if it is one, tells the others.
func (c *Core) sharePublic(a *agent, uplink *api.Uplink) {
	own, was := api.Public{Gateway: a.addr}, c.public[a.addr]
	if uplink != nil {
		own.Prefixes = uplink.Public
	}
	c.public.Set(own)
	for _, gw := range sortedAddrs(c.public) {
		c.send(a, api.Message{Public: &api.Public{Gateway: gw, Prefixes: c.public[gw]}})
	}
	if own.Prefixes = c.public[a.addr]; slices.Equal(own.Prefixes, was) {
		return
	}
	for _, addr := range sortedAddrs(c.agents) {
		if other := c.agents[addr]; other != a && other.session != nil {
			c.send(other, api.Message{Public: &own})
		}
	}
}
