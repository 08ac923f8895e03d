package controller

import "net/netip"

type policyKind string

const linkCost policyKind = "link-cost"

// policies is the core's state for what admins set while it runs.
type policies struct {
	changes int
	shared  briefing
}

func (c *Core) fallBack(kind policyKind, cause error) {
	c.routing.mesh.cost = nil
	c.event("the "+string(kind)+" has failed: "+cause.Error(), netip.Addr{})
}
