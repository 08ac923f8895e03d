package controller

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/sdn/path"
)

func routingNames() []string { return namesOf(path.Routings()) }

func prepareRouting(name string) prepared {
	return changeRouting(func(m *meshRouting) { m.named = path.Routing(name) })
}

func prepareLinkCost(source string) (prepared, error) {
	if source == "" {
		return changeRouting(func(m *meshRouting) { m.cost = nil }), nil
	}
	evaluate, err := policy.Cost[policy.Link](source)
	cost := func(l path.LinkState) (float64, error) {
		cost, err := evaluate(policy.Link{
			From: l.From.String(), To: l.To.String(), ETX: l.ETX, Capacity: l.Capacity, Available: l.Available,
			Utilisation: l.Utilisation, Delay: inMilliseconds(l.Delay), Radio: l.Radio, Flows: l.Flows, Rate: l.Rate,
		})
		if err != nil {
			return 0, fmt.Errorf("for the link %v > %v: %w", l.From, l.To, err)
		}
		return cost, nil
	}
	return changeRouting(func(m *meshRouting) { m.cost = cost }), err
}

func inMilliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func changeRouting(edit func(*meshRouting)) prepared {
	return prepared{
		apply: func(c *Core) {
			edit(&c.routing.mesh)
			c.reroute()
		},
		try: func(c *Core, now time.Time) func() policy.Trial {
			round := c.newRound(now)
			if round == nil {
				return func() policy.Trial { return policy.Trial{} }
			}
			edit(&round.mesh)
			return round.trial
		},
	}
}

// trial runs a round whose decision is only reported.
func (r *Round) trial() (t policy.Trial) {
	r.Run()
	for i, s := range r.sightings {
		if !s.demand.Fixed && (i == 0 || s.selects != r.sightings[i-1].selects) {
			t.Add(s.selects, nameWay(s.demand.Hops), nameWay(s.chosen))
		}
	}
	switch {
	case r.failure != nil:
		t.Failure = r.failure.Error()
	case t.Flows > r.policy.MaxSearches:
		t.Note = fmt.Sprintf("a round decides for %d flows at most, so more may move in later ones", r.policy.MaxSearches)
	case r.mesh.cost != nil && r.mesh.named != "":
		t.Note = "the link cost goes before the routing policy"
	}
	return t
}

func nameWay(hops []netip.Addr) string {
	if hops == nil {
		return "OLSR's route"
	}
	return strings.TrimSpace(laneOf(hops).lane)
}
