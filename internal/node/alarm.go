package node

import "time"

// alarm is a timer that keeps the earliest time it was asked for.
type alarm struct {
	*time.Timer
	due, last time.Time
}

func newAlarm() alarm {
	a := alarm{Timer: time.NewTimer(time.Hour)}
	a.Stop()
	return a
}

func (a *alarm) at(when time.Time) {
	if a.due.IsZero() || when.Before(a.due) {
		a.due = when
		a.Reset(time.Until(when))
	}
}

func (a *alarm) in(d time.Duration) { a.at(time.Now().Add(d)) }

// after rings as soon as pause has passed since the last ring.
func (a *alarm) after(pause time.Duration) { a.in(max(0, pause-time.Since(a.last))) }

// rang must follow each receive from C.
func (a *alarm) rang() { a.due, a.last = time.Time{}, time.Now() }
