package monitor

import (
	"math"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// A rate is averaged over smoothing, unless it leaves the average by the share step.
	smoothing = 4 * time.Second
	step      = 0.3
	// tolerance is the share by which the controller's rate may be off.
	tolerance = 0.1
	// A round trip is news when it has changed by a third, and by this much.
	leastDelayChange = 2 * time.Millisecond
)

// meter is what a router knows of one counter, and what it has said of it.
type meter struct {
	bytes, packets uint64
	fresh          uint64 // bytes that are not yet part of rate
	seen           bool   // in the reading under way

	rate        float64 // bit/s
	span, still time.Duration

	roundTrip time.Duration
	probed    time.Time

	known         bool // to the controller
	toldRate      float64
	toldRoundTrip time.Duration
}

// update takes the fresh bytes as those of the last d.
func (m *meter) update(d time.Duration, threshold float64) {
	recent := 8 * float64(m.fresh) / d.Seconds()
	if m.still += d; m.fresh > 0 {
		m.still = 0
	}
	if differ(recent, m.rate, step, threshold) || m.still >= smoothing {
		m.span = 0
	}
	m.rate += (recent - m.rate) * d.Seconds() / (m.span + d).Seconds()
	m.span, m.fresh = min(m.span+d, smoothing), 0
}

func differ(a, b, share, least float64) bool { return math.Abs(a-b) > max(share*max(a, b), least) }

func (m *meter) rateIsNews(threshold float64) bool {
	return differ(m.rate, m.toldRate, tolerance, threshold) || m.rate == 0 && m.toldRate > 0
}

func (m *meter) delayIsNews() bool {
	return m.roundTrip > 0 && m.toldRoundTrip == 0 ||
		differ(float64(m.roundTrip), float64(m.toldRoundTrip), 1.0/3, float64(leastDelayChange))
}

// tell returns the reading, and takes it as sent.
func (m *meter) tell(now time.Time, id api.Meter) api.Reading {
	m.known, m.toldRate, m.toldRoundTrip = true, m.rate, m.roundTrip
	r := api.Reading{Meter: id, Rate: uint64(math.Round(m.rate)), Bytes: m.bytes, Packets: m.packets}
	if m.roundTrip > 0 {
		r.RoundTripMicros, r.ProbeAgeMillis = uint32(max(m.roundTrip.Microseconds(), 1)), uint32(now.Sub(m.probed).Milliseconds())
	}
	return r
}

func (m *meter) untell() { m.known, m.toldRate, m.toldRoundTrip = false, 0, 0 }
