package monitor

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// messageGap is the least average time between two reports.
	messageGap   = 1100 * time.Millisecond
	messageBurst = 3
	// The round trip of an idle path changes all the time on a radio. It gets a
	// reading only this often among all paths, so that an idle router stays quiet.
	idleGap   = 5 * time.Second
	idleBurst = 8
	// maxUnheard bounds the final counts that wait, of flows too small to have been reported.
	maxUnheard = 1024
)

// Reporter turns a switch's counters into rates, and picks the readings that
// are worth a message. A reading of the switch is Add for each meter, then
// Finish. Its zero value is ready. It is not safe for concurrent use.
type Reporter struct {
	meters    map[api.Meter]*meter
	finished  time.Time
	threshold float64
	// The final counts of meters that the controller knows, and of flows that it does not.
	gone, unheard  []api.Reading
	messages, idle allowance
}

// Restart begins a session with a controller that has been told nothing.
func (r *Reporter) Restart() {
	r.finished, r.gone, r.unheard = time.Time{}, nil, nil
	for _, m := range r.meters {
		m.untell()
		m.rate, m.span = 0, 0
	}
}

// Add counts what a meter has seen since the last reading.
func (r *Reporter) Add(id api.Meter, bytes, packets uint64) {
	m := r.meters[id]
	if m == nil {
		if r.meters == nil {
			r.meters = map[api.Meter]*meter{}
		}
		m = &meter{}
		r.meters[id] = m
	}
	m.bytes, m.packets, m.fresh, m.seen = m.bytes+bytes, m.packets+packets, m.fresh+bytes, true
}

// Probed records the last answered probe of a path that has a meter here.
func (r *Reporter) Probed(path api.PathID, at time.Time, roundTrip time.Duration) {
	if m := r.meters[api.Meter{Path: path}]; m != nil {
		m.probed, m.roundTrip = at, roundTrip
	}
}

// Finish ends a reading. Threshold is the Pacer's.
func (r *Reporter) Finish(now time.Time, threshold float64) {
	first, d := r.finished.IsZero(), now.Sub(r.finished)
	if !first && d < MinInterval/2 {
		return // too short for a rate: it counts towards the next
	}
	r.finished, r.threshold = now, threshold
	for _, m := range r.meters {
		if first {
			m.fresh = 0 // of unknown age
		} else {
			m.update(d, threshold)
		}
	}
}

// End says that a meter has gone, with all that it saw added.
func (r *Reporter) End(id api.Meter) {
	m := r.meters[id]
	if m == nil {
		return
	}
	delete(r.meters, id)
	final := api.Reading{Meter: id, Bytes: m.bytes, Packets: m.packets, Final: true}
	if m.known {
		r.gone = append(r.gone, final)
	} else if id.Flow.Valid() && len(r.unheard) < maxUnheard {
		r.unheard = append(r.unheard, final)
	}
}

// Sweep ends the meters that nothing has been added to, not even zero, since it was last called.
func (r *Reporter) Sweep() {
	for id, m := range r.meters {
		if !m.seen {
			r.End(id)
		}
		m.seen = false
	}
}

// Answer returns the readings of those meters that exist, changed or not.
func (r *Reporter) Answer(now time.Time, ids []api.Meter) (list []api.Reading) {
	for _, id := range ids {
		if m := r.meters[id]; m != nil {
			list = append(list, m.tell(now, id))
		}
	}
	return list
}

// Report returns the readings to send now in one message, if any. Call it each MinInterval.
func (r *Reporter) Report(now time.Time) []api.Reading {
	if !r.messages.has(now, messageGap, messageBurst) {
		return nil
	}
	list := r.takeFinals(nil, &r.gone)
	for _, id := range r.news() {
		m := r.meters[id]
		if len(list) == api.BatchSize {
			break
		}
		if !m.rateIsNews(r.threshold) && m.rate <= r.threshold && m.toldRoundTrip > 0 {
			if !r.idle.has(now, idleGap, idleBurst) {
				continue
			}
			r.idle.spend(now, idleGap)
		}
		list = append(list, m.tell(now, id))
	}
	if list = r.takeFinals(list, &r.unheard); len(list) > 0 {
		r.messages.spend(now, messageGap)
	}
	return list
}

// news returns the meters that have changed, first those of which the controller is most wrong.
func (r *Reporter) news() (ids []api.Meter) {
	for id, m := range r.meters {
		if m.rateIsNews(r.threshold) || m.delayIsNews() {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, func(a, b api.Meter) int {
		x, y := r.meters[a], r.meters[b]
		return cmp.Or(cmp.Compare(math.Abs(y.rate-y.toldRate), math.Abs(x.rate-x.toldRate)),
			cmp.Compare((y.roundTrip-y.toldRoundTrip).Abs(), (x.roundTrip-x.toldRoundTrip).Abs()), a.Compare(b))
	})
	return ids
}

func (r *Reporter) takeFinals(list []api.Reading, queue *[]api.Reading) []api.Reading {
	n := min(len(*queue), api.BatchSize-len(list))
	for _, final := range (*queue)[:n] {
		if again := r.meters[final.Meter]; again != nil {
			again.untell() // the controller will drop it
		}
		list = append(list, final)
	}
	*queue = slices.Delete(*queue, 0, n)
	return list
}

// allowance is a token bucket, kept as the time at which it is full again.
type allowance struct{ full time.Time }

func (a *allowance) has(now time.Time, gap time.Duration, burst int) bool {
	return !a.full.After(now.Add(time.Duration(burst-1) * gap))
}

func (a *allowance) spend(now time.Time, gap time.Duration) {
	if a.full.Before(now) {
		a.full = now
	}
	a.full = a.full.Add(gap)
}
