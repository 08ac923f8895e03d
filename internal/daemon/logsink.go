package daemon

import (
	"fmt"
	"log/slog"
	"log/syslog"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// logQueue bounds the lines that wait for a slow or stuck reader of the log.
const logQueue = 512

type logLine struct {
	time  time.Time
	level slog.Level
	text  string
	// flushed, if set, makes this a marker that is closed instead of written.
	flushed chan struct{}
}

// logSink writes lines from a goroutine of its own, so that logging never blocks.
type logSink struct {
	lines   chan logLine
	dropped atomic.Int32

	tag                 string
	toSyslog, toJournal bool
	syslog              *syslog.Writer
}

// newLogSink writes to standard error, unless that leads nowhere, as it does in
// a detached daemon and under procd.
func newLogSink(tag string) *logSink {
	s := &logSink{lines: make(chan logLine, logQueue), tag: tag}
	if stderr, err := os.Stderr.Stat(); err == nil {
		null, err := os.Stat(os.DevNull)
		s.toSyslog = err == nil && os.SameFile(stderr, null)
		id := stderr.Sys().(*syscall.Stat_t)
		s.toJournal = os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", id.Dev, id.Ino)
	}
	go s.run()
	return s
}

func (s *logSink) write(line logLine) {
	select {
	case s.lines <- line:
	default:
		s.dropped.Add(1)
	}
}

func (s *logSink) flush(patience time.Duration) {
	marker := logLine{flushed: make(chan struct{})}
	timeout := time.After(patience)
	select {
	case s.lines <- marker:
		select {
		case <-marker.flushed:
		case <-timeout:
		}
	case <-timeout:
	}
}

func (s *logSink) run() {
	for line := range s.lines {
		if line.flushed != nil {
			close(line.flushed)
			continue
		}
		s.emit(line)
		if n := s.dropped.Swap(0); n > 0 {
			s.emit(logLine{time: time.Now(), level: slog.LevelWarn, text: fmt.Sprintf("the log is read too slowly lost=%d", n)})
		}
	}
}

func (s *logSink) emit(line logLine) {
	severity, send := syslog.LOG_DEBUG, (*syslog.Writer).Debug
	switch {
	case line.level >= slog.LevelError:
		severity, send = syslog.LOG_ERR, (*syslog.Writer).Err
	case line.level >= slog.LevelWarn:
		severity, send = syslog.LOG_WARNING, (*syslog.Writer).Warning
	case line.level >= slog.LevelInfo:
		severity, send = syslog.LOG_INFO, (*syslog.Writer).Info
	}
	switch {
	case s.toJournal:
		fmt.Fprintf(os.Stderr, "<%d>%s\n", severity, line.text)
	case !s.toSyslog:
		fmt.Fprintf(os.Stderr, "%s %-5s %s\n", line.time.Format("2006-01-02 15:04:05.000"), line.level, line.text)
	default:
		// syslog may start after us. Once connected, the writer reconnects by itself.
		if s.syslog == nil {
			s.syslog, _ = syslog.New(syslog.LOG_DAEMON, s.tag)
		}
		if s.syslog != nil {
			_ = send(s.syslog, line.text)
		}
	}
}
