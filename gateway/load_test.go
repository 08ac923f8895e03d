package gateway

import (
	"slices"
	"testing"
	"time"
)

// spread gives out flows that show in no load, with a pause before each.
func spread(all []Candidate, flows int, pause time.Duration) []int {
	chooser, _ := NewChooser(LeastLoaded)
	counts := make([]int, len(all))
	for range flows {
		chooser.Age(pause)
		counts[chooser.Choose(all, nil)]++
	}
	return counts
}

func TestLeastLoaded(t *testing.T) {
	idle := Candidate{Capacity: 10e6, UpCapacity: 1e6, Measured: true, ETX: 1}
	for name, c := range map[string]struct {
		first func(*Candidate)
		want  []int
	}{
		"equals take turns":      {func(*Candidate) {}, []int{5, 5}},
		"a little load is noise": {func(g *Candidate) { g.Load = 2e6 }, []int{5, 5}},
		"full downwards":         {func(g *Candidate) { g.Load = 10e6 }, []int{0, 10}},
		"full upwards":           {func(g *Candidate) { g.UpLoad = 1e6 }, []int{0, 10}},
		"dear in airtime":        {func(g *Candidate) { g.ETX = 8 }, []int{0, 10}},
		"legacy counts as usual": {func(g *Candidate) { *g = Candidate{Addr: g.Addr, ETX: 1} }, []int{5, 5}},
	} {
		all := candidates(0, 0)
		for i := range all {
			idle.Addr = all[i].Addr
			all[i] = idle
		}
		c.first(&all[0])
		if got := spread(all, 10, time.Minute); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestABurstReachesEveryUplinkBeforeAnyLoadShows(t *testing.T) {
	if got := spread(candidates(2e6, 5e6, 10e6), 12, 0); got[0] == 0 || !slices.IsSorted(got) {
		t.Errorf("12 flows went %v", got)
	}
}
