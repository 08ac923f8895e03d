package policy

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/olsr"
)

var (
	prefix           = netip.MustParsePrefix
	whole, low, high = prefix("198.18.0.0/23"), prefix("198.18.0.0/24"), prefix("198.18.1.0/24")
	internet         = prefix("0.0.0.0/0")
)

const step = 500 * time.Millisecond

type world struct {
	*Exporter
	now     time.Time
	routes  map[netip.Prefix]Attributes
	updates int
}

func newWorld(metric string) *world {
	return &world{now: time.Unix(1e9, 0), Exporter: NewExporter(&config.BGP{
		Metric: metric, Damping: 30 * time.Second, Announce: []config.PublicPrefix{{Prefix: whole, Parts: []netip.Prefix{low, high}}},
	})}
}

func (w *world) run(d time.Duration, reachable ...control.Network) {
	for end := w.now.Add(d); w.now.Before(end); w.now = w.now.Add(step) {
		if routes := w.Step(w.now, reachable); !maps.Equal(routes, w.routes) {
			w.routes = routes
			w.updates++
		}
	}
}

func (w *world) want(t *testing.T, text string) {
	t.Helper()
	if got := fmt.Sprint(w.routes); got != text {
		t.Errorf("announcing %s, want %s", got, text)
	}
}

func at(network string, etx float64) control.Network {
	return control.Network{Prefix: prefix(network), Cost: olsr.Cost(etx * float64(olsr.CostUnit))}
}

func TestASplitLeavesOnlyTheNearPart(t *testing.T) {
	w, near, far := newWorld("med"), at("198.18.0.16/28", 1), at("198.18.1.7/32", 3)
	w.run(step, near, far)
	w.want(t, "map[198.18.0.0/23:{true 20 0}]")
	w.run(step, near) // OLSR finds another way
	w.run(time.Minute, near, far)
	if w.updates != 1 {
		t.Errorf("a short loss made %d updates", w.updates-1)
	}
	w.run(2*time.Second, near)
	w.want(t, "map[198.18.0.0/24:{true 10 0}]")
	w.run(2*time.Second, at("0.0.0.0/0", 1), at("198.18.0.0/15", 1))
	w.want(t, "map[]")
	w.run(2*time.Second, at("198.18.0.0/23", 4))
	w.want(t, "map[198.18.0.0/23:{true 40 0}]")
}

func TestPrependsGrowWithTheCost(t *testing.T) {
	for etx, want := range map[float64]int{0: 0, 1.9: 0, 2: 1, 7: 3, 4000: maxPrepends} {
		w := newWorld("prepend")
		w.run(step, at("198.18.0.0/23", etx))
		if got := w.routes[whole]; got != (Attributes{Prepends: want}) {
			t.Errorf("ETX %v: got %+v, want %d prepends", etx, got, want)
		}
	}
}

func TestCostDriftCausesNoStorm(t *testing.T) {
	rng, w := rand.New(rand.NewPCG(1, 2)), newWorld("med")
	w.run(step, at("198.18.0.0/23", 3))
	for range 3600 {
		w.run(time.Second, at("198.18.0.0/23", 2+2*rng.Float64()))
	}
	if w.updates != 1 {
		t.Errorf("an hour of noise made %d updates", w.updates-1)
	}
	w.run(step, at("198.18.0.0/23", 3))
	w.run(29*time.Second, at("198.18.0.0/23", 6))
	w.want(t, "map[198.18.0.0/23:{true 30 0}]")
	w.run(2*time.Second, at("198.18.0.0/23", 6))
	w.want(t, "map[198.18.0.0/23:{true 60 0}]")
}

func TestFlappingIsHeldDownAndForgiven(t *testing.T) {
	w, all := newWorld("none"), at("198.18.0.0/23", 1)
	for range 300 {
		w.run(5*time.Second, all)
		w.run(5 * time.Second)
	}
	if w.updates > 8 {
		t.Errorf("300 flaps made %d updates", w.updates)
	}
	w.run(2*forgiveness, all)
	w.run(5 * time.Second)
	w.run(firstHold+step, all)
	w.want(t, "map[198.18.0.0/23:{false 0 0}]")
}

func TestOnlyConfiguredPrefixesAreEverAnnounced(t *testing.T) {
	rng, w := rand.New(rand.NewPCG(3, 4)), newWorld("med")
	seen := map[netip.Prefix]bool{}
	for range 2000 {
		var hnas []control.Network
		for range rng.IntN(4) {
			addr := netip.AddrFrom4([4]byte{198, 18, byte(rng.IntN(4)), byte(rng.Uint32())})
			hnas = append(hnas, control.Network{Prefix: netip.PrefixFrom(addr, rng.IntN(33)).Masked()})
		}
		w.run(2*longestHold/time.Duration(1+rng.IntN(50)), hnas...)
		for p := range w.routes {
			seen[p] = true
		}
	}
	if got := slices.SortedFunc(maps.Keys(seen), netip.Prefix.Compare); !slices.Equal(got, []netip.Prefix{whole, low, high}) {
		t.Errorf("announced %v", got)
	}
}

func TestImportTakesTheBestOfWhatIsListed(t *testing.T) {
	i := NewImporter(&config.BGP{AS: 9, Accept: []netip.Prefix{internet}})
	best := netip.MustParseAddr("192.0.2.1")
	got := i.Choose([]Offer{
		{Prefix: prefix("0.0.0.0/1"), ASPath: []uint32{1}, Length: 1},
		{Prefix: internet, ASPath: []uint32{1}, Length: 1, Stale: true},
		{Prefix: internet, ASPath: []uint32{1, 9}, Length: 2},
		{Prefix: internet, ASPath: []uint32{1, 2, 3, 4}, Length: 4},
		{Prefix: internet, ASPath: []uint32{1, 2, 3, 4, 5}, Length: 3, NextHop: best},
		{Prefix: internet, ASPath: []uint32{4, 5, 6}, Length: 3},
	})
	if len(got) != 1 || got[internet].NextHop != best {
		t.Errorf("chose %v", got)
	}
	now, routed := time.Unix(1e9, 0), map[netip.Prefix]bool{internet: true, whole: true}
	steps := fmt.Sprint(i.Step(now, routed), i.Step(now, nil), i.Step(now, routed), i.Step(now.Add(firstHold), routed))
	if steps != "[0.0.0.0/0] [] [] [0.0.0.0/0]" {
		t.Errorf("up, down, up and later gave %s", steps)
	}
}
