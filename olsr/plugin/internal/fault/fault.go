// Package fault keeps a job that fails each time it runs from filling the log.
package fault

import "log/slog"

// Latch remembers that a job is failing. The zero value is ready for use.
type Latch struct {
	failing bool
}

// Report takes the outcome of one run, and logs the first error of a series.
func (l *Latch) Report(log *slog.Logger, msg string, err error) {
	if err != nil && !l.failing {
		log.Warn(msg, "error", err)
	}
	l.failing = err != nil
}
