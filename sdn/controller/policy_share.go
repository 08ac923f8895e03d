package controller

import (
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// briefing is what a session has been told of the policies.
type briefing struct {
	changes   int // of any policy, so far
	meshFlows bool
}

func (c *Core) briefing() briefing { return briefing{c.policies.changes, c.wantsMeshFlows()} }

// sharePolicies follows a change with an update to every router. That comes after
// whatever else the change sends, so a router that confirms it has all of that.
func (c *Core) sharePolicies(now time.Time) {
	c.routing.watched = now.Before(c.routing.watchUntil)
	want := c.briefing()
	if want == c.policies.shared || c.ranking.changed {
		return
	}
	c.policies.shared = want
	for _, addr := range sortedAddrs(c.agents) {
		c.brief(c.agents[addr])
	}
}

// brief is also for a router whose first report was under way during a change.
func (c *Core) brief(a *agent) {
	if want := c.briefing(); a.ready() && a.session.briefed != want {
		a.session.briefed = want
		a.session.briefedBy = c.update(a, api.Update{WantMeshFlows: &want.meshFlows})
	}
}

// confirmations counts the routers with a session, and those that have confirmed the policies.
func (c *Core) confirmations() (agents, confirmed int) {
	for _, a := range c.agents {
		if !a.ready() {
			continue
		}
		agents++
		if s := a.session; a.working() && s.briefed.changes == c.policies.changes && s.applied >= s.briefedBy {
			confirmed++
		}
	}
	return agents, confirmed
}
