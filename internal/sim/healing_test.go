package sim_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/sim"
	"github.com/olsdn/olsdn/olsr"
)

func settledRing(m *sim.Mesh) []*sim.Node {
	ring := m.Ring(7, olsr.DefaultConfig())
	m.StartAll(time.Second)
	m.Run(time.Minute)
	return ring
}

func total(m *sim.Mesh, counter func(olsr.Counters) uint64) (sum uint64) {
	for _, n := range m.Nodes {
		sum += counter(n.Router.Snapshot(m.Now()).Counters)
	}
	return sum
}

func deaths(c olsr.Counters) uint64 { return c.LinksDeclaredDead }
func probes(c olsr.Counters) uint64 { return c.ProbesSent }

func TestColdStartOfARing(t *testing.T) {
	eachSeed(t, 30, func(t *testing.T, m *sim.Mesh) {
		ring := m.Ring(7, olsr.DefaultConfig())
		m.StartAll(time.Duration(m.Rand.IntN(3000)) * time.Millisecond)
		took, ok := m.RunUntil(1500*time.Millisecond, func() bool {
			return !slices.ContainsFunc(ring, func(n *sim.Node) bool { return len(n.Routes) < 6 })
		})
		if !ok {
			t.Fatalf("routes are missing %v after the last router started", took)
		}
	})
}

func TestASilentLinkIsRoutedRound(t *testing.T) {
	var outages []time.Duration
	for seed := range uint64(21) {
		m := sim.New(seed)
		ring := settledRing(m)
		there := ring[0].Stream(ring[3].Addr())
		m.Run(3*time.Second + time.Duration(m.Rand.IntN(100))*time.Millisecond)
		m.Links[m.Rand.IntN(3)].Cut = true
		m.Run(15 * time.Second)
		outages = append(outages, there.Outage)
	}
	slices.Sort(outages)
	if median, worst := outages[len(outages)/2], slices.Max(outages); median > 260*time.Millisecond || worst > 350*time.Millisecond {
		t.Errorf("outages have median %v and worst %v", median, worst)
	}
}

func TestProbesFollowTraffic(t *testing.T) {
	m := sim.New(1)
	ring := settledRing(m)
	before := total(m, probes)
	m.Run(time.Minute)
	if sent := total(m, probes) - before; sent != 0 {
		t.Errorf("an idle mesh sent %d probes", sent)
	}
	ring[0].Stream(ring[1].Addr())
	ring[1].Stream(ring[0].Addr())
	m.Run(10 * time.Second)
	if sent := total(m, probes) - before; sent < 150 || sent > 210 {
		t.Errorf("both ends of a busy link sent %d probes in 10 s, want about 200", sent)
	}
	for _, n := range ring {
		n.Config.ProbeInterval = 0
		n.Reconfigure()
	}
	before = total(m, probes)
	m.Run(10 * time.Second)
	if sent := total(m, probes) - before; sent != 0 {
		t.Errorf("%d probes with probes off", sent)
	}
}

func TestALossyLinkIsNotDeclaredDead(t *testing.T) {
	eachSeed(t, 10, func(t *testing.T, m *sim.Mesh) {
		ring := settledRing(m)
		ring[0].Stream(ring[1].Addr())
		ring[1].Stream(ring[0].Addr())
		m.Run(time.Second)
		m.Links[0].Loss = [2]float64{0.3, 0.3}
		m.Run(10 * time.Minute)
		if n := total(m, deaths); n != 0 {
			t.Errorf("declared dead %d times", n)
		}
	})
}

func TestASlowLinkIsNotDeclaredDead(t *testing.T) {
	m := sim.New(1)
	ring := m.Ring(7, olsr.DefaultConfig())
	m.Links[0].Delay = 300 * time.Millisecond
	m.StartAll(0)
	m.Run(time.Minute)
	for range 5 {
		stream := ring[0].Stream(ring[1].Addr())
		m.Run(5 * time.Second)
		stream.Stop()
		m.Run(10 * time.Second)
	}
	if n := total(m, deaths); n != 0 {
		t.Errorf("declared dead %d times", n)
	}
}

func TestStallsAreLearned(t *testing.T) {
	const stalls, stall = 15, 500 * time.Millisecond
	eachSeed(t, 5, func(t *testing.T, m *sim.Mesh) {
		ring := settledRing(m)
		stream := ring[0].Stream(ring[2].Addr())
		for range stalls {
			m.Run(20*time.Second + time.Duration(m.Rand.IntN(100))*time.Millisecond)
			m.Links[1].Cut = true
			m.Run(stall)
			m.Links[1].Cut = false
		}
		if n := total(m, deaths); n > 1 {
			t.Errorf("declared dead %d times", n)
		}
		if lost := time.Duration(stream.Lost) * 10 * time.Millisecond; lost > stalls*stall {
			t.Errorf("lost %v of traffic, more than the stalls themselves", lost)
		}
		m.Run(5 * time.Second)
		m.Links[1].Cut = true
		m.Run(5 * time.Second)
		if stream.Outage > time.Second {
			t.Errorf("a real failure afterwards cost %v", stream.Outage)
		}
	})
}

func TestTheOnlyLinkSurvivesAStall(t *testing.T) {
	m := sim.New(1)
	a, b := m.Add("a", olsr.DefaultConfig()), m.Add("b", olsr.DefaultConfig())
	link := m.Connect(a, b)
	m.StartAll(0)
	m.Run(time.Minute)
	stream := a.Stream(b.Addr())
	m.Run(time.Second)
	link.Cut = true
	m.Run(500 * time.Millisecond)
	link.Cut = false
	m.Run(time.Second)
	if n := total(m, deaths); n != 0 || stream.Lost > 50 {
		t.Errorf("declared dead %d times, and lost %d packets", n, stream.Lost)
	}
}

func TestAFlappingLinkIsHeldDown(t *testing.T) {
	m := sim.New(1)
	ring := settledRing(m)
	stream := ring[0].Stream(ring[1].Addr())
	for range 40 {
		m.Run(2 * time.Second)
		m.Links[0].Cut = !m.Links[0].Cut
	}
	if n := total(m, deaths); n < 3 || n > 10 {
		t.Errorf("20 failures led to %d deaths", n)
	}
	m.Run(time.Minute)
	if path, _ := ring[0].Trace(ring[1].Addr()); len(path) != 2 || stream.Outage > time.Second {
		t.Errorf("the steady link is not back in use (%q), or an outage took %v", names(path), stream.Outage)
	}
}

func TestAParallelLinkTakesOver(t *testing.T) {
	m := sim.New(1)
	a, b := m.Add("a", olsr.DefaultConfig()), m.Add("b", olsr.DefaultConfig())
	links := map[string]*sim.Link{"mesh0": m.Connect(a, b), "mesh1": m.ConnectOn(a, 1, b, 1)}
	m.StartAll(0)
	m.Run(time.Minute)
	stream := a.Stream(b.Addr())
	m.Run(2 * time.Second)
	route, _ := a.Lookup(b.Addr())
	links[route.Interface].Cut = true
	m.Run(5 * time.Second)
	if stream.Lost == 0 || stream.Outage > 350*time.Millisecond {
		t.Errorf("outage of %v", stream.Outage)
	}
}

// a's new shortest path to b starts at x, which is frozen in its old view and
// would send the traffic back. y is dearer, but has its own way.
func TestALoopFreeAlternateBridgesASlowNeighbour(t *testing.T) {
	s := newScript(t, sim.New(1))
	s.run(`links a-b a-x x-p p-q q-b a-y y-b
		quality y 0.4
		start
		run 60s
		trace x b -> x a b`)
	stream := s.node("a").Stream(s.node("b").Addr())
	s.run(`run 2s
		kill x
		cut a-b
		run 1s
		trace a b -> a y b
		start x
		run 50s
		trace a b -> a x p q b`)
	if stream.Looped > 0 {
		t.Errorf("%d packets looped", stream.Looped)
	}
}

// Every other router is frozen in its old view, as olsrd is for some seconds.
func TestOneRouterHealsWhereverItHasALoopFreeAlternate(t *testing.T) {
	tried := 0
	eachSeed(t, 40, func(t *testing.T, m *sim.Mesh) {
		nodes := m.Random(10, 10, olsr.DefaultConfig())
		m.StartAll(time.Second)
		m.Run(50 * time.Second)
		from, to := nodes[0], nodes[9]
		path, _ := from.Trace(to.Addr())
		if !slices.ContainsFunc(nodes, func(n *sim.Node) bool {
			return n != path[1] && adjacent(from, n) && hopsFrom(m, n)[to] < len(path)
		}) {
			return
		}
		tried++
		stream := from.Stream(to.Addr())
		m.Run(2 * time.Second)
		for _, n := range nodes[1:] {
			n.Kill()
		}
		from.LinkTo(path[1]).Cut = true
		m.Run(5 * time.Second)
		if stream.Outage > 350*time.Millisecond || stream.Looped > 0 {
			t.Errorf("outage of %v, and %d packets looped", stream.Outage, stream.Looped)
		}
	})
	if tried < 15 {
		t.Errorf("only %d meshes had an alternate", tried)
	}
}

func TestRestartsGoUnnoticed(t *testing.T) {
	eachSeed(t, 5, func(t *testing.T, m *sim.Mesh) {
		ring := settledRing(m)
		m.Run(3 * time.Minute) // the fisheye is on
		changes := 0
		for _, n := range ring[1:] {
			n.Observe = func(out olsr.Output) { changes += len(out.Routes) + len(out.Withdrawn) }
		}
		streams := []*sim.Stream{ring[6].Stream(ring[2].Addr()), ring[0].Stream(ring[4].Addr())}
		for range 3 {
			ring[0].Save()
			m.Run(5 * time.Second)
			ring[0].Kill()
			m.Run(time.Duration(m.Rand.IntN(3000)) * time.Millisecond)
			ring[0].Start()
			m.Run(45 * time.Second)
		}
		if lost := streams[0].Lost + streams[1].Lost; lost > 0 || changes > 0 {
			t.Errorf("%d packets were lost, and others changed %d routes", lost, changes)
		}
	})
}

// The neighbour's queue fills at once, so its answers pause while its data keeps coming.
func TestAQueueThatFillsIsNotADeadLink(t *testing.T) {
	for _, report := range []func(*olsr.Router, time.Time, olsr.LinkID){(*olsr.Router).Heard, (*olsr.Router).Congested} {
		m := sim.New(1)
		ring := settledRing(m)
		ring[0].Stream(ring[1].Addr())
		m.Run(2 * time.Second)
		m.Links[0].Delay = 600 * time.Millisecond
		for range 300 {
			m.Run(10 * time.Millisecond)
			report(ring[0].Router, m.Now(), olsr.LinkID{Interface: "mesh0", Remote: ring[1].Addr()})
		}
		if n := total(m, deaths); n != 0 {
			t.Errorf("declared dead %d times", n)
		}
	}
}

func TestAMarginalLinkCausesNoFloods(t *testing.T) {
	tcs := func(loss float64) uint64 {
		m := sim.New(1)
		m.Ring(3, olsr.DefaultConfig())
		m.Links[0].Loss = [2]float64{loss, loss}
		m.StartAll(0)
		m.Run(20 * time.Minute)
		return total(m, func(c olsr.Counters) uint64 { return c.TCsSent })
	}
	if marginal, clean := tcs(0.8), tcs(0); marginal > clean+clean/30 {
		t.Errorf("%d TCs with a marginal link, and %d without", marginal, clean)
	}
}

func TestASlowLinkGetsFewProbesAndIsKept(t *testing.T) {
	for _, roundTrip := range []time.Duration{30, 60, 120, 300, 700} {
		m := sim.New(1)
		ring := m.Ring(5, olsr.DefaultConfig())
		m.Links[0].Delay = roundTrip * time.Millisecond / 2
		m.StartAll(time.Second)
		m.Run(time.Minute)
		ring[0].Save()
		ring[0].Start()
		ring[0].Stream(ring[1].Addr())
		m.Run(5 * time.Second)
		before := total(m, probes)
		m.Run(10 * time.Second)
		if rate := (total(m, probes) - before) / 10; rate > 25 {
			t.Errorf("round trip of %d ms: %d probes a second", roundTrip, rate)
		}
		m.Links[0].Loss = [2]float64{0.05, 0.05}
		m.Run(time.Minute)
		if dead := total(m, deaths); dead > 0 {
			t.Errorf("round trip of %d ms: declared dead %d times", roundTrip, dead)
		}
	}
}

// When x dies, a and b are each other's loop-free alternate to d, since each
// had its own link to x. Their true detours start at neighbours that are not.
func TestAlternatesDoNotLoopWhenARouterDies(t *testing.T) {
	eachSeed(t, 5, func(t *testing.T, m *sim.Mesh) {
		add := func(name string) *sim.Node { return m.Add(name, olsr.DefaultConfig()) }
		a, b, x, d := add("a"), add("b"), add("x"), add("d")
		m.Connect(a, b)
		m.Connect(x, d)
		for _, n := range []*sim.Node{a, b} {
			m.Connect(n, x)
			for range 4 {
				next := add("detour")
				m.Connect(n, next)
				n = next
			}
			m.Connect(n, d)
		}
		a.Interfaces[0].Multipliers = map[netip.Addr]float64{b.Addr(): 0.25}
		m.StartAll(time.Second)
		m.Run(time.Minute)
		streams := []*sim.Stream{a.Stream(d.Addr()), b.Stream(d.Addr())}
		m.Run(3 * time.Second)
		for _, n := range []*sim.Node{a, b, d} {
			n.LinkTo(x).Cut = true
		}
		m.Run(15 * time.Second)
		for _, s := range streams {
			if s.Outage > time.Second {
				t.Errorf("outage of %v", s.Outage)
			}
		}
	})
}
