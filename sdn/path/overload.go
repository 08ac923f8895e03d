package path

import (
	"math/rand/v2"
	"slices"
)

// Moving one flow at a time gets stuck in an overloaded mesh: a flow's way out
// is blocked by others that are content where they are. So there the flows
// negotiate. Round after round each takes its cheapest path, while a resource
// that stays overloaded charges a rising toll. The best round is kept.
const (
	maxRounds = 20
	// patience is how many rounds may pass with no new best.
	patience = 8
	// tollRise is what a round adds to a toll for each unit of overload, up to one.
	tollRise = 10
	// tightThreshold replaces the policy's meanwhile: room to spare is a luxury.
	tightThreshold = 0.9
	// worthReshuffle is the share of the moved flows' rate that the mesh must gain.
	worthReshuffle = 0.005
	// maxShakes is how often the best paths are upset, in search of better ones nearby.
	maxShakes = 8
)

// settle goes on until neither way of moving flows finds a gain, so that the
// next call leaves them where they are.
func (b *balancer) settle() {
	b.improve()
	for pass := 0; pass < maxPasses && b.negotiate(); pass++ {
		b.improve()
	}
}

// negotiate reports whether it moved a flow.
func (b *balancer) negotiate() bool {
	if !b.overloaded() {
		return false
	}
	flows := b.movable()
	start, before := pathsOf(flows), b.carried()
	b.tolls = make([]float64, len(b.busy))
	b.moveAll(flows, b.bestRound(flows, before))
	b.polish(flows)
	b.shake(flows)
	b.tolls = nil
	b.polish(flows)
	moved := 0.0
	for i, f := range flows {
		if !slices.Equal(f.hops, start[i]) {
			moved += f.Rate
		}
	}
	if b.carried() <= before+worthReshuffle*moved {
		b.moveAll(flows, start)
		return false
	}
	return true
}

func (b *balancer) overloaded() bool {
	return slices.ContainsFunc(b.busy, func(busy float64) bool { return busy > 1 })
}

// bestRound returns the paths that carry most, if more than the present ones do.
func (b *balancer) bestRound(flows []*flow, most float64) [][]int {
	defer func(threshold float64) { b.policy.Threshold = threshold }(b.policy.Threshold)
	b.policy.Threshold = max(b.policy.Threshold, tightThreshold)
	best, bestAt := pathsOf(flows), 0
	for round := 0; round < maxRounds && round <= bestAt+patience && b.overloaded(); round++ {
		for r, busy := range b.busy {
			b.tolls[r] = max(b.tolls[r]+tollRise*min(busy-1, 1), 0)
		}
		b.force(flows)
		if now := b.carried(); now > most {
			best, most, bestAt = pathsOf(flows), now, round
		}
	}
	return best
}

// force puts each flow that is steered or squeezed on its cheapest path, whatever then arrives.
func (b *balancer) force(flows []*flow) {
	for _, f := range flows {
		if (f.hops != nil || b.peak(f.uses) > b.policy.Threshold) && b.maySearch() {
			b.move(f, b.search(f))
		}
	}
}

// shake leaves a local optimum: it forces the flows apart under random tolls,
// polishes that, and keeps the best. Each turn tries other tolls.
func (b *balancer) shake(flows []*flow) {
	rng := rand.New(rand.NewPCG(uint64(b.policy.Turn), 0))
	best, most := pathsOf(flows), b.carried()
	for shakes := 0; shakes < maxShakes && b.overloaded() && !b.exhausted(); shakes++ {
		for r, busy := range b.busy {
			if b.tolls[r] = 0; busy > tightThreshold {
				b.tolls[r] = tollRise * rng.ExpFloat64()
			}
		}
		b.force(flows)
		b.polish(flows)
		if now := b.carried(); now > most {
			best, most = pathsOf(flows), now
		} else {
			b.moveAll(flows, best)
		}
	}
}

// polish keeps each single move by which more arrives.
func (b *balancer) polish(flows []*flow) {
	most := b.carried()
	for _, f := range flows {
		if f.hops == nil && b.peak(f.uses) <= 1 || !b.maySearch() {
			continue
		}
		for _, hops := range [][]int{b.search(f), nil} {
			old := f.hops
			if slices.Equal(hops, old) {
				continue
			}
			b.move(f, hops)
			if now := b.carried(); now > most || now == most && hops == nil {
				most = now
			} else {
				b.move(f, old)
			}
		}
	}
}

func pathsOf(flows []*flow) [][]int {
	paths := make([][]int, len(flows))
	for i, f := range flows {
		paths[i] = f.hops
	}
	return paths
}

func (b *balancer) moveAll(flows []*flow, paths [][]int) {
	for i, f := range flows {
		b.move(f, paths[i])
	}
}

// maySearch counts a search, unless the policy's bound is reached.
func (b *balancer) maySearch() bool {
	if b.exhausted() {
		return false
	}
	b.searches++
	return true
}

func (b *balancer) exhausted() bool {
	return b.policy.MaxSearches > 0 && b.searches >= b.policy.MaxSearches
}

// Utilisation returns, for each demand on the path that it has, how busy the
// busiest resource is that it needs. Above 1, the model expects it to lose packets.
func Utilisation(net Network, demands []Demand) []float64 {
	b := newBalancer(net, demands, DefaultPolicy)
	for i := range b.flows {
		b.resume(&b.flows[i])
	}
	b.inferLoad()
	peaks := make([]float64, len(demands))
	for i, f := range b.flows {
		peaks[i] = b.peak(f.uses)
	}
	return peaks
}
