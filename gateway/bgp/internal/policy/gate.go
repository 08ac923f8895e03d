// Package policy decides what a gateway announces upstream and what it takes
// from there. It does no I/O and takes the time from its caller.
package policy

import "time"

// A prefix that was lost must last for a while before it is announced again:
// firstHold after one loss, and twice as long after each further one.
const (
	firstHold   = time.Second
	longestHold = time.Minute
	// forgiveness is how long it must then stay for its losses to be forgotten.
	forgiveness = 5 * time.Minute
)

// gate damps whether one prefix is announced.
type gate struct {
	open, present bool
	since         time.Time // when present last changed
	hold          time.Duration
}

// step reports whether to announce. An absence shorter than grace goes unnoticed.
func (g *gate) step(now time.Time, present bool, grace time.Duration) bool {
	if g.present && now.Sub(g.since) >= forgiveness {
		g.hold = 0
	}
	if present != g.present {
		g.present, g.since = present, now
	}
	switch lasted := now.Sub(g.since); {
	case present && lasted >= g.hold:
		g.open = true
	case !present && g.open && lasted >= grace:
		g.open, g.hold = false, min(max(2*g.hold, firstHold), longestHold)
	}
	return g.open
}
