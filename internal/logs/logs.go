// Package logs is the log of every daemon: lines of "message key=value" for a
// terminal, journald or syslog, at a limited rate, written without blocking.
package logs

import (
	"io"
	"log/slog"
	"time"
)

// Log is a logger and its outlet. It lasts as long as the process.
type Log struct {
	*slog.Logger
	// Level is the least that is written, at first Info.
	Level slog.LevelVar

	sink    *sink
	limiter *limiter
}

// New logs to out. If that is /dev/null and there is a tag, it logs to syslog under that tag.
func New(out io.Writer, tag string) *Log {
	l := &Log{sink: newSink(out, tag)}
	h := newHandler(l.sink, &l.Level)
	l.Logger, l.limiter = slog.New(h), h.limiter
	return l
}

// Flush waits, for a second at most, until all so far is written.
func (l *Log) Flush() { l.sink.flush(time.Second) }

// ToSyslog reports whether syslog takes the place of out.
func (l *Log) ToSyslog() bool { return l.sink.toSyslog }

// Suppressed counts the lines that came too fast.
func (l *Log) Suppressed() uint64 { return l.limiter.total.Load() }
