package planner

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/olsdn/olsdn/internal/sim/fluid"
)

// The effort spent on one step: so many sets of routers get an estimate, and the
// best of those are put to the controller's steering, until some prove to gain.
const (
	maxEstimates = 60
	minTrials    = 3
	maxTrials    = 10
)

// minGain is the share of the offered traffic below which a step is not worth a climb.
const minGain = 0.0005

// Plan is an order of upgrades.
type Plan struct {
	// Plain is the mesh with no SDN, and Today with the routers that have it already.
	Plain, Today fluid.Result
	Steps        []Step
	// Exhausted says that no further step was found to gain.
	Exhausted bool
	// Rest has the other legacy routers: first the waypoints of a mesh that is all
	// upgraded, then the ends of flows, then by how busy their air is.
	Rest  []int
	Bound fluid.Bound
}

// Step upgrades a few routers together. One alone seldom gains: a path needs a
// router to enter by and one to turn at.
type Step struct {
	Routers []int
	After   fluid.Result
}

// Make plans greedily: next, the step that gains most for each of its routers,
// until budget routers are spent. Every demand must be routable.
func Make(ctx context.Context, s Scenario, budget int) (Plan, error) {
	m := newModel(s)
	now := m.evaluate(with(m.legacy(), s.Upgraded))
	p := Plan{Plain: m.evaluate(m.legacy()).Result, Today: now.Result, Bound: m.net.Bound(s.Demands)}
	ideal := m.ideal()
	targets := m.targets(ideal, p.Bound)
	for budget > 0 {
		all := m.candidates(now, targets)
		fitting := slices.DeleteFunc(slices.Clone(all), func(c candidate) bool { return len(c.routers) > budget })
		routers, next := m.best(ctx, now, m.shortlist(now, fitting), budget)
		if err := ctx.Err(); err != nil {
			return Plan{}, err
		}
		if routers == nil {
			p.Exhausted = len(fitting) == len(all)
			break
		}
		now, budget = next, budget-len(routers)
		p.Steps = append(p.Steps, Step{routers, now.Result})
	}
	p.Rest = m.rest(now, ideal)
	return p, nil
}

// shortlist returns the candidates that are worth a trial, the most promising first.
func (m *model) shortlist(now state, all []candidate) []candidate {
	slices.SortStableFunc(all, byPromise)
	all = all[:min(len(all), maxEstimates)]
	for i, c := range all {
		paths := steering{}
		maps.Copy(paths, now.paths)
		maps.Copy(paths, c.paths)
		all[i].gain = m.net.Carry(m.flows(m.streams(with(now.sdn, c.routers)), paths)).Carried - now.Carried
	}
	slices.SortStableFunc(all, byPromise)
	return all[:min(len(all), maxTrials)]
}

func byPromise(a, b candidate) int {
	return cmp.Compare(b.gain/float64(len(b.routers)), a.gain/float64(len(a.routers)))
}

// best returns no routers if no candidate gains.
func (m *model) best(ctx context.Context, now state, candidates []candidate, budget int) (routers []int, after state) {
	most := 0.0
	for i, c := range candidates {
		if i >= minTrials && routers != nil || ctx.Err() != nil {
			break
		}
		tried, s := m.trial(now, c.routers, minGain*now.Offered)
		gain := s.Carried - now.Carried
		if each := gain / float64(len(tried)); gain >= minGain*now.Offered && each > most && len(tried) <= budget {
			routers, after, most = tried, s, each
		}
	}
	return routers, after
}

func (m *model) rest(now state, ideal steering) (routers []int) {
	turns, ends := make([]int, len(m.Addrs)), make([]float64, len(m.Addrs))
	for _, hops := range ideal {
		for _, r := range hops {
			turns[r]++
		}
	}
	for _, d := range m.Demands {
		if ends[d.To] += d.Rate; d.From != fluid.Internet {
			ends[d.From] += d.Rate
		}
	}
	for r, sdn := range now.sdn {
		if !sdn {
			routers = append(routers, r)
		}
	}
	slices.SortStableFunc(routers, func(a, b int) int {
		return cmp.Or(cmp.Compare(turns[b], turns[a]), cmp.Compare(ends[b], ends[a]), cmp.Compare(now.Busy[b], now.Busy[a]))
	})
	return routers
}
