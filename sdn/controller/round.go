package controller

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

// Round is one decision on which flows move. In a large mesh that takes longer
// than a first packet can wait, so it has its own copy of all that it reads.
type Round struct {
	network   path.Network
	policy    path.Policy
	sightings []sighting
	balances  bool
	mesh      meshRouting
	epoch     int
	failure   error // of the link cost
}

// sighting is a flow as one router counts it.
type sighting struct {
	rider   // what it points to is the core's: Run must not read that
	selects api.FlowKey
	demand  path.Demand
	riding  bool
	routing path.Routing // its own, if it has one
	// crowded says that it rides, and that the model has its way overloaded.
	crowded bool
	// client is the router at which the flow's source is at home, if that is known.
	client netip.Addr
	chosen []netip.Addr // nil for its usual way
}

// Run decides. It may be called on any goroutine; then give the round to Core.Balanced.
func (r *Round) Run() {
	// Every SDN router on a flow's way counts it. It is one demand, and only the
	// first of them may steer it: two could send it round in a circle.
	slices.SortFunc(r.sightings, func(a, b sighting) int {
		if c := a.selects.Compare(b.selects); c != 0 {
			return c
		}
		return cmp.Or(cmp.Compare(r.precedence(b), r.precedence(a)), a.demand.From.Compare(b.demand.From))
	})
	var first []*sighting
	var demands, approaches []path.Demand
	for i := range r.sightings {
		s := &r.sightings[i]
		if i > 0 && s.selects == r.sightings[i-1].selects {
			continue
		}
		first, demands = append(first, s), append(demands, s.demand)
		// The legacy routers between the client and its ingress carry it too.
		approach := path.Demand{From: s.client, To: s.demand.From, Rate: s.demand.Rate, Fixed: true}
		if s.reply {
			approach.From, approach.To = s.demand.To, s.client
		}
		if s.client.IsValid() && approach.From != approach.To {
			approaches = append(approaches, approach)
		}
	}
	demands = append(demands, approaches...)
	if slices.ContainsFunc(first, func(s *sighting) bool { return s.riding }) {
		for i, peak := range path.Utilisation(r.network, demands)[:len(first)] {
			first[i].crowded = first[i].riding && peak > 1
		}
	}
	r.choose(first, demands)
}

// precedence is highest for the router that steers a flow, and then for the farthest upstream.
func (r *Round) precedence(s sighting) uint64 {
	switch {
	case s.demand.Tunnelled:
		return math.MaxUint64
	case s.riding:
		return math.MaxUint64 - 1
	}
	cost, _ := r.network.Graph.Cost(s.demand.From, s.demand.To)
	return cost
}
