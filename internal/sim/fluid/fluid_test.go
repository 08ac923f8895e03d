package fluid

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const mbit = 1e6

func links(cable bool, pairs ...[2]int) []Link {
	var all []Link
	for _, p := range pairs {
		all = append(all, Link{A: p[0], B: p[1], ETX: 1, Rate: 12 * mbit, Cable: cable})
	}
	return all
}

func near(got, want float64) bool { return math.Abs(got-want) <= 0.005*want }

func TestCarry(t *testing.T) {
	line := [][2]int{{0, 1}, {1, 2}, {2, 3}, {3, 4}}
	radios, cables := New(5, links(false, line...), nil), New(5, links(true, line...), []Uplink{{0, 2 * mbit}})
	flow := func(rate float64, route ...int) Flow { return Flow{Rate: rate * mbit, Route: route} }
	for name, c := range map[string]struct {
		net   *Network
		flows []Flow
		want  float64
	}{
		"one hop":                {radios, []Flow{flow(20, 0, 1)}, 12},
		"three radios take turn": {radios, []Flow{flow(4, 0, 1, 2, 3, 4)}, 4},
		// p = 1/(1+p) at both hops, so 12 p² arrives.
		"a late drop wastes airtime": {radios, []Flow{flow(12, 0, 1, 2)}, 12 * 0.381966},
		"neighbours share":           {radios, []Flow{flow(12, 1, 0), flow(12, 2, 3)}, 12},
		"distant radios do not":      {radios, []Flow{flow(12, 0, 1), flow(12, 4, 3)}, 24},
		"cables do not":              {cables, []Flow{flow(12, 0, 1, 2), flow(12, 2, 1, 0)}, 24},
		"retries cost":               {New(2, []Link{{0, 1, 3, 12 * mbit, false}}, nil), []Flow{flow(12, 0, 1)}, 4},
		"a tunnel costs":             {cables, []Flow{{Rate: 20 * mbit, Route: []int{0, 1}, Leave: 1}}, 11.6},
		"an uplink limits":           {cables, []Flow{flow(5, Internet, 0, 1)}, 2},
		"a missing link loses all":   {cables, []Flow{flow(5, 0, 1, 3)}, 0},
		"a stray flow takes room":    {cables, []Flow{flow(12, 0, 1), {Rate: 12 * mbit, Route: []int{0, 1}, Stray: true}}, 6},
	} {
		if got := c.net.Carry(c.flows).Carried; !near(got, c.want*mbit) {
			t.Errorf("%s: carried %.3f Mbit/s, want %.3f", name, got/mbit, c.want)
		}
	}
	// A packet takes 1 ms to send, and at half load waits as long again.
	for rate, want := range map[float64]time.Duration{6: 2 * time.Millisecond, 20: 51 * time.Millisecond} {
		if got := radios.Carry([]Flow{flow(rate, 0, 1)}).Delay; !near(got.Seconds(), want.Seconds()) {
			t.Errorf("at %v Mbit/s the delay is %v, want %v", rate, got, want)
		}
	}
}

func TestBoundOfKnownCases(t *testing.T) {
	diamond := [][2]int{{0, 1}, {1, 3}, {0, 2}, {2, 3}}
	heavy := []Demand{{0, 3, 100 * mbit}}
	for name, c := range map[string]struct {
		got  Bound
		want float64
	}{
		"two cables":               {New(4, links(true, diamond...), nil).Bound(heavy), 24},
		"held to one":              {New(4, links(true, diamond...), nil).BoundOn(heavy, [][]int{{0, 1, 3}}), 12},
		"the source hears both":    {New(4, links(false, diamond...), nil).Bound(heavy), 6},
		"no more than is asked":    {New(4, links(true, diamond...), nil).Bound([]Demand{{0, 3, mbit}}), 1},
		"nothing to an island":     {New(5, links(true, diamond...), nil).Bound([]Demand{{0, 4, mbit}}), 0},
		"from both uplinks":        {New(4, links(true, diamond...), []Uplink{{0, mbit}, {1, mbit}}).Bound([]Demand{{Internet, 3, 9 * mbit}}), 2},
		"the short flows are kept": {New(4, links(true, diamond[:2]...), nil).Bound([]Demand{{0, 3, 12 * mbit}, {0, 1, 12 * mbit}, {1, 3, 12 * mbit}}), 24},
	} {
		if !near(c.got.Upper, c.want*mbit) || !near(c.got.Lower, c.want*mbit) {
			t.Errorf("%s: between %.3f and %.3f Mbit/s, want %v", name, c.got.Lower/mbit, c.got.Upper/mbit, c.want)
		}
	}
}

func randomCase(rng *rand.Rand) (*Network, []Demand) {
	size := 4 + rng.IntN(20)
	var all []Link
	for i := 1; i < size; i++ {
		for _, j := range rng.Perm(i)[:min(i, 1+rng.IntN(2))] {
			all = append(all, Link{i, j, 1 + rng.ExpFloat64(), 10 * mbit, rng.IntN(3) == 0})
		}
	}
	var demands []Demand
	for range 1 + rng.IntN(8) {
		ends := rng.Perm(size)
		demands = append(demands, Demand{ends[0], ends[1], 4 * mbit * rng.Float64()})
	}
	return New(size, all, nil), demands
}

func randomPrices(rng *rand.Rand, n *Network) []float64 {
	prices := make([]float64, len(n.heard))
	for i := range prices {
		prices[i] = mbit * max(rng.NormFloat64(), 0)
	}
	return prices
}

func TestBoundIsTrueAndTight(t *testing.T) {
	for seed := range uint64(150) {
		rng := rand.New(rand.NewPCG(seed, 0))
		n, demands := randomCase(rng)
		b := n.Bound(demands)
		if slices.Min(b.Prices) < 0 || n.Certify(demands, b.Prices) != b.Upper {
			t.Fatalf("seed %d: the prices do not certify %v", seed, b.Upper)
		}
		if got := n.Carry(b.Flows); got.Loss() > 1e-6 || !near(got.Carried, b.Lower) {
			t.Fatalf("seed %d: the flows carry %v with loss %v, want %v", seed, got.Carried, got.Loss(), b.Lower)
		}
		if b.Lower < 0.98*b.Upper || b.Lower > b.Upper*(1+1e-9) {
			t.Errorf("seed %d: the optimum is between %v and %v", seed, b.Lower, b.Upper)
		}
		if other := n.Certify(demands, randomPrices(rng, n)); other < b.Lower*(1-1e-9) {
			t.Fatalf("seed %d: some prices certify %v, but %v fits", seed, other, b.Lower)
		}
		var flows []Flow
		for i, p := range n.cheapest(demands, randomPrices(rng, n)) {
			flows = append(flows, Flow{Rate: demands[i].Rate, Route: p.route})
		}
		if got := n.Carry(flows).Carried; got > b.Upper*1.0001 {
			t.Fatalf("seed %d: some routes carry %v, above the bound of %v", seed, got, b.Upper)
		}
	}
}
