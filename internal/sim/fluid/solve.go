package fluid

import (
	"maps"
	"math"
	"slices"
)

// The solver stops when its two bounds are this close, or after so many rounds.
const (
	wantedGap   = 0.002
	solveRounds = 120
	sweeps      = 12 // over the demands, in a round
)

// Bound solves the multi-commodity flow. The result is a true bound however
// well it converged: only its tightness depends on that.
func (n *Network) Bound(demands []Demand) Bound {
	return newSolver(n, demands).solve(func(prices []float64) []priced { return n.cheapest(demands, prices) })
}

// BoundOn is Bound with each demand held to one route, or to none if that is
// nil. It shows what refusing traffic at its source gains with no steering.
func (n *Network) BoundOn(demands []Demand, routes [][]int) Bound {
	fixed := make([]*column, len(routes))
	for i, route := range routes {
		if route != nil && len(n.hops(Flow{Route: route})) == len(route)-1 {
			fixed[i] = n.column(route)
		}
	}
	return newSolver(n, demands).solve(func(prices []float64) []priced {
		found := slices.Repeat([]priced{{price: math.Inf(1)}}, len(routes))
		for i, c := range fixed {
			if c != nil {
				found[i] = priced{c.route, c.price(func(channel int) float64 { return prices[channel] })}
			}
		}
		return found
	})
}

// solver is the method of multipliers, with routes added as prices call for them.
type solver struct {
	net     *Network
	demands []Demand
	// columns has each demand's routes. The first is empty: it holds what is refused.
	columns      [][]*column
	busy, prices []float64
	// stiffness is how much a price rises with a channel's overload.
	stiffness float64
}

// column is a route and the traffic on it.
type column struct {
	route []int
	uses  []use // sorted
	rate  float64
}

type use struct {
	channel int
	airtime float64
}

func (n *Network) column(route []int) *column {
	airtime := map[int]float64{}
	for _, h := range n.hops(Flow{Route: route}) {
		for _, channel := range n.heard[h.sender] {
			airtime[channel] += h.airtime
		}
	}
	c := &column{route: route}
	for _, channel := range slices.Sorted(maps.Keys(airtime)) {
		c.uses = append(c.uses, use{channel, airtime[channel]})
	}
	return c
}

// price is what a bit pays. One that is refused loses its whole worth.
func (c *column) price(of func(channel int) float64) float64 {
	if c.route == nil {
		return 1
	}
	total := 0.0
	for _, u := range c.uses {
		total += u.airtime * of(u.channel)
	}
	return total
}

func newSolver(n *Network, demands []Demand) *solver {
	s := &solver{net: n, demands: demands, busy: make([]float64, len(n.heard)), prices: make([]float64, len(n.heard))}
	for _, d := range demands {
		s.columns = append(s.columns, []*column{{rate: d.Rate}})
	}
	// A price is in bit/s, and at most what its channel can carry.
	var rates []float64
	for _, a := range n.arcs {
		rates = append(rates, 1/a.airtime)
	}
	if slices.Sort(rates); len(rates) > 0 {
		s.stiffness = rates[len(rates)/2] / 4
	}
	return s
}

func (s *solver) solve(cheapest func(prices []float64) []priced) Bound {
	best := Bound{Upper: math.Inf(1)}
	for range solveRounds {
		found := cheapest(s.prices)
		if upper := dual(s.demands, s.prices, found); upper < best.Upper {
			best.Upper, best.Prices = upper, slices.Clone(s.prices)
		}
		if best.Upper-best.Lower <= wantedGap*best.Upper {
			break
		}
		s.offer(found)
		for range sweeps {
			for _, columns := range s.columns {
				s.balance(columns)
			}
		}
		for channel := range s.prices {
			s.prices[channel] = s.price(channel)
		}
		if flows, total := s.feasible(); total > best.Lower {
			best.Flows, best.Lower = flows, total
		}
	}
	return best
}

// price is a channel's price at its present load.
func (s *solver) price(channel int) float64 {
	if p := s.prices[channel] + s.stiffness*(s.busy[channel]-1); p > 0 {
		return p
	}
	return 0
}

// offer adds the routes that are new, and forgets those that fell out of use.
func (s *solver) offer(found []priced) {
	for i, f := range found {
		wanted := func(c *column) bool { return slices.Equal(c.route, f.route) }
		s.columns[i] = slices.DeleteFunc(s.columns[i], func(c *column) bool { return c.route != nil && c.rate == 0 && !wanted(c) })
		if !slices.ContainsFunc(s.columns[i], wanted) {
			s.columns[i] = append(s.columns[i], s.net.column(f.route))
		}
	}
}

// balance moves a demand's traffic from its dearest route towards its cheapest.
func (s *solver) balance(columns []*column) {
	var cheap, dear *column
	low, high := math.Inf(1), math.Inf(-1)
	for _, c := range columns {
		p := c.price(s.price)
		if p < low {
			cheap, low = c, p
		}
		if p > high && c.rate > 0 {
			dear, high = c, p
		}
	}
	if high-low < 1e-6 {
		return
	}
	rate := s.step(difference(cheap.uses, dear.uses), high-low, dear.rate)
	s.load(dear, -rate)
	s.load(cheap, rate)
}

// step returns how much to move, up to limit, for a difference in price to vanish.
func (s *solver) step(change []use, gap, limit float64) float64 {
	rate := limit
	// Channels that are still free after a step do not resist a shorter one.
	for range 3 {
		closed := 0.0
		for _, u := range change {
			after := s.prices[u.channel] + s.stiffness*(s.busy[u.channel]+rate*u.airtime-1)
			closed += u.airtime * (max(after, 0) - s.price(u.channel))
		}
		if closed <= gap*1.001 {
			break
		}
		rate *= gap / closed
	}
	return rate
}

// difference returns a less b.
func difference(a, b []use) []use {
	d := make([]use, 0, len(a)+len(b))
	for len(a)+len(b) > 0 {
		switch {
		case len(b) == 0 || len(a) > 0 && a[0].channel < b[0].channel:
			d, a = append(d, a[0]), a[1:]
		case len(a) == 0 || b[0].channel < a[0].channel:
			d, b = append(d, use{b[0].channel, -b[0].airtime}), b[1:]
		default:
			d, a, b = append(d, use{a[0].channel, a[0].airtime - b[0].airtime}), a[1:], b[1:]
		}
	}
	return d
}

func (s *solver) load(c *column, rate float64) {
	c.rate += rate
	for _, u := range c.uses {
		s.busy[u.channel] += rate * u.airtime
	}
}

// feasible scales each route down by the worst overload that it meets.
func (s *solver) feasible() (flows []Flow, total float64) {
	for _, columns := range s.columns {
		for _, c := range columns[1:] {
			worst := 1.0
			for _, u := range c.uses {
				worst = max(worst, s.busy[u.channel])
			}
			if c.rate > 0 {
				flows = append(flows, Flow{Rate: c.rate / worst, Route: c.route})
				total += c.rate / worst
			}
		}
	}
	return flows, total
}
