package controller

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/path"
)

// unknownLinks describes the links of a mesh that is not balanced.
var unknownLinks = Balance{LinkRate: 20e6, SharedAirtime: true, Threshold: path.DefaultPolicy.Threshold}

// meshRouting is how the flows go that name no policy of their own.
type meshRouting struct {
	named path.Routing
	// cost, if set, is the admin's link cost, and stands in for named until it fails.
	cost func(path.LinkState) (float64, error)
}

func (m meshRouting) steers() bool {
	return m.cost != nil || cmp.Or(m.named, path.ByOLSR) != path.ByOLSR
}

// decide calls work with the metric. If the link cost fails, work is done again by the
// named policy, since a path cannot be priced partly by each.
func (m meshRouting) decide(work func(path.Metric)) (failure error) {
	if m.cost != nil {
		work(path.LinkCost(func(l path.LinkState) (cost float64) {
			if failure == nil {
				cost, failure = m.cost(l)
			}
			return cost
		}))
	}
	if m.cost == nil || failure != nil {
		work(cmp.Or(m.named, path.ByOLSR))
	}
	return failure
}

// routing is the core's state for routing policies.
type routing struct {
	mesh meshRouting
	// epoch counts the changes that make a round's decision out of date.
	epoch int
	// watched is set while a trial needs the flows inside the mesh counted, until watchUntil.
	watched    bool
	watchUntil time.Time
	countedAt  time.Time // when their rates are known
}

func (c *Core) knownLinks() *Balance { return cmp.Or(c.cfg.Balance, &unknownLinks) }

// routesFlows reports whether rounds have anything to decide.
func (c *Core) routesFlows() bool {
	return c.cfg.Balance != nil || c.routing.mesh.steers() || len(c.rides) > 0 || len(c.leasing.byPair) > 0
}

// wantsMeshFlows reports whether routers should report the flows inside the mesh.
func (c *Core) wantsMeshFlows() bool {
	return c.routesFlows() || c.cfg.Failover.Busiest > 0 || c.routing.watched || c.policies.rule.rank != nil
}

// reroute has all flows looked at now, and drops the moves that were decided before.
func (c *Core) reroute() {
	c.routing.epoch++
	clear(c.moves)
	c.nextRound, c.nextSweep = time.Time{}, time.Time{}
}

// whyMoved begins the log's line about a move.
func (c *Core) whyMoved(r rider) string {
	own, mesh := c.routingOf(r.key()), c.routing.mesh
	switch {
	case own == path.ByOLSR, own == "" && !mesh.steers():
		return "a flow leaves a busy link"
	case own == "" && mesh.cost != nil:
		return "a flow follows the link cost"
	}
	return "a flow follows the routing policy " + string(cmp.Or(own, mesh.named))
}

// choose decides for the first sighting of each flow. A flow with a routing
// policy goes by that. The others keep to OLSR's route, or are balanced.
func (r *Round) choose(first []*sighting, demands []path.Demand) {
	var metrics []path.Metric
	var routed, balanced [][]netip.Addr
	r.failure = r.mesh.decide(func(mesh path.Metric) {
		metrics = make([]path.Metric, len(demands))
		for i, s := range first {
			if metrics[i] = mesh; s.routing != "" {
				metrics[i] = s.routing
			}
			if metrics[i] == path.ByOLSR {
				metrics[i] = nil
			}
		}
		if slices.ContainsFunc(metrics, func(m path.Metric) bool { return m != nil }) {
			routed = path.Route(r.network, demands, metrics, r.policy)
		}
	})
	for i, m := range metrics {
		demands[i].Fixed = demands[i].Fixed || m != nil
	}
	if r.balances && slices.ContainsFunc(demands, func(d path.Demand) bool { return !d.Fixed }) {
		balanced = path.Balance(r.network, demands, r.policy)
	}
	for i, s := range first {
		switch {
		case s.demand.Fixed:
		case metrics[i] != nil:
			s.chosen = routed[i]
		case balanced != nil:
			s.chosen = balanced[i]
		}
	}
}
