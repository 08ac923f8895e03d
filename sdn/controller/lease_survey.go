package controller

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

const (
	// reservable is the share of a link that leases may take. The rest is for the mesh's own traffic and everyone else's.
	reservable = 0.8
	// maxPeaks bounds the work of one admission. With more, all leases in its time are counted together.
	maxPeaks = 8

	reviewInterval = 10 * time.Second
	// troublePatience lets a router reconnect before a lease is moved from it. Meanwhile its packets follow OLSR.
	troublePatience = 3 * time.Second
	maxReviewMoves  = 16
)

// survey is a copy of all that decides a lease's path, since that takes longer than the core may.
type survey struct {
	now time.Time
	// live has the traffic, by which paths are chosen. Whether there is room is asked of bare,
	// which has only what may be reserved: a download must not keep out the call that it will yield to.
	live, bare path.Network
	uplinks    map[uplink]float64 // what may be reserved; zero if not known
	mesh       meshRouting
	policy     path.Policy
	// traffic is the flows that have no lease, and rates what each lease's carry.
	traffic []sighting
	rates   map[string]float64
	leases  []leaseWay
	// troubled has the leases whose path is in trouble, as true once that has lasted too long.
	troubled map[string]bool
}

func (c *Core) survey(now time.Time) *survey {
	s := &survey{
		now: now, live: c.network(now), mesh: c.routing.mesh, policy: path.DefaultPolicy,
		uplinks: map[uplink]float64{}, rates: map[string]float64{}, troubled: map[string]bool{},
	}
	limit, medium := math.Inf(1), s.live.Medium
	if c.cfg.Balance == nil && c.cfg.Priorities.LinkRate > 0 {
		limit = float64(c.cfg.Priorities.LinkRate)
	}
	s.bare = s.live
	s.bare.Probes, s.bare.Medium = nil, func(from, to netip.Addr) path.Medium {
		m := medium(from, to)
		return path.Medium{Capacity: min(m.Capacity, limit) * reservable, Delay: m.Delay, Radio: m.Radio}
	}
	for _, gw := range c.view.gateways {
		down, up := c.uplinkRates(gw)
		s.uplinks[uplink{to: gw}], s.uplinks[uplink{from: gw}] = float64(down)*reservable, float64(up)*reservable
	}
	// Every SDN router on a flow's way counts it, and the first knows best where it goes.
	first, order := map[api.FlowKey]sighting{}, Round{network: s.live}
	for _, seen := range c.sightings() {
		other, known := first[seen.selects]
		if !known || cmp.Or(cmp.Compare(order.precedence(seen), order.precedence(other)), other.demand.From.Compare(seen.demand.From)) > 0 {
			first[seen.selects] = seen
		}
	}
	for _, key := range sortedKeys(first) {
		if l := c.leaseOf(key); l != nil {
			s.rates[l.ID] += first[key].demand.Rate
		} else {
			s.traffic = append(s.traffic, first[key])
		}
	}
	for _, l := range c.leasing.all {
		if w, _ := c.wayOf(l); w.demands != nil { // a tree may reach some of its receivers
			s.leases = append(s.leases, w)
		}
		if !l.giveUp.IsZero() {
			s.troubled[l.ID] = l.wantsAnotherPath(now)
		}
	}
	s.policy.Turn, s.policy.MaxSearches = c.leasing.reviews, max(roundWork/(len(first)+len(c.view.routers)+1), minSearches)
	return s
}

// uplinkRates takes an uplink to be as fast upward as downward, unless its gateway says otherwise.
func (c *Core) uplinkRates(gw netip.Addr) (down, up uint64) {
	var u api.Uplink
	if a := c.agents[gw]; a != nil {
		u = a.uplink
	}
	within := func(rate, limit uint64) uint64 { return min(cmp.Or(rate, limit), cmp.Or(limit, rate)) }
	return within(c.capacity(gw), u.Cap), within(cmp.Or(u.UpCapacity, c.capacity(gw)), u.UpCap)
}

func (l *leased) wantsAnotherPath(now time.Time) bool {
	return !l.giveUp.IsZero() && !now.Before(l.giveUp)
}

// reviewLeases returns a survey if the leases' paths are due to be looked at, and else nil.
func (c *Core) reviewLeases(now time.Time) *survey {
	s := &c.leasing
	due := !now.Before(s.nextReview) || s.epoch != c.routing.epoch ||
		slices.ContainsFunc(s.all, func(l *leased) bool { return l.wantsAnotherPath(now) })
	if !due || len(s.all) == 0 || len(c.view.routers) == 0 || c.blindFor > 0 {
		return nil
	}
	s.nextReview, s.epoch, s.reviews = now.Add(reviewInterval), c.routing.epoch, s.reviews+1
	return c.survey(now)
}

// reviewed notes which leases have too little room. Their new paths come by the store.
func (c *Core) reviewed(r review) {
	for _, l := range c.leasing.all {
		l.crowded = r.crowded[l.ID]
	}
	if len(r.moves) == maxReviewMoves {
		c.leasing.nextReview = time.Time{}
	}
	c.recheck = true
}

func (s *survey) routingOf(w leaseWay) meshRouting {
	if w.Routing != "" {
		return meshRouting{named: path.Routing(w.Routing)}
	}
	return s.mesh
}

// beside returns the other leases at each moment at which they may leave w the least room.
func (s *survey) beside(w leaseWay) (crowds [][]leaseWay) {
	others := slices.DeleteFunc(slices.Clone(s.leases), func(o leaseWay) bool { return o.ID == w.ID || !o.Meets(w.Record) })
	var records []lease.Record
	for _, o := range others {
		records = append(records, o.Record)
	}
	peaks := lease.Peaks(records, w.From(s.now), w.Expires)
	if len(peaks) > maxPeaks {
		return [][]leaseWay{others}
	}
	for _, at := range peaks {
		crowds = append(crowds, slices.DeleteFunc(slices.Clone(others), func(o leaseWay) bool { return !o.InForce(at) }))
	}
	return crowds
}

func demandsOf(ways []leaseWay) (demands []path.Demand) {
	for _, w := range ways {
		demands = append(demands, w.demands...)
	}
	return demands
}

// busyAs returns a lease's demands, at the rate that it really has if that is higher.
func (s *survey) busyAs(w leaseWay) []path.Demand {
	demands := slices.Clone(w.demands)
	for i := range demands {
		demands[i].Rate = max(demands[i].Rate, s.rates[w.ID])
	}
	return demands
}

// room returns nil if the lease fits on the path that it has, and else a refusal that names the bottleneck.
func (s *survey) room(w leaseWay) error {
	if w.Rate == 0 {
		return nil
	}
	free, at := math.Inf(1), rest.Bottleneck{}
	for _, crowd := range s.beside(w) {
		others := demandsOf(crowd)
		for _, d := range w.demands {
			d.Fixed = true
			if p, ok := path.Place(s.bare, others, d, path.ByOLSR); ok && p.Free < free {
				free, at.From, at.To = p.Free, p.Bottleneck.From, p.Bottleneck.To
			}
			others = append(others, d) // a tree's branches may take the same air
		}
		if left := s.uplinks[w.uplink]; left > 0 {
			for _, o := range crowd {
				if o.uplink == w.uplink {
					left -= float64(o.Rate)
				}
			}
			if left < free {
				free, at.From, at.To = max(left, 0), w.uplink.from, w.uplink.to
			}
		}
	}
	const rounding = 0.5 // bit/s
	if free+rounding >= float64(w.Rate) {
		return nil
	}
	where := "the link from " + at.From.String() + " to " + at.To.String()
	if !at.From.IsValid() || !at.To.IsValid() {
		where = "the uplink of " + cmp.Or(at.From, at.To).String()
	}
	at.Free = uint64(free + rounding)
	return &rest.Error{Code: rest.NoCapacity, Bottleneck: &at, Message: "the bottleneck is " + where + ": it has " +
		lease.RateText(float64(at.Free)) + " left to reserve, and the flow needs " + lease.RateText(float64(w.Rate))}
}

func (w leaseWay) by(hops []netip.Addr) leaseWay {
	d := w.demands[0]
	d.Hops, w.Hops = hops, hops
	w.demands = []path.Demand{d}
	return w
}

// leader returns the earliest other lease with which w must share its path.
func (s *survey) leader(w leaseWay) (leader leaseWay, found bool) {
	if i := slices.IndexFunc(s.leases, func(o leaseWay) bool { return w.SharesPath(o.Record) }); i >= 0 {
		return s.leases[i], true
	}
	return leader, false
}

// place finds a new lease's path. That is the one that its policy prefers as the
// traffic is, or failing room there, the one that it would prefer among the leases alone.
func (s *survey) place(w leaseWay) (hops []netip.Addr, err error) {
	if w.Multicast() || w.demands[0].Fixed {
		return nil, s.room(w)
	}
	if leader, found := s.leader(w); found {
		return leader.Hops, s.room(w.by(leader.Hops))
	}
	crowd := slices.MaxFunc(s.beside(w), func(a, b []leaseWay) int { return cmp.Compare(len(a), len(b)) })
	var busy, own []path.Demand
	for _, o := range crowd {
		busy = append(busy, s.busyAs(o)...)
	}
	for _, seen := range s.traffic {
		if w.Carries(seen.selects) {
			own = append(own, seen.demand)
		} else {
			busy = append(busy, seen.demand)
		}
	}
	_ = s.routingOf(w).decide(func(m path.Metric) { // the rounds report a link cost that fails
		hops = s.firstChoice(w.demands[0], own, busy, m)
		if err = s.room(w.by(hops)); err != nil {
			p, _ := path.Place(s.bare, demandsOf(crowd), w.demands[0], m)
			hops, err = p.Hops, s.room(w.by(p.Hops))
		}
	})
	return hops, err
}

// firstChoice keeps traffic that has begun ahead of its lease from seeming to be in its own way.
func (s *survey) firstChoice(d path.Demand, own, others []path.Demand, by path.Metric) []netip.Addr {
	if len(own) == 0 {
		p, _ := path.Place(s.live, others, d, by)
		return p.Hops
	}
	var rate float64
	for _, o := range own {
		rate += o.Rate
	}
	d.Hops, d.Rate = own[0].Hops, max(d.Rate, rate)
	metrics := append(make([]path.Metric, len(others)), by)
	return path.Route(s.live, append(others, d), metrics, s.policy)[len(others)]
}

// review is what has become of the leases' paths.
type review struct {
	moves   map[string][]netip.Addr
	crowded map[string]bool
}

// review moves the leases whose path has failed, and those whose policy now clearly prefers one that has room.
func (s *survey) review() review {
	r := review{moves: map[string][]netip.Addr{}, crowded: map[string]bool{}}
	wanted := s.preferred()
	for i, w := range s.leases {
		hops, movable := wanted[w.ID]
		leader, follows := s.leader(w)
		if follows = follows && slices.IndexFunc(s.leases, func(o leaseWay) bool { return o.ID == leader.ID }) < i; follows {
			hops = leader.Hops
		}
		if movable && !slices.Equal(hops, w.Hops) && len(r.moves) < maxReviewMoves &&
			(follows || s.troubled[w.ID] || s.room(w.by(hops)) == nil) {
			r.moves[w.ID], s.leases[i] = hops, w.by(hops)
		}
	}
	current := slices.DeleteFunc(slices.Clone(s.leases), func(w leaseWay) bool { return !w.InForce(s.now) })
	peaks := path.Utilisation(s.bare, demandsOf(current))
	for _, w := range current {
		own := peaks[:len(w.demands)]
		peaks = peaks[len(own):]
		r.crowded[w.ID] = w.Rate > 0 && slices.ContainsFunc(own, func(peak float64) bool { return peak*reservable > 1 })
	}
	return r
}

// preferred returns the path that each running lease inside the mesh would take now.
func (s *survey) preferred() map[string][]netip.Addr {
	var demands []path.Demand
	for _, seen := range s.traffic {
		demands = append(demands, seen.demand)
	}
	var movable []leaseWay
	index := map[string]int{}
	for _, w := range s.leases {
		if !s.now.Add(leadTime).After(w.Start) {
			continue
		}
		own := s.busyAs(w)
		if givenUp, troubled := s.troubled[w.ID]; !w.Multicast() && w.uplink == (uplink{}) && givenUp == troubled {
			movable, index[w.ID] = append(movable, w), len(demands)
			if givenUp {
				own[0].Hops = nil
			}
		}
		demands = append(demands, own...)
	}
	wanted := map[string][]netip.Addr{}
	_ = s.mesh.decide(func(mesh path.Metric) {
		metrics := make([]path.Metric, len(demands))
		for _, w := range movable {
			if metrics[index[w.ID]] = mesh; w.Routing != "" {
				metrics[index[w.ID]] = path.Routing(w.Routing)
			}
		}
		routed := path.Route(s.live, demands, metrics, s.policy)
		for _, w := range movable {
			if wanted[w.ID] = routed[index[w.ID]]; w.demands[0].Fixed {
				wanted[w.ID] = nil
			}
		}
	})
	return wanted
}
