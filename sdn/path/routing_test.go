package path

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

// fourWays lead from 1 to 2: OLSR's by 3 and 4, a short and lossy one by 5, and long ones by 7 and by 10.
func fourWays(edit func(from, to netip.Addr, m *Medium)) Network {
	net := network([]int{1, 2, 5, 7, 10}, edit, []int{1, 3, 4, 2}, []int{1, 5, 2}, []int{1, 6, 7, 8, 2}, []int{1, 9, 10, 11, 12, 2})
	links := slices.Collect(net.Graph.Links())
	for i, l := range links {
		if links[i].Cost = perfectLink; l.From == addr(5) || l.To == addr(5) {
			links[i].Cost = 2.2 * 1000
		}
	}
	net.Graph = NewGraph(links)
	return net
}

func by(waypoint int) []netip.Addr {
	if waypoint == 0 {
		return nil
	}
	return []netip.Addr{addr(1), addr(waypoint), addr(2)}
}

func TestEachMetricTakesItsOwnWay(t *testing.T) {
	net := fourWays(func(from, to netip.Addr, m *Medium) {
		if from == addr(7) {
			m.Load = 3 // of no flow
		}
		if slices.Contains([]int{6, 7, 8}, int(max(from.As4()[3], to.As4()[3]))) {
			m.Capacity = 20
		}
	})
	others := []Demand{{From: addr(1), To: addr(2), Rate: 5}, {From: addr(5), To: addr(2), Rate: 5}}
	shy := LinkCost(func(l LinkState) float64 { return map[bool]float64{true: 9, false: 1}[l.To == addr(4)] })
	for _, c := range []struct {
		by   Metric
		want int
	}{{ByOLSR, 0}, {FewestHops, 5}, {FewestIntersections, 7}, {MinimumLoad, 10}, {Capacity, 7}, {shy, 5}} {
		got, ok := Place(net, others, Demand{From: addr(1), To: addr(2), Rate: 2}, c.by)
		if !ok || !slices.Equal(got.Hops, by(c.want)) {
			t.Errorf("%v goes by %v, want %v", c.by, got.Hops, by(c.want))
		}
	}
}

func TestCapacityGoesByTheWorseDirection(t *testing.T) {
	net := fourWays(func(from, to netip.Addr, m *Medium) {
		if from == addr(2) && to == addr(5) {
			m.Load = 8
		}
	})
	if got, _ := Place(net, nil, Demand{From: addr(1), To: addr(2), Rate: 1}, Capacity); got.Hops != nil {
		t.Errorf("the flow goes by %v, whose way back is busy", got.Hops)
	}
}

func TestASlightFlowIsNoIntersection(t *testing.T) {
	for rate, want := range map[float64]int{0.4: 0, 0.6: 7} {
		others := []Demand{{From: addr(1), To: addr(2), Rate: rate}}
		if got, _ := Place(fourWays(nil), others, Demand{From: addr(1), To: addr(2), Rate: 5}, FewestIntersections); !slices.Equal(got.Hops, by(want)) {
			t.Errorf("beside a flow of %v it goes by %v, want %v", rate, got.Hops, by(want))
		}
	}
}

func TestPlacementNamesTheBottleneck(t *testing.T) {
	others := []Demand{{From: addr(3), To: addr(4), Rate: 3}}
	got, _ := Place(fourWays(nil), others, Demand{From: addr(1), To: addr(2), Rate: 9}, ByOLSR)
	if got.Bottleneck.From != addr(3) || got.Bottleneck.To != addr(4) || math.Abs(got.Free-7) > 1e-6 || len(got.Links) != 3 {
		t.Errorf("got %+v, want 7 bit/s from 3 to 4", got)
	}
	radios := network([]int{1}, func(_, _ netip.Addr, m *Medium) { m.Radio = true }, []int{1, 2, 3})
	if got, _ := Place(radios, nil, Demand{From: addr(1), To: addr(3)}, ByOLSR); math.Abs(got.Free-5) > 1e-6 {
		t.Errorf("two hops in the same air leave %v, want 5", got.Free)
	}
	if _, ok := Place(radios, nil, Demand{From: addr(1), To: addr(9)}, FewestHops); ok {
		t.Error("a flow to an unknown router has a place")
	}
}

func TestRouteKeepsClearOfShunnedAndAvoidedRouters(t *testing.T) {
	is5 := func(a netip.Addr) bool { return a == addr(5) }
	shunning, avoiding := fourWays(nil), fourWays(nil)
	shunning.Shun, avoiding.Avoid = is5, is5
	for _, net := range []Network{shunning, avoiding} {
		if got := Route(net, []Demand{{From: addr(1), To: addr(2), Rate: 1}}, []Metric{FewestHops}, Policy{}); got[0] != nil {
			t.Errorf("the flow goes by %v", got[0])
		}
	}
}

func TestFlowsTakeTurnsUnderABoundOnWork(t *testing.T) {
	demands := slices.Repeat([]Demand{{From: addr(1), To: addr(2), Rate: 1}}, 5)
	for turn, want := range []int{2, 4, 5} {
		moved := 0
		for i, hops := range Route(fourWays(nil), demands, slices.Repeat([]Metric{FewestHops}, 5), Policy{MaxSearches: 2, Turn: turn}) {
			if demands[i].Hops = hops; hops != nil {
				moved++
			}
		}
		if moved != want {
			t.Errorf("%d flows have moved after turn %d, want %d", moved, turn, want)
		}
	}
}

func TestRoutesDeliverAndComeToRest(t *testing.T) {
	for seed := range uint64(400) {
		rng := rand.New(rand.NewPCG(seed, 0))
		chains := [][]int{rng.Perm(size), rng.Perm(size)[:6]}
		net := network(rng.Perm(size)[:6], nil, chains...)
		metric := Routings()[1+seed%4]
		demands := make([]Demand, 5)
		for i := range demands {
			demands[i] = Demand{From: addr(rng.IntN(size)), To: addr(rng.IntN(size)), Rate: 1 + 3*rng.Float64()}
		}
		for round, moved := 0, true; moved; round++ {
			moved = false
			for i, hops := range Route(net, demands, slices.Repeat([]Metric{metric}, len(demands)), Policy{}) {
				if hops != nil && !net.Graph.Delivers(hops, demands[i].To) {
					t.Fatalf("seed %d: %v does not deliver to %v", seed, hops, demands[i].To)
				}
				moved, demands[i].Hops = moved || !slices.Equal(hops, demands[i].Hops), hops
			}
			if round > 5 {
				t.Fatalf("seed %d: under %v the flows keep moving", seed, metric)
			}
		}
	}
}
