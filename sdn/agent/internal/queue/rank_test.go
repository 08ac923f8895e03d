package queue

import (
	"math"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/sdn/api"
)

// divide returns the part of a link that each busy rank gets from HTB: its own
// rate, and of the rest what precedence and quantum give it.
func divide(policy api.PriorityPolicy, shares api.Shares, busy ...rank) (parts []float64) {
	const rate = 10e6
	all := classes(rate, policy, shares)
	var used []class
	left, first := rate, uint32(math.MaxUint32)
	for _, r := range busy {
		c := all[slices.IndexFunc(all, func(c class) bool { return c.minor == r.minor(policy) })]
		used, left, first = append(used, c), left-float64(c.rate), min(first, c.precedence)
	}
	var quanta float64
	for i, c := range used {
		if c.precedence != first {
			used[i].quantum = 0
		}
		quanta += float64(used[i].quantum)
	}
	for _, c := range used {
		parts = append(parts, (float64(c.rate)+left*float64(c.quantum)/quanta)/rate)
	}
	return parts
}

func TestPoliciesDivideALink(t *testing.T) {
	realtime, high, normal, low := rankOf(api.Realtime), rankOf(api.High), rankOf(api.Ordinary), rankOf(api.Low)
	for _, c := range []struct {
		policy api.PriorityPolicy
		busy   []rank
		want   []float64
	}{
		{api.SingleFlow, []rank{high, normal, low}, []float64{1, 0, 0}},
		{api.SingleFlow, []rank{low}, []float64{1}},
		{api.SingleFlow, []rank{linkRank, realtime}, []float64{1, 0}},
		{api.SingleFlow, []rank{linkRank, controlRank}, []float64{0.5, 0.5}},
		{api.SinglePriority, []rank{realtime, high, normal, low}, []float64{0.925, 0.025, 0.025, 0.025}},
		{api.SinglePriority, []rank{normal, low}, []float64{0.975, 0.025}},
		{api.MultiplePriorities, []rank{realtime, high, normal, low}, []float64{18. / 27, 6. / 27, 2. / 27, 1. / 27}},
		{api.MultiplePriorities, []rank{high, normal}, []float64{0.75, 0.25}},
		{api.MultiplePriorities, []rank{controlRank, high}, []float64{1 - 0.8*6/27, 0.8 * 6 / 27}},
	} {
		got := divide(c.policy, api.DefaultShares, c.busy...)
		if !slices.EqualFunc(got, c.want, func(a, b float64) bool { return math.Abs(a-b) < 0.001 }) {
			t.Errorf("%s gives %v the parts %.3f, want %.3f", c.policy, c.busy, got, c.want)
		}
	}
}

// HTB refuses a rate of zero, and caps a quantum at 200,000 bytes.
func TestExtremeClassesSuitHTB(t *testing.T) {
	for _, rate := range []uint64{64e3, 100e9} {
		for _, c := range classes(rate, api.MultiplePriorities, api.Shares{100, 1, 100, 1}) {
			if c.rate/8 == 0 || c.rate > rate || c.quantum < fullFrame || c.quantum > 200_000 {
				t.Errorf("a link of %d bit/s has %+v", rate, c)
			}
		}
	}
}
