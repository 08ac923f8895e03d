package sim_test

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/olsdn/olsdn/internal/sim"
	"github.com/olsdn/olsdn/olsr"
)

// modes are the ways in which meshes are configured.
var modes = map[string]func(*olsr.Config){
	"etx_ff":        func(*olsr.Config) {},
	"etx_ffeth":     func(c *olsr.Config) { c.Metric = olsr.MetricETXFFEth },
	"etx_float":     func(c *olsr.Config) { c.Metric = olsr.MetricETXFloat },
	"etx_fpm":       func(c *olsr.Config) { c.Metric = olsr.MetricETXFPM },
	"ipv6":          func(c *olsr.Config) { c.IPv6 = true },
	"one relay":     func(c *olsr.Config) { c.MPRCoverage = 1 },
	"selectors":     func(c *olsr.Config) { c.TCRedundancy, c.MPRCoverage = 0, 1 },
	"rfc":           func(c *olsr.Config) { rfc(c, 0, 1) },
	"rfc redundant": func(c *olsr.Config) { rfc(c, 1, 2) },
	"rfc as olsrd":  func(c *olsr.Config) { rfc(c, 2, 7) },
}

func rfc(c *olsr.Config, redundancy, coverage uint8) {
	c.Metric, c.TCRedundancy, c.MPRCoverage = olsr.MetricHopCount, redundancy, coverage
	c.Hysteresis = &olsr.Hysteresis{Scaling: 0.5, High: 0.8, Low: 0.3}
}

func eachSeed(t *testing.T, seeds uint64, run func(*testing.T, *sim.Mesh)) {
	t.Helper()
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { run(t, sim.New(seed)) })
	}
}

// hopsFrom returns the true distances over the links that work.
func hopsFrom(m *sim.Mesh, from *sim.Node) map[*sim.Node]int {
	hops := map[*sim.Node]int{from: 0}
	for queue := []*sim.Node{from}; len(queue) > 0; queue = queue[1:] {
		for _, n := range m.Nodes {
			if _, seen := hops[n]; !seen && adjacent(queue[0], n) {
				hops[n] = hops[queue[0]] + 1
				queue = append(queue, n)
			}
		}
	}
	return hops
}

func adjacent(a, b *sim.Node) bool {
	l := a.LinkTo(b)
	return l != nil && !l.Cut
}

// checkShortest holds that every address is reached by a shortest path, and
// that what cannot be reached has no route.
func checkShortest(t *testing.T, m *sim.Mesh) {
	t.Helper()
	for _, from := range m.Nodes {
		hops := hopsFrom(m, from)
		for _, to := range m.Nodes {
			want, reachable := hops[to]
			for _, i := range to.Interfaces {
				path, err := from.Trace(i.Addr)
				if _, routed := from.Lookup(i.Addr); !reachable && routed {
					t.Fatalf("%s has a route to %s, which is cut off", from.Name, to.Name)
				}
				if reachable && (err != nil || len(path)-1 != want) {
					t.Fatalf("%s to %s: took %q (%v), want %d hops", from.Name, to.Name, names(path), err, want)
				}
			}
		}
	}
}

// checkCoverage holds RFC 3626 sections 8.3 and 16: every router two hops away
// is reached by MprCoverage relays, or by all that it has.
func checkCoverage(t *testing.T, m *sim.Mesh) {
	t.Helper()
	for _, n := range m.Nodes {
		neighbors := n.Router.Snapshot(m.Now()).Neighbors
		for far, hops := range hopsFrom(m, n) {
			possible, chosen := 0, 0
			for _, via := range m.Nodes {
				if hops != 2 || !adjacent(n, via) || !adjacent(via, far) {
					continue
				}
				possible++
				if slices.ContainsFunc(neighbors, func(nb olsr.Neighbor) bool { return nb.Addr == via.Addr() && nb.MPR }) {
					chosen++
				}
			}
			if chosen < min(possible, int(n.Config.MPRCoverage)) {
				t.Fatalf("%s reaches %s by %d MPRs of %d possible", n.Name, far.Name, chosen, possible)
			}
		}
	}
}

// checkReported holds that the reported changes add up to the core's table.
func checkReported(t *testing.T, m *sim.Mesh) {
	t.Helper()
	for _, n := range m.Nodes {
		want := make(map[netip.Prefix]olsr.Route)
		for _, r := range n.Router.Routes() {
			want[r.Dst] = r
		}
		if diff := cmp.Diff(want, n.Routes, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}), cmpopts.IgnoreFields(olsr.Route{}, "Cost")); diff != "" {
			t.Fatalf("%s: kernel differs from core:\n%s", n.Name, diff)
		}
	}
}

func TestConvergedRoutesAreShortestAndRelaysCover(t *testing.T) {
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachSeed(t, 4, func(t *testing.T, m *sim.Mesh) {
				cfg := olsr.DefaultConfig()
				mode(&cfg)
				m.Random(6+m.Rand.IntN(12), m.Rand.IntN(14), cfg)
				m.StartAll(3 * time.Second)
				for range 3 {
					m.Run(80 * time.Second)
					checkShortest(t, m)
					checkCoverage(t, m)
					checkReported(t, m)
					for range 3 {
						l := m.Links[m.Rand.IntN(len(m.Links))]
						l.Cut = !l.Cut
					}
				}
			})
		})
	}
}

// costsFrom is the Bellman-Ford algorithm.
func costsFrom(m *sim.Mesh, from *sim.Node, etx func(a, b *sim.Node) float64) map[*sim.Node]float64 {
	best := make(map[*sim.Node]float64)
	for _, n := range m.Nodes {
		best[n] = math.Inf(1)
	}
	best[from] = 0
	for range m.Nodes {
		for _, l := range m.Links {
			a, b := l.Ends()
			best[a], best[b] = min(best[a], best[b]+etx(a, b)), min(best[b], best[a]+etx(a, b))
		}
	}
	return best
}

func TestRoutesAreCheapestWhenLinksDiffer(t *testing.T) {
	eachSeed(t, 8, func(t *testing.T, m *sim.Mesh) {
		nodes := m.Random(14, 16, olsr.DefaultConfig())
		quality := make(map[*sim.Node]float64)
		for _, n := range nodes {
			quality[n] = 0.3 + 0.7*m.Rand.Float64()
			for i := range n.Interfaces {
				n.Interfaces[i].Multipliers = map[netip.Addr]float64{{}: quality[n]}
			}
		}
		m.StartAll(time.Second)
		m.Run(time.Minute)
		etx := func(a, b *sim.Node) float64 { return 1 / (quality[a] * quality[b]) }
		for _, from := range nodes {
			best := costsFrom(m, from, etx)
			for _, to := range nodes {
				path, err := from.Trace(to.Addr())
				cost := 0.0
				for i := range len(path) - 1 {
					cost += etx(path[i], path[i+1])
				}
				// Qualities travel as bytes.
				if err != nil || cost > best[to]*1.02 {
					t.Fatalf("%s to %s: %q costs %.2f (%v), and the best path %.2f", from.Name, to.Name, names(path), cost, err, best[to])
				}
			}
		}
	})
}

func TestASeedReplays(t *testing.T) {
	run := func() (counters []olsr.Counters) {
		m := sim.New(7)
		m.Random(12, 10, olsr.DefaultConfig())
		for _, l := range m.Links {
			l.Loss = [2]float64{0.2, 0.3}
		}
		m.StartAll(time.Second)
		m.Nodes[0].Stream(m.Nodes[11].Addr())
		m.Run(90 * time.Second)
		for _, n := range m.Nodes {
			counters = append(counters, n.Router.Snapshot(m.Now()).Counters)
		}
		return counters
	}
	if diff := cmp.Diff(run(), run()); diff != "" {
		t.Fatal(diff)
	}
}

// A hub's HELLOs, TCs and HNAs all outgrow a packet.
func TestLargeMessagesAreSplitForANarrowLink(t *testing.T) {
	m := sim.New(1)
	cfg := olsr.DefaultConfig()
	cfg.IPv6 = true
	hub := m.Add("hub", cfg)
	hub.Interfaces[0].MTU = 1280
	for i := range 100 {
		hub.Config.HNA = append(hub.Config.HNA, netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x::/48", i)))
	}
	for i := range 70 {
		m.Connect(hub, m.Add(fmt.Sprint("leaf", i), cfg))
	}
	hub.Observe = func(out olsr.Output) {
		for _, p := range out.Send {
			if len(p.Data)+48 > 1280 {
				t.Fatalf("sent %d bytes on an MTU of 1280", len(p.Data)+48)
			}
		}
	}
	m.StartAll(time.Second)
	m.Run(12 * time.Second)
	leaf := m.Nodes[1]
	if got := len(leaf.Routes); got != 70+100 {
		t.Fatalf("a leaf has %d routes, want 170", got)
	}
	m.Nodes[30].Stop()
	leaf.Observe = func(out olsr.Output) {
		if len(out.Withdrawn) > 0 && out.Withdrawn[0].Addr() != m.Nodes[30].Addr() || len(out.Withdrawn) > 1 {
			t.Errorf("a TC in parts withdrew %v", out.Withdrawn)
		}
	}
	m.Run(8 * time.Second)
	if got := len(leaf.Routes); got != 69+100 {
		t.Fatalf("a leaf has %d routes after another left, want 169", got)
	}
}

// With these timers, every kind of sequence number wraps.
func TestRoutesHoldAcrossSequenceWraps(t *testing.T) {
	m := sim.New(1)
	a, b, c := m.Add("a", olsr.DefaultConfig()), m.Add("b", olsr.DefaultConfig()), m.Add("c", olsr.DefaultConfig())
	m.Connect(a, b)
	m.Connect(b, c)
	a.Interfaces[0].Hello.Interval, a.Interfaces[0].TC.Interval = 100*time.Millisecond, 100*time.Millisecond
	m.StartAll(0)
	m.Run(time.Minute)
	c.Observe = func(out olsr.Output) {
		if len(out.Withdrawn) > 0 {
			t.Fatalf("c lost %v", out.Withdrawn)
		}
	}
	for i := range 1<<16 + 100 {
		// Each change of quality takes an ANSN.
		a.Interfaces[0].Multipliers = map[netip.Addr]float64{{}: 1 - float64(i%2)/2}
		a.Router.SetInterfaces(m.Now(), a.Interfaces)
		m.Run(time.Second)
	}
	snapshot := c.Router.Snapshot(m.Now())
	if own := a.Router.Snapshot(m.Now()).Topology[0]; own.ANSN-snapshot.Topology[0].ANSN > 8 {
		t.Errorf("c knows a's ANSN %d, and a is at %d", snapshot.Topology[0].ANSN, own.ANSN)
	}
}
