package gateway

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	// recentLife is the time constant with which a new flow passes from Recent
	// into its gateway's load. Gateways smooth their load by as much.
	recentLife = 5 * time.Second
	// leastFree is the share of a full uplink that a new flow is taken to win.
	leastFree = 0.25
	// tolerance is by what factor a gateway must be worse than the best to lose
	// its turn. Loads arrive late and at different times, so less means nothing.
	tolerance = 2
	// assumedCapacity stands in if no gateway's capacity is known, in bit/s.
	assumedCapacity = 10e6
	// defaultLinkRate is taken for a loss-free hop of the mesh, in bit/s.
	defaultLinkRate = 20e6
)

// Age tells the chooser that time has passed.
func (c *Chooser) Age(d time.Duration) {
	kept := math.Exp(-d.Seconds() / recentLife.Seconds())
	for addr := range c.recent {
		c.recent[addr] *= kept
	}
}

// leastLoaded selects the candidates that are nearly as cheap as the best. The
// cost is the time that a bit of the new flow takes: on its share of the
// uplink's free capacity, and on the air of each hop.
func (c *Chooser) leastLoaded(candidates []Candidate) []bool {
	usualCapacity := cmp.Or(mean(candidates, func(g Candidate) (float64, bool) { return float64(g.Capacity), g.Capacity > 0 }), assumedCapacity)
	usualUse := mean(candidates, func(g Candidate) (float64, bool) { return g.use(usualCapacity), g.Measured })
	costs := make([]float64, len(candidates))
	for i, g := range candidates {
		use := usualUse
		if g.Measured {
			use = g.use(usualCapacity)
		}
		free := cmp.Or(float64(g.Capacity), usualCapacity) * max(1-use, leastFree)
		costs[i] = (1+g.Recent)/free + g.ETX/cmp.Or(c.LinkRate, defaultLinkRate)
	}
	limit := tolerance * slices.Min(costs)
	selected := make([]bool, len(costs))
	for i, cost := range costs {
		selected[i] = cost <= limit
	}
	return selected
}

// use is the share taken of the fuller direction: nobody knows yet which way a new flow will send.
func (g Candidate) use(usualCapacity float64) float64 {
	down := cmp.Or(float64(g.Capacity), usualCapacity)
	return min(max(float64(g.Load)/down, float64(g.UpLoad)/cmp.Or(float64(g.UpCapacity), down)), 1)
}

// mean returns zero if no value is known.
func mean(candidates []Candidate, of func(Candidate) (value float64, known bool)) float64 {
	var sum, n float64
	for _, g := range candidates {
		if value, known := of(g); known {
			sum, n = sum+value, n+1
		}
	}
	return sum / max(n, 1)
}
