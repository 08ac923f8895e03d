package controller

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// maxLanes bounds the work of checking them after a change of topology, and their probes.
	maxLanes = 1024
	// proofTime is how long a new lane has to be installed and to answer a probe.
	proofTime = 8 * time.Second
	// shunTime is how long no new lane goes by the waypoints of one that failed.
	shunTime = time.Minute
)

// rider is one direction of a flow that enters the mesh at ingress.
type rider struct {
	*flow
	ingress *agent
	reply   bool
}

func (r rider) compare(o rider) int {
	if c := cmp.Or(r.ingress.addr.Compare(o.ingress.addr), r.Key.Compare(o.Key)); c != 0 || r.reply == o.reply {
		return c
	} else if r.reply {
		return 1
	}
	return -1
}

// booking is what balancing knows of a lane that it uses.
type booking struct {
	until time.Time // it is kept until then with no rider
	lossy time.Time // since when it delivers too little; zero if it does not
	roomy bool      // by the last round's model, so that its loss needs another explanation
}

// way returns the lane that a flow rides, or else its usual tunnel.
func (c *Core) way(r rider, usual *tunnel) *tunnel {
	if lane := c.rides[r]; lane != nil {
		return lane
	}
	return usual
}

func (c *Core) forgetRider(a *agent, f *flow) {
	for _, r := range []rider{{f, a, false}, {f, a, true}} {
		delete(c.rides, r)
		delete(c.moves, r)
	}
}

// book has a flow move to a lane once that has answered a probe.
func (c *Core) book(now time.Time, r rider, hops []netip.Addr) {
	if len(hops) > api.MaxHops || c.contested(r) || lanesFull.If(len(c.bookings) >= maxLanes && c.bookings[c.tunnels[laneOf(hops)]] == nil) {
		return
	}
	lane := c.lane(hops)
	if c.bookings[lane] == nil {
		lane.booked, c.bookings[lane] = true, &booking{}
	}
	c.bookings[lane].until, c.moves[r] = now.Add(proofTime), lane
}

// contested reports whether another router steers between a mesh flow's two addresses.
// Its rule may catch this flow's packets too, and then the two lanes could be a loop.
func (c *Core) contested(r rider) bool {
	if !r.InMesh() {
		return false
	}
	for _, riders := range []map[rider]*tunnel{c.rides, c.moves} {
		for o := range riders {
			if o.ingress != r.ingress && o.InMesh() && o.Key.Src == r.Key.Src && o.Key.Dst == r.Key.Dst &&
				(o.Key.Proto == 0) != (r.Key.Proto == 0) {
				return true
			}
		}
	}
	return false
}

// mount puts a flow on a lane, or with nil back on its usual way.
func (c *Core) mount(now time.Time, r rider, lane *tunnel) {
	if b := c.bookings[c.rides[r]]; b != nil && b.until.Before(now.Add(handoverTime)) {
		b.until = now.Add(handoverTime)
	}
	if delete(c.rides, r); lane != nil {
		c.rides[r] = lane
	}
	c.nextRound = now.Add(settleTime)
	switch {
	case r.reply:
		c.updateFlows(c.agents[r.Gateway], c.alignReply(nil, r.flow))
	case lane == nil && r.InMesh():
		r.Path = 0
		c.updateFlows(r.ingress, []api.Flow{r.Flow})
	default:
		c.alignFlow(r.ingress, r.flow)
	}
}

// sound holds a flow's lane against the topology and the probes as they are now.
func (c *Core) sound(r rider, lane *tunnel) bool {
	if slices.ContainsFunc(lane.fixed, c.cannotRelay) || lane.current != nil && lane.current.silent {
		return false
	}
	dst := []netip.Addr{lane.exit}
	if r.InMesh() {
		dst = c.view.homes(r.Key.Dst)
	}
	if len(dst) != 1 || c.critical(lane.entry, dst[0]) || !c.view.graph.Delivers(lane.fixed, dst[0]) {
		return false
	}
	if c.blindFor > 0 && lane.exit != dst[0] {
		return false // the view may be out of date, and such a lane a loop by now
	}
	if len(c.cfg.Avoid) == 0 {
		return true
	}
	_, clean := c.walk(slices.Compact(slices.Concat(lane.fixed, dst)))
	return clean
}

// checkRides takes flows off the lanes that are no longer sound.
func (c *Core) checkRides(now time.Time) {
	type question struct {
		lane *tunnel
		dst  netip.Addr
	}
	answers := map[question]bool{}
	var unsound []rider
	for r, lane := range c.rides {
		// Many flows share a lane and a destination.
		q := question{lane: lane}
		if r.InMesh() {
			q.dst = r.Key.Dst
		}
		sound, known := answers[q]
		if !known {
			sound = c.sound(r, lane)
			answers[q] = sound
		}
		if !sound {
			unsound = append(unsound, r)
		}
	}
	slices.SortFunc(unsound, rider.compare)
	for _, r := range unsound {
		if lane := c.rides[r]; lane.current != nil && lane.current.silent {
			c.shun(now, lane)
		}
		c.mount(now, r, nil)
	}
}

// finishMoves moves the flows whose lane has answered, and gives up on lanes that do not.
func (c *Core) finishMoves(now time.Time) {
	for _, r := range slices.SortedFunc(maps.Keys(c.moves), rider.compare) {
		switch lane := c.moves[r]; {
		case lane.current != nil && lane.current.silent, !now.Before(c.bookings[lane].until):
			c.shun(now, lane)
		case !c.sound(r, lane):
		case lane.current != nil && lane.current.answers:
			c.mount(now, r, lane)
			c.event(c.whyMoved(r)+": "+r.key().String()+" goes by "+lane.String(), lane.entry)
		default:
			continue
		}
		delete(c.moves, r)
	}
}

// shun keeps new lanes from the routers of one that does not work. Which leg
// is at fault is not known. With a waypoint, the exit is given the benefit of the doubt.
func (c *Core) shun(now time.Time, lane *tunnel) {
	for _, hop := range lane.fixed[1:max(len(lane.fixed)-1, 2)] {
		if c.shunned[hop].IsZero() {
			c.event("a path does not answer probes, and its waypoints get a rest: "+lane.String(), lane.entry)
		}
		c.shunned[hop] = now.Add(shunTime)
	}
}

// releaseLanes gives up the lanes that no flow rides or waits for.
func (c *Core) releaseLanes(now time.Time) {
	used := map[*tunnel]bool{}
	for _, riders := range []map[rider]*tunnel{c.rides, c.moves} {
		for _, lane := range riders {
			used[lane] = true
		}
	}
	for lane, b := range c.bookings {
		if !used[lane] && !now.Before(b.until) {
			delete(c.bookings, lane)
			lane.booked, c.due[lane.ends] = false, true
		}
	}
	maps.DeleteFunc(c.shunned, func(_ netip.Addr, until time.Time) bool { return !now.Before(until) })
}

func (r rider) key() api.FlowKey {
	if r.reply {
		return r.Key.Reverse()
	}
	return r.Key
}
