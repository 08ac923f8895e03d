package controller

import (
	"context"
	"math"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// leastPackets must be sent for their loss to mean anything.
const leastPackets = 20

// measured is the answer about one quantity.
type measured struct {
	Metric string  `json:"metric"`
	Value  float64 `json:"value"`
	Unit   string  `json:"unit"`
	// Margin is by how much a loss may be off, since its ends are not read at one instant.
	Margin    float64 `json:"margin,omitempty"`
	AgeMillis int64   `json:"age_ms"`
	Method    string  `json:"method"`
	// Bytes and Packets are totals for a throughput, and what was sent for a loss.
	Bytes   uint64 `json:"bytes,omitempty"`
	Packets uint64 `json:"packets,omitempty"`
	Ended   bool   `json:"ended,omitempty"`
}

func (m *measured) add(r api.Reading, at time.Time) {
	m.Value, m.Bytes, m.Packets = m.Value+float64(r.Rate), m.Bytes+r.Bytes, m.Packets+r.Packets
	m.AgeMillis = max(m.AgeMillis, time.Since(at).Milliseconds())
}

func (s *server) throughput(ctx context.Context, plan throughputPlan) (measured, error) {
	m := measured{Metric: "throughput", Unit: "bit/s", Method: plan.how}
	if plan.cannot != nil {
		return m, plan.cannot
	}
	if plan.ended != nil {
		m.add(plan.ended.Reading, plan.ended.At)
		m.Ended = true
		return m, nil
	}
	r, err := s.readMeters(ctx, plan.places...)
	if err != nil {
		return s.lastThroughput(ctx, plan, m, err)
	}
	if len(r.readings) == 0 {
		return m, cannot("the router's switch has no rule that counts it: it may be left to the kernel").cannot
	}
	for _, reading := range r.readings {
		m.add(reading, r.at)
	}
	return m, nil
}

// lastThroughput answers from the store for a router that is silent, or else with the cause.
func (s *server) lastThroughput(ctx context.Context, plan throughputPlan, m measured, cause error) (measured, error) {
	m.Method += ", before it stopped answering"
	return call(ctx, s, func(time.Time) (measured, error) {
		for _, at := range plan.places {
			if record, ok := s.core.meters.Get(at.router, at.meter); ok {
				m.add(record.Reading, record.At)
				cause = nil
			}
		}
		return m, cause
	})
}

func (s *server) loss(ctx context.Context, plan lossPlan, over time.Duration) (measured, error) {
	if plan.cannot != nil {
		return measured{}, plan.cannot
	}
	var places []place
	for _, stretch := range plan.stretches {
		places = append(places, stretch[:]...)
	}
	before, err := s.readMeters(ctx, places...)
	if err != nil {
		return measured{}, err
	}
	select {
	case <-time.After(time.Until(before.at.Add(over))):
	case <-ctx.Done():
		return measured{}, ctx.Err()
	}
	after, err := s.readMeters(ctx, places...)
	if err != nil {
		return measured{}, err
	}
	return lossBetween(plan, before, after)
}

// lossBetween compares bytes, since a kernel may count several packets that it has merged as one.
func lossBetween(plan lossPlan, before, after round) (measured, error) {
	m := measured{Metric: "loss", Unit: "ratio", Method: plan.how, AgeMillis: time.Since(after.at).Milliseconds()}
	passed := func(at place) (bytes, packets uint64, ok bool) {
		a, first := before.readings[at]
		b, second := after.readings[at]
		return b.Bytes - a.Bytes, b.Packets - a.Packets, first && second && b.Bytes >= a.Bytes && b.Packets >= a.Packets
	}
	var arrived uint64
	whole := false
	for _, stretch := range plan.stretches {
		bytes, packets, sent := passed(stretch[0])
		if got, _, received := passed(stretch[1]); sent && received {
			m.Bytes, m.Packets, arrived, whole = m.Bytes+bytes, m.Packets+packets, arrived+min(got, bytes), true
		}
	}
	span := after.at.Sub(before.at)
	if !whole {
		return m, cannot("it was not counted at both ends all the while: it has moved or ended, or is left to the kernel").cannot
	} else if m.Packets < leastPackets || m.Bytes == 0 {
		return m, cannot("only %d packets were sent in %v, and %d are needed", m.Packets, span.Round(time.Second), leastPackets).cannot
	}
	m.Value = fourPlaces(1 - float64(arrived)/float64(m.Bytes))
	m.Margin = fourPlaces((before.spread + after.spread).Seconds() / span.Seconds())
	return m, nil
}

func fourPlaces(x float64) float64 { return math.Round(x*1e4) / 1e4 }

func (s *server) delay(ctx context.Context, plan delayPlan) (measured, error) {
	if plan.cannot != nil {
		return measured{}, plan.cannot
	}
	want := api.Poll{Echo: plan.echo}
	if plan.path != 0 {
		want.Meters = []api.Meter{{Path: plan.path}}
	}
	p, err := s.askOne(ctx, plan.router, want)
	if err != nil {
		return measured{}, err
	}
	micros, age := p.answered.Sub(p.sent).Microseconds(), time.Since(p.sent).Milliseconds()
	if plan.path != 0 || plan.echo.To.IsValid() {
		micros = int64(p.answer.EchoMicros)
	}
	for _, r := range p.answer.List {
		if r.Meter == (api.Meter{Path: plan.path}) {
			micros, age = int64(r.RoundTripMicros), age+int64(r.ProbeAgeMillis)
		}
	}
	if micros == 0 && plan.echo.Direct {
		return measured{}, cannot("%v does not answer pings from %v, or OLSR routes them around this link", plan.echo.To, plan.router).cannot
	} else if micros == 0 {
		return measured{}, cannot("the probes from %v get no answer", plan.router).cannot
	}
	return measured{Metric: "delay", Value: float64(micros) / 1000, Unit: "ms", AgeMillis: age, Method: plan.how}, nil
}
