package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

const (
	// settleTime is the pause after a move. Routers read their counters at least
	// each 5 s, and until they have, the flow still seems to load its old links.
	settleTime = 6 * time.Second
	// roundWork bounds a round: its searches times its flows, since a search may be
	// followed by a look at all of them.
	roundWork   = 1 << 23
	minSearches = 32
	// flowRest is the pause between rounds, for each flow. Gathering their readings
	// holds up the core, and under one first packet in a hundred should wait for that.
	flowRest = 600 * time.Microsecond
	// minRate is the least that is worth a lane and its probes, in bit/s.
	minRate = 10_000
)

// Balance turns on the moving of flows off busy links.
type Balance struct {
	// Threshold is the utilisation at which that begins, between 0 and 1.
	Threshold float64
	// LinkRate, in bit/s, and SharedAirtime describe a link of which nothing else is known.
	LinkRate      float64
	SharedAirtime bool
	// Links are by their two routers, in either order.
	Links map[[2]netip.Addr]Link
}

// Link is what the admin knows of a link.
type Link struct {
	Rate          float64 // bit/s; zero if not known
	SharedAirtime bool
}

// balancing is the core's state for Balance. A round gathers the readings, is
// decided away from the core, and ends in moves. Each move waits for its lane.
type balancing struct {
	round     *Round // being decided
	rounds    int
	nextRound time.Time

	moves    map[rider]*tunnel // waiting for the lane
	rides    map[rider]*tunnel
	bookings map[*tunnel]*booking
	shunned  map[netip.Addr]time.Time
	measured map[hop]measurement
	missing  map[hop]bool // configured links that were warned of
}

func newBalancing() balancing {
	return balancing{
		moves: map[rider]*tunnel{}, rides: map[rider]*tunnel{}, bookings: map[*tunnel]*booking{},
		shunned: map[netip.Addr]time.Time{}, measured: map[hop]measurement{}, missing: map[hop]bool{},
	}
}

// sweepBalance runs the timers, and starts a round once the last has had its effect.
func (c *Core) sweepBalance(now time.Time) {
	if !c.routesFlows() && len(c.bookings) == 0 {
		return
	}
	c.recheck = c.recheck || c.blindFor > 0
	c.finishMoves(now)
	c.releaseLanes(now)
	c.measureLanes(now)
	if c.round != nil || len(c.moves) > 0 || now.Before(c.nextRound) {
		return
	}
	c.round = c.newRound(now)
	if c.out.Balance = c.round; c.round != nil {
		c.rounds++
		c.nextRound = now.Add(flowRest * time.Duration(len(c.round.sightings)))
	}
}

// newRound returns nil if there is no traffic.
func (c *Core) newRound(now time.Time) *Round {
	sightings := c.sightings()
	if len(sightings) == 0 {
		return nil
	}
	policy := path.DefaultPolicy
	policy.Threshold, policy.Turn = c.knownLinks().Threshold, c.rounds
	policy.MaxSearches = max(roundWork/(len(sightings)+len(c.view.routers)), minSearches)
	return &Round{
		network: c.network(now), policy: policy, sightings: sightings,
		balances: c.cfg.Balance != nil, mesh: c.routing.mesh, epoch: c.routing.epoch,
	}
}

// Balanced takes a round that has been run. The mesh may have changed
// meanwhile, so each path is checked again before it is installed.
func (c *Core) Balanced(now time.Time, round *Round) {
	c.round = nil
	if round.epoch != c.routing.epoch {
		c.nextSweep = now // the policy has changed meanwhile
		return
	}
	if round.failure != nil {
		c.fallBack(policy.LinkCost, round.failure)
	}
	for _, s := range round.sightings {
		riding := c.rides[s.rider]
		if b := c.bookings[riding]; b != nil && s.riding {
			b.roomy = !s.crowded
		}
		switch {
		case s.ingress.flows[s.Key] != s.flow, c.leasing.held[s.rider]:
		case s.chosen == nil && riding != nil:
			c.mount(now, s.rider, nil)
			c.event("a flow returns to OLSR's route: "+s.key().String(), s.demand.From)
		case s.chosen == nil, riding != nil && slices.Equal(riding.fixed, s.chosen):
		case c.sound(s.rider, &tunnel{ends: laneOf(s.chosen), fixed: s.chosen}):
			c.book(now, s.rider, s.chosen)
		}
	}
	c.recheck = true // a lane may be in use already
}

// sightings returns the flows that are moving traffic or ride a lane, at each router that counts them.
func (c *Core) sightings() (all []sighting) {
	add := func(r rider, rate uint64) {
		if s, ok := c.sighting(r, rate); ok {
			all = append(all, s)
		}
	}
	for _, a := range c.agents {
		for record := range c.meters.All(a.addr) {
			if r := c.riderAt(a, record.Flow); r.flow != nil && record.Rate > 0 && c.rides[r] == nil {
				add(r, record.Rate)
			}
		}
	}
	for r, lane := range c.rides {
		add(r, c.meters.Rate(lane.entry, api.Meter{Flow: r.key()}))
	}
	return all
}

// riderAt returns the flow that a router counts under a key. Its flow is nil if there is none.
func (c *Core) riderAt(a *agent, key api.FlowKey) rider {
	if held := a.replies[key]; held != nil && held.of != nil {
		return rider{held.of, c.agents[held.of.back.exit], true}
	}
	return rider{a.flows[key], a, false}
}

func (c *Core) sighting(r rider, rate uint64) (s sighting, ok bool) {
	s = sighting{rider: r, selects: r.key(), demand: path.Demand{From: r.ingress.addr, To: r.Exit(), Rate: float64(rate)}}
	d, usual := &s.demand, r.tunnel
	if homes := c.view.homes(r.Key.Src); len(homes) == 1 {
		s.client = homes[0]
	}
	if r.reply {
		d.From, d.To, usual = d.To, d.From, r.back
	}
	switch {
	case r.InMesh():
		homes := c.view.homes(r.Key.Dst)
		if len(homes) != 1 {
			return s, false
		}
		d.To, d.Fixed = homes[0], c.steeredElsewhere(s.client, r.ingress.addr)
	case usual == nil:
		d.Fixed = true
	default:
		d.Tunnelled, d.Fixed = true, usual.current == nil || c.cannotRelay(d.To)
		if len(usual.want) > 2 {
			d.Hops, d.Fixed = usual.want, true // a detour that the admin asked for
		}
	}
	d.Fixed = d.Fixed || c.critical(d.From, d.To) || c.leasing.held[r]
	s.routing = c.routingOf(r.key())
	if lane := c.rides[r]; lane != nil {
		d.Hops, s.riding = lane.fixed, true
	} else if rate < minRate && s.routing == "" {
		d.Fixed = true
	}
	return s, true
}
