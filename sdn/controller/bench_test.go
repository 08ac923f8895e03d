package controller

import (
	"maps"
	"slices"
	"testing"
	"time"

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

// reportPercentiles times step, which returns the part of its time that counts.
func reportPercentiles(b *testing.B, w *traffic, step func() time.Duration) {
	steered := len(w.core.rides)
	var times []time.Duration
	for b.Loop() {
		times = append(times, step())
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(steered), "steered-flows")
	for unit, percent := range map[string]int{"p50-ms": 50, "p99-ms": 99} {
		b.ReportMetric(times[len(times)*percent/100].Seconds()*1000, unit)
	}
}

// benchmarkDecision runs from a question to its answer. A thousand come in each
// second of the core's clock, so its sweeps are among them.
func benchmarkDecision(b *testing.B, w *traffic) {
	ingress := w.agents[len(w.agents)-1].addr
	q := w.question(number(ingress))
	q.Gateways = w.core.view.gateways
	reportPercentiles(b, w, func() time.Duration {
		w.now = w.now.Add(time.Millisecond)
		start := time.Now()
		_ = w.core.Receive(w.now, ingress, api.Message{Question: &q})
		out := w.core.Advance(w.now)
		took := time.Since(start)
		if out.Balance != nil {
			w.core.round = nil // as if it had changed nothing
		}
		_ = w.core.Receive(w.now, ingress, api.Message{Report: &api.Report{Ended: []api.FlowKey{q.Key}}})
		return took
	})
}

// benchmarkRepair runs from the news of a failed link until every path has been
// checked against the new topology, and the updates are ready to send.
func benchmarkRepair(b *testing.B, w *traffic) {
	change := func(from, to int, cost uint32) time.Duration {
		w.link(from, to, cost)
		news := &api.Topology{Routers: []api.Router{*w.mesh[addr(from)], *w.mesh[addr(to)]}, Done: true}
		start := time.Now()
		_ = w.core.Receive(w.now, w.agents[0].addr, api.Message{Topology: news})
		w.advance()
		return time.Since(start)
	}
	reportPercentiles(b, w, func() time.Duration {
		from := w.anyRouter()
		link := w.mesh[addr(from)].Links[0]
		took := change(from, number(link.To), 0)
		change(from, number(link.To), link.Cost)
		w.drain()
		return took
	})
}

// benchmarkRound is the part of balancing that runs beside the core.
func benchmarkRound(b *testing.B, w *traffic) {
	reportPercentiles(b, w, func() time.Duration {
		round := w.core.newRound(w.now)
		start := time.Now()
		round.Run()
		return time.Since(start)
	})
}
