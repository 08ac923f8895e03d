package controller

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

// leadTime is how long before a lease starts its path is installed.
const leadTime = 5 * time.Second

// Every lease may need a class.
const _ = uint(maxSourceClasses - api.MaxLeases)

// leasing is the core's state for leases. The store says which there are and
// what path each has. The core only carries that out, and says how it goes.
type leasing struct {
	all []*leased // the earliest to start first
	// byPair has the unicast leases between two addresses, in the order in which they win a flow.
	byPair map[[2]netip.Addr][]*leased
	// flows are the routers' flows between such addresses, either way.
	flows map[rider]bool
	// held are those inside the mesh whose path a lease decides.
	held  map[rider]bool
	usage map[string]*usage // by application

	nextReview time.Time
	reviews    int
	epoch      int // of the routing, at the last review

	// shown is replaced when it changes, and never written to.
	shown    []api.Lease
	revision int
}

// leased is a lease, and how it fares.
type leased struct {
	lease.Record
	inForce bool
	ranked  bool // the routers have been sent its class
	// seen is one of its flows to or from the Internet, whose gateway it follows.
	seen rider
	// waiting is since when its path has not answered.
	waiting time.Time
	// giveUp is when it is moved from a path that is in trouble, and zero while that is not.
	giveUp  time.Time
	crowded bool // as the last review found
}

func pairOf(k api.FlowKey) [2]netip.Addr { return [2]netip.Addr{k.Src, k.Dst} }

func (c *Core) readLeases(now time.Time, before *store.Content) {
	if !lease.Table.Changed(before, c.stored) {
		return
	}
	s, old := &c.leasing, map[string]*leased{}
	for _, l := range s.all {
		old[l.ID] = l
	}
	s.all = nil
	for _, r := range lease.All(c.stored, now) {
		l := cmp.Or(old[r.ID], &leased{})
		if !slices.Equal(l.Hops, r.Hops) {
			l.waiting, l.giveUp, l.crowded = time.Time{}, time.Time{}, false
		}
		l.Record, s.all = r, append(s.all, l)
	}
	if s.index() {
		for _, a := range c.agents {
			for _, f := range a.flows {
				c.noteLeased(a, f)
			}
		}
	}
	c.followLeases(now)
}

// index makes byPair anew, and reports whether it has gained a pair.
func (s *leasing) index() (grown bool) {
	before := s.byPair
	s.byPair = map[[2]netip.Addr][]*leased{}
	for _, l := range s.all {
		if pair := pairOf(l.Key()); !l.Multicast() {
			s.byPair[pair], grown = append(s.byPair[pair], l), grown || before[pair] == nil
		}
	}
	for _, rivals := range s.byPair {
		slices.SortStableFunc(rivals, func(a, b *leased) int { return cmp.Compare(b.rank(), a.rank()) })
	}
	return grown
}

// rank is the same for all UDP leases, so that the earliest leads those that share its path.
func (l *leased) rank() int {
	if l.Proto == "udp" {
		return 1
	}
	return l.Narrowness()
}

// noteLeased remembers a router's flow if a lease may concern it.
func (c *Core) noteLeased(a *agent, f *flow) {
	s := &c.leasing
	if s.byPair[pairOf(f.Key)] == nil && s.byPair[pairOf(f.Key.Reverse())] == nil {
		return
	}
	if s.flows == nil {
		s.flows = map[rider]bool{}
	}
	s.flows[rider{f, a, false}], c.recheck = true, true
}

// leaseOf returns the lease that decides the path of a router's flow, or nil.
func (c *Core) leaseOf(key api.FlowKey) *leased {
	for _, l := range c.leasing.byPair[pairOf(key)] {
		if l.inForce && l.Carries(key) {
			return l
		}
	}
	return nil
}

// routingOf returns the policy that one flow has asked for, if any.
func (c *Core) routingOf(key api.FlowKey) path.Routing {
	if l := c.leaseOf(key); l != nil {
		return path.Routing(l.Routing)
	}
	return ""
}

// sweepLeases has the leases looked at, since one may have started or expired.
func (c *Core) sweepLeases(now time.Time) {
	if len(c.leasing.all) > 0 {
		c.recheck = true
	}
	c.meterLeases(now)
}

// followLeases moves the paths, flows, trees and classes to what the leases ask for now.
func (c *Core) followLeases(now time.Time) {
	s := &c.leasing
	if len(s.all)+len(s.shown) == 0 {
		return
	}
	for _, l := range s.all {
		l.inForce = l.InForce(now)
	}
	if expired := func(l *leased) bool { return !now.Before(l.Expires) }; slices.ContainsFunc(s.all, expired) {
		s.all = slices.DeleteFunc(s.all, expired)
		s.index()
	}
	c.rankLeases(now)
	c.streamLeases()
	lanes, troubles := map[*leased]*tunnel{}, map[*leased]string{}
	for _, l := range s.all {
		if l.Hops == nil || !now.Add(leadTime).After(l.Start) || !c.insideMesh(l.Record) {
			l.waiting, l.giveUp = time.Time{}, time.Time{}
			continue
		}
		if lanes[l], troubles[l] = c.keepLane(now, l); troubles[l] == "" {
			l.giveUp = time.Time{}
		} else if l.giveUp.IsZero() {
			l.giveUp = now.Add(c.patienceWith(l.Hops))
		}
	}
	c.steerLeased(now, lanes)
	var shown []api.Lease
	for _, l := range s.all {
		shown = append(shown, c.describe(now, l, troubles[l]))
	}
	if !reflect.DeepEqual(shown, s.shown) {
		s.shown, s.revision = shown, s.revision+1
	}
}

// patienceWith is longer for a router that has not been heard from at all, as after a restart of the controller.
func (c *Core) patienceWith(hops []netip.Addr) time.Duration {
	if slices.ContainsFunc(hops, func(hop netip.Addr) bool { return !c.isMember(hop) }) {
		return sessionGrace
	}
	return troublePatience
}

// rankLeases gives the routers a class for each lease but the ordinary ones,
// which are left to the standing classes unless they are an exception to a wider lease.
func (c *Core) rankLeases(now time.Time) {
	ranked := slices.DeleteFunc(slices.Clone(c.leasing.all), func(l *leased) bool {
		wider := func(o *leased) bool { return o.inForce && o.Owner == l.Owner && o.Narrowness() < l.Narrowness() }
		plain := api.Priority(l.Priority) == api.Ordinary && !slices.ContainsFunc(c.leasing.byPair[pairOf(l.Key())], wider)
		return !l.inForce || plain || c.demoted(now, l)
	})
	// A class also selects replies, so of two directions the higher priority is first.
	slices.SortStableFunc(ranked, func(a, b *leased) int {
		return cmp.Or(cmp.Compare(b.Narrowness(), a.Narrowness()), cmp.Compare(a.Level(), b.Level()))
	})
	var classes []api.Class
	for _, l := range ranked {
		classes = append(classes, api.ClassOf(l.Key(), api.Priority(l.Priority)))
	}
	_ = c.setClasses(leaseClasses, classes) // they were checked and counted before they were stored
	for _, l := range c.leasing.all {
		l.ranked = l.inForce && (l.ranked || !c.ranking.changed)
	}
}

// keepLane has a lease's path stand ready. It returns that once it answers, or else what is wrong, if anything is yet.
func (c *Core) keepLane(now time.Time, l *leased) (ready *tunnel, trouble string) {
	const meanwhile = ", so it follows OLSR until it has another"
	if i := slices.IndexFunc(l.Hops, c.cannotRelay); i >= 0 {
		l.waiting = time.Time{}
		return nil, fmt.Sprintf("%v on its path has no session with the controller"+meanwhile, l.Hops[i])
	}
	probe := rider{flow: &flow{Flow: api.Flow{Key: l.Key()}}}
	if !c.sound(probe, &tunnel{ends: laneOf(l.Hops), fixed: l.Hops}) {
		l.waiting = time.Time{}
		return nil, "its path no longer fits the topology" + meanwhile
	}
	lane := c.lane(l.Hops)
	if c.bookings[lane] == nil {
		lane.booked, c.bookings[lane] = true, &booking{}
	}
	c.bookings[lane].until = now.Add(proofTime)
	if lane.current != nil && lane.current.answers {
		l.waiting = time.Time{}
		return lane, ""
	}
	l.waiting = cmp.Or(l.waiting, now)
	if lane.current != nil && lane.current.silent || now.Sub(l.waiting) >= proofTime {
		c.shun(now, lane)
		return nil, "its path does not answer probes" + meanwhile
	}
	return nil, ""
}

// steerLeased puts the flows inside the mesh on their leases' paths. Those to and
// from the Internet are left to the rounds, since their gateway is not the lease's to choose.
func (c *Core) steerLeased(now time.Time, lanes map[*leased]*tunnel) {
	s, before, nextRound := &c.leasing, c.leasing.held, c.nextRound
	s.held = map[rider]bool{}
	maps.DeleteFunc(s.flows, func(r rider, _ bool) bool { return r.ingress.flows[r.Key] != r.flow })
	for _, l := range s.all {
		l.seen = rider{}
	}
	for _, r := range slices.SortedFunc(maps.Keys(s.flows), rider.compare) {
		if !r.InMesh() {
			c.followGateway(r)
			c.followGateway(rider{r.flow, r.ingress, true})
			continue
		}
		l := c.leaseOf(r.Key)
		if l != nil {
			s.held[r] = true
			delete(c.moves, r)
		}
		lane := lanes[l]
		if lane != nil && (lane.entry != r.ingress.addr || c.rides[r] != lane && c.contested(r)) {
			lane = nil
		}
		// While its new path is being proven, a flow keeps the one that it has.
		proving := l != nil && !l.waiting.IsZero() && l.giveUp.IsZero()
		if (l != nil || before[r]) && !proving && c.rides[r] != lane {
			c.mount(now, r, lane)
		}
	}
	maps.DeleteFunc(s.flows, func(r rider, _ bool) bool {
		return s.byPair[pairOf(r.Key)] == nil && s.byPair[pairOf(r.Key.Reverse())] == nil
	})
	c.nextRound = nextRound // or a lease with many connections would put the rounds off for ever
}

func (c *Core) followGateway(r rider) {
	if l := c.leaseOf(r.key()); l != nil && (l.seen.flow == nil || l.seen.tunnel == nil && r.tunnel != nil) {
		l.seen = r
	}
}

func (c *Core) describe(now time.Time, l *leased, trouble string) api.Lease {
	shown := api.Lease{ID: l.ID, Owner: l.Owner, LeaseRequest: l.LeaseRequest, Expires: l.Expires, State: api.Active}
	if l.Multicast() {
		c.describeStream(l, &shown)
	} else if way, err := c.wayOf(l); err != nil {
		shown.Reason = err.Error()
	} else if shown.Path = c.routersOn(way.demands[0], trouble == ""); !slices.ContainsFunc(shown.Path, c.isMember) {
		shown.Reason = "no SDN router is on its way, so nothing gives it a path or a priority"
	}
	shown.Reason = cmp.Or(shown.Reason, trouble)
	switch {
	case !l.inForce:
		shown.State, shown.Reason = api.Scheduled, ""
	case shown.Reason != "":
		shown.State = api.Degraded
	case c.demoted(now, l):
		shown.State, shown.Reason = api.Degraded, "its owner has sent more than its quota, so it has lost its priority for a while"
	case l.crowded:
		shown.State, shown.Reason = api.Degraded, "a link on its path now carries less than the flows on it have reserved"
	case !l.ranked || !l.waiting.IsZero():
		shown.State = api.Pending
	}
	return shown
}

// routersOn lists every router that a demand crosses, by its hops or else by OLSR.
func (c *Core) routersOn(d path.Demand, byHops bool) []netip.Addr {
	from, to := []netip.Addr{d.From}, []netip.Addr{d.To}
	if byHops {
		if route := routeThrough(c.view.graph, slices.Concat(from, d.Hops, to)); route != nil {
			return route
		}
	}
	return routeThrough(c.view.graph, slices.Concat(from, to))
}
