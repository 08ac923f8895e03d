package olsr

import (
	"math"
	"net/netip"
	"time"
)

// estimate measures the share of a neighbour's packets that reach us.
//
// etx_ff and etx_ffeth count all packets, by their sequence numbers, over a
// window of 32 seconds. etx_float and etx_fpm keep a moving average of HELLOs.
type estimate struct {
	received, sent [windowSlots]uint16 // one slot a second
	slot           uint8
	missedHellos   int     // since the last packet
	age            int     // in ticks, or in HELLOs for the moving average
	ratio          float64 // the smoothed result
}

const (
	windowSlots = 32
	// A new link must prove itself: as in olsrd, it starts with some losses on
	// its record, which leave the window after 32 seconds.
	initialLosses = 15
)

func newEstimate() estimate {
	var e estimate
	e.sent[0] = initialLosses
	return e
}

// seed makes the estimate say ratio, with the weight of a few seconds.
func (e *estimate) seed(ratio float64) {
	const weight = 64
	*e = estimate{age: windowSlots, ratio: ratio}
	e.sent[0], e.received[0] = weight, uint16(math.Round(ratio*weight))
}

func (r *Router) windowed() bool {
	return r.cfg.Metric == MetricETXFF || r.cfg.Metric == MetricETXFFEth
}

// estimatePacket counts one packet received of so many sent.
func (r *Router) estimatePacket(l *link, sent int) {
	e := &l.estimate
	if !r.windowed() || int(e.sent[e.slot])+sent > math.MaxUint16 {
		return
	}
	e.received[e.slot]++
	e.sent[e.slot] += uint16(sent)
	e.missedHellos = 0
	if l.lq < leastUseful {
		r.readWindow(l) // so that a new link need not wait for the tick
	}
}

func (r *Router) estimateTick(l *link) {
	if !r.windowed() {
		return
	}
	e := &l.estimate
	r.readWindow(l)
	e.age++
	e.slot = (e.slot + 1) % windowSlots
	e.received[e.slot], e.sent[e.slot] = 0, 0
}

// readWindow turns the window into the link's LQ.
//
// The window holds a few dozen packets, so on a lossy link it wanders by a
// third with no change on the air, and olsrd's routes wander with it. We follow
// it at once only when it moves further than chance explains, and else slowly.
func (r *Router) readWindow(l *link) {
	e := &l.estimate
	var received, sent float64
	for i := range windowSlots {
		received += float64(e.received[i])
		sent += float64(e.sent[i])
	}
	measured := received / max(sent, 1)
	if e.missedHellos > 1 {
		// Gaps show only when a packet comes, so silence counts too.
		silence := time.Duration(e.missedHellos) * l.interval
		measured *= max(0, 1-silence.Seconds()/windowSlots)
	}
	chance := 3 * math.Sqrt(e.ratio*(1-e.ratio)/max(sent, 1))
	if e.age <= windowSlots || measured == 1 || measured < 0.1 || math.Abs(measured-e.ratio) > chance {
		e.ratio = measured
	} else {
		e.ratio += (measured - e.ratio) / (2 * windowSlots)
	}

	// As in olsrd, a change of up to a tenth is not announced, unless it is to the best value.
	lq := r.scaleQuality(l, e.ratio)
	if diff := int(lq) - int(l.lq); e.ratio == 1 || lq == perfect || max(diff, -diff) > int(l.lq)/10 {
		r.setQuality(l, lq, l.nlq)
	}
}

// estimateHello counts a HELLO that came, or that is overdue.
func (r *Router) estimateHello(l *link, lost bool) {
	e := &l.estimate
	if r.windowed() && lost {
		e.missedHellos++
	}
	if r.windowed() || !r.linkQuality() {
		return
	}
	const quickSteps, quickAging = 12, 0.25
	aging := r.cfg.Aging
	if e.age++; e.age <= quickSteps {
		aging = quickAging
	}
	e.ratio *= 1 - aging
	if !lost {
		e.ratio += aging
	}
	if r.cfg.Metric == MetricETXFPM {
		// olsrd keeps this average in a byte, rounded up, and so it reaches 255.
		e.ratio = math.Ceil(e.ratio*perfect-1e-9) / perfect
	}
	r.setQuality(l, r.scaleQuality(l, e.ratio), l.nlq)
}

// scaleQuality applies LinkQualityMult, and etx_ffeth's mark for cables.
func (r *Router) scaleQuality(l *link, ratio float64) uint8 {
	multiplier := l.multiplier()
	if r.windowed() {
		multiplier = math.Floor(multiplier*1024) / 1024 // olsrd's fixed point
	}
	lq := uint8(min(ratio*multiplier, 1)*perfect + 1e-9)
	const cleanCable = 243
	switch {
	case r.cfg.Metric != MetricETXFFEth || lq == 0:
		return lq
	case l.iface.Mode != ModeEther:
		return lq - 1
	case lq >= cleanCable:
		return perfect
	}
	return lq
}

// seedQuality takes over an LQ that a predecessor measured.
func (r *Router) seedQuality(l *link, lq uint8) {
	ratio := 1.0
	if best := r.scaleQuality(l, 1); lq < best {
		ratio = float64(lq) / float64(best)
	}
	l.estimate.seed(ratio)
	r.setQuality(l, lq, l.nlq)
}

func (l *link) multiplier() float64 {
	for _, addr := range [...]netip.Addr{l.id.Remote, {}} {
		if m := l.iface.Multipliers[addr]; m > 0 {
			return m
		}
	}
	return 1
}

func (r *Router) setQuality(l *link, lq, nlq uint8) {
	cost := r.cfg.Metric.cost(lq, nlq)
	if lq == l.lq && nlq == l.nlq && cost == l.cost {
		return
	}
	if l.lq < leastUseful && lq >= leastUseful {
		r.triggerHello(l.iface) // the neighbour cannot use the link until it knows
	}
	l.lq, l.nlq, l.cost = lq, nlq, cost
	r.linksDue, r.out.Changed = r.now, true
}
