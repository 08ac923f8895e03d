package controller

import (
	"maps"
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/sdn/api"
)

// BenchmarkLargeMesh has 1,000 routers, two in three of them SDN, and 10,000
// flows. Half go to gateways, and half stay in the mesh and overload parts of it.
func BenchmarkLargeMesh(b *testing.B) {
	w := newTraffic(randomWorld(b, 1, 1000, 10))
	w.inOrder = true
	w.start()
	for i := range 5000 {
		a := w.agents[i%len(w.agents)]
		out := w.question(number(a.addr), number(w.agents[i%10].addr))
		inner := api.Flow{Key: w.question(number(a.addr)).Key}
		inner.Key.Dst = clientsOf(w.anyRouter()).Addr().Next()
		a.flows[inner.Key] = inner
		a.say(api.Message{Question: &out})
		a.say(api.Message{Report: &api.Report{Flows: []api.Flow{inner}}})
		a.say(api.Message{Readings: &api.Readings{List: []api.Reading{
			{Meter: api.Meter{Flow: out.Key}, Rate: 1 + w.rng.Uint64N(20_000)},
			{Meter: api.Meter{Flow: inner.Key}, Rate: 1 + w.rng.Uint64N(600_000)},
		}}})
	}
	w.run(time.Second)
	w.round.policy.MaxSearches = 1500 // in one round, what would take a minute
	w.decide()
	w.drain()
	for _, a := range w.agents {
		a.say(api.Message{Report: &api.Report{Answering: slices.Collect(maps.Keys(a.paths))}})
	}
	if w.drain(); w.core.flows != 10000 || len(w.core.rides) < 100 {
		b.Fatalf("%d of %d flows are steered", len(w.core.rides), w.core.flows)
	}
	b.Run("round", func(b *testing.B) { benchmarkRound(b, w) })
	b.Run("repair", func(b *testing.B) { benchmarkRepair(b, w) })
	b.Run("decision", func(b *testing.B) { benchmarkDecision(b, w) })
}

// stopwatch keeps wall times, and the thread's CPU times, which a busy machine distorts less.
type stopwatch struct {
	wall, cpu []time.Duration
	// gap, if set, is the time between two jobs. Each then also waits for those before it.
	gap time.Duration
}

func (s *stopwatch) time(work func()) {
	cpu := func() time.Duration {
		var t unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t)
		return time.Duration(t.Nano())
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start, used := time.Now(), cpu()
	work()
	s.wall, s.cpu = s.queue(s.wall, time.Since(start)), s.queue(s.cpu, cpu()-used)
}

func (s *stopwatch) queue(times []time.Duration, took time.Duration) []time.Duration {
	if s.gap > 0 && len(times) > 0 {
		took += max(times[len(times)-1]-s.gap, 0)
	}
	return append(times, took)
}

func reportPercentiles(b *testing.B, w *traffic, step func(*stopwatch)) {
	steered := len(w.core.rides)
	var watch stopwatch
	for b.Loop() {
		step(&watch)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(steered), "steered-flows")
	for unit, times := range map[string][]time.Duration{"ms": watch.wall, "cpu-ms": watch.cpu} {
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2].Seconds()*1000, "p50-"+unit)
		b.ReportMetric(times[len(times)*99/100].Seconds()*1000, "p99-"+unit)
		b.ReportMetric(times[len(times)-1].Seconds()*1000, "max-"+unit)
	}
}

// benchmarkDecision runs from a question to its answer. A thousand come in each
// second of the core's clock, so some wait behind its sweeps.
func benchmarkDecision(b *testing.B, w *traffic) {
	ingress := w.agents[len(w.agents)-1].addr
	q := w.question(number(ingress))
	q.Gateways = w.core.view.gateways
	reportPercentiles(b, w, func(watch *stopwatch) {
		watch.gap = time.Millisecond
		w.now = w.now.Add(watch.gap)
		watch.time(func() {
			_ = w.core.Receive(w.now, ingress, api.Message{Question: &q})
			w.core.Advance(w.now)
		})
		w.core.round = nil // as if it had changed nothing
		_ = w.core.Receive(w.now, ingress, api.Message{Report: &api.Report{Ended: []api.FlowKey{q.Key}}})
	})
}

// benchmarkRepair runs from the news of a failed link until every path has been
// checked against the new topology, and the updates are ready to send.
func benchmarkRepair(b *testing.B, w *traffic) {
	change := func(from, to int, cost uint32, watch *stopwatch) {
		w.link(from, to, cost)
		news := &api.Topology{Routers: []api.Router{*w.mesh[addr(from)], *w.mesh[addr(to)]}, Done: true}
		watch.time(func() {
			_ = w.core.Receive(w.now, w.agents[0].addr, api.Message{Topology: news})
			w.advance()
		})
	}
	reportPercentiles(b, w, func(watch *stopwatch) {
		from := w.anyRouter()
		link := w.mesh[addr(from)].Links[0]
		change(from, number(link.To), 0, watch)
		change(from, number(link.To), link.Cost, new(stopwatch))
		w.drain()
	})
}

// benchmarkRound is the part of balancing that runs beside the core.
func benchmarkRound(b *testing.B, w *traffic) {
	reportPercentiles(b, w, func(watch *stopwatch) { watch.time(w.core.newRound(w.now).Run) })
}
