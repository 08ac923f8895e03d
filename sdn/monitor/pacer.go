package monitor

import "time"

// The range of the polling interval.
const (
	MinInterval = 500 * time.Millisecond
	maxInterval = 5 * time.Second
)

// The paper's threshold is 100 MB. Ours is a hundredth of what the router's
// links have been seen to carry, in bit/s. The floor is above an idle router's
// own traffic, and the ceiling keeps a fast cable from hiding a slow radio.
const (
	thresholdShare = 100
	minThreshold   = 16e3
	maxThreshold   = 256e3
)

// Slack is by how much two routers' reports of one rate, in bit/s, may differ for
// good because neither finds a change worth a message. High rates differ by a tenth each.
const Slack = 2 * maxThreshold

// restFactor gives reading the switch at most a twentieth of the time.
const restFactor = 20

// Pacer says when to read the switch. It follows AdNetMon's rule: the interval
// doubles when less than a threshold has moved, and is divided by 6 when more
// has. By that rule alone a burst could go unseen for 5 s, so it also watches
// the devices' byte counters, which cost next to nothing. Its zero value is ready.
type Pacer struct {
	interval time.Duration
	rest     time.Duration
	peak     float64
	// ticked and read are the devices' counter at the last tick and the last reading.
	ticked, read sample
}

type sample struct {
	at    time.Time
	bytes uint64
}

func (s sample) rateSince(old sample) float64 {
	if old.at.IsZero() || s.bytes < old.bytes || !s.at.After(old.at) {
		return 0
	}
	return 8 * float64(s.bytes-old.bytes) / s.at.Sub(old.at).Seconds()
}

// Due takes the bytes that the mesh devices have moved in all, and reports
// whether to read the switch. Call it each MinInterval.
func (p *Pacer) Due(now time.Time, deviceBytes uint64) bool {
	before := p.ticked
	p.ticked = sample{now, deviceBytes}
	rate := p.ticked.rateSince(before)
	p.peak = max(p.peak, rate)

	waited := now.Sub(p.read.at.Add(-MinInterval / 2)) // to the nearest tick
	if waited < p.rest || waited < p.interval && rate <= p.Threshold() {
		return false
	}
	if p.ticked.rateSince(p.read) > p.Threshold() || rate > p.Threshold() {
		p.interval /= 6
	} else {
		p.interval *= 2
	}
	p.interval, p.read = min(max(p.interval, MinInterval), maxInterval), p.ticked
	return true
}

// Took says how long a reading took, so that a slow router with many flows reads less often.
func (p *Pacer) Took(d time.Duration) { p.rest = min(restFactor*d, maxInterval) }

// Threshold returns the rate, in bit/s, below which a change does not matter.
func (p *Pacer) Threshold() float64 {
	return min(max(p.peak/thresholdShare, minThreshold), maxThreshold)
}
