package gateway

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func candidates(capacities ...uint64) []Candidate {
	var all []Candidate
	for i, capacity := range capacities {
		all = append(all, Candidate{Addr: netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}), Capacity: capacity})
	}
	return all
}

func TestTurns(t *testing.T) {
	for _, c := range []struct {
		name       string
		policy     Policy
		capacities []uint64
		want       []int
	}{
		{"nearest", Nearest, []uint64{1, 9}, []int{0, 0, 0}},
		{"round robin ignores capacity", RoundRobin, []uint64{1, 9, 5}, []int{0, 1, 2, 0, 1, 2}},
		{"weighted", Weighted, []uint64{1, 3}, []int{1, 0, 1, 1, 1, 0, 1, 1}},
		{"all unknown", Weighted, []uint64{0, 0}, []int{0, 1, 0, 1}},
		{"unknown counts as average", Weighted, []uint64{0, 7}, []int{0, 1, 0, 1}},
		{"no overflow", Weighted, []uint64{math.MaxUint64, math.MaxUint64}, []int{0, 1, 0, 1}},
	} {
		chooser, _ := NewChooser(c.policy)
		var got []int
		for range c.want {
			got = append(got, chooser.Choose(candidates(c.capacities...), nil))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, got, c.want)
		}
	}
	if _, err := NewChooser("fastest"); err == nil {
		t.Error("an unknown policy was accepted")
	}
}

func TestNoGatewayGetsAFlowAheadOfItsShare(t *testing.T) {
	for seed := range uint64(100) {
		rng := rand.New(rand.NewPCG(seed, 0))
		capacities, total := make([]uint64, 2+rng.IntN(5)), 0.0
		for i := range capacities {
			capacities[i] = 1 + rng.Uint64N(100)
			total += float64(capacities[i])
		}
		chooser, _ := NewChooser(Weighted)
		counts := make([]float64, len(capacities))
		for n := 1.0; n < 500; n++ {
			i := chooser.Choose(candidates(capacities...), nil)
			if counts[i]++; counts[i] >= n*float64(capacities[i])/total+1 {
				t.Fatalf("seed %d: capacities %v got %v", seed, capacities, counts)
			}
		}
	}
}

func TestReturningGatewayIsOwedNothing(t *testing.T) {
	chooser, _ := NewChooser(RoundRobin)
	both := candidates(0, 0)
	for range 100 {
		chooser.Choose(both[:1], nil)
	}
	if first := chooser.Choose(both, nil); chooser.Choose(both, nil) == first {
		t.Fatal("two flows in a row went to one gateway")
	}
}
