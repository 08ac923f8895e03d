package olsr

import (
	"math"
	"time"
)

// instant is a time as the distance from the router's making. It is smaller
// and quicker to compare than a time.Time.
type instant = time.Duration

const never = instant(math.MaxInt64)

// timerSlack is how long work that is in no hurry waits for something else to
// wake the router. Waking costs more CPU than most of the work does.
const timerSlack = 250 * time.Millisecond

// pacer limits a rate while allowing a burst.
type pacer struct {
	gap, burst time.Duration
	next       instant
}

func newPacer(gap time.Duration, burst int) pacer {
	return pacer{gap: gap, burst: gap * time.Duration(burst-1)}
}

// earliest returns when the next event may happen.
func (p *pacer) earliest(now instant) instant { return max(now, p.next-p.burst) }

func (p *pacer) take(now instant) { p.next = max(p.next, now) + p.gap }
