package logs

import (
	"fmt"
	"io"
	"log/slog"
	"log/syslog"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// queueLength bounds the lines that wait for a slow or stuck reader of the log.
const queueLength = 512

type line struct {
	time  time.Time
	level slog.Level
	text  string
	// flushed, if set, makes this a marker that is closed instead of written.
	flushed chan struct{}
}

// sink writes lines from a goroutine of its own, so that logging never blocks.
type sink struct {
	lines   chan line
	dropped atomic.Int32

	out                 io.Writer
	tag                 string
	toSyslog, toJournal bool
	syslog              *syslog.Writer
}

// newSink writes to out. Given a tag, it turns to syslog if out leads nowhere, as
// standard error does in a detached daemon and under procd.
func newSink(out io.Writer, tag string) *sink {
	s := &sink{lines: make(chan line, queueLength), out: out, tag: tag}
	file, _ := out.(*os.File) // Stat refuses nil
	if stderr, err := file.Stat(); err == nil {
		null, err := os.Stat(os.DevNull)
		s.toSyslog = tag != "" && err == nil && os.SameFile(stderr, null)
		id := stderr.Sys().(*syscall.Stat_t)
		s.toJournal = os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", id.Dev, id.Ino)
	}
	go s.run()
	return s
}

func (s *sink) write(l line) {
	select {
	case s.lines <- l:
	default:
		s.dropped.Add(1)
	}
}

func (s *sink) flush(patience time.Duration) {
	marker := line{flushed: make(chan struct{})}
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

func (s *sink) run() {
	for l := range s.lines {
		if l.flushed != nil {
			close(l.flushed)
			continue
		}
		s.emit(l)
		if n := s.dropped.Swap(0); n > 0 {
			s.emit(line{time: time.Now(), level: slog.LevelWarn, text: fmt.Sprintf("the log is read too slowly lost=%d", n)})
		}
	}
}

func (s *sink) emit(l line) {
	severity, send := syslog.LOG_DEBUG, (*syslog.Writer).Debug
	switch {
	case l.level >= slog.LevelError:
		severity, send = syslog.LOG_ERR, (*syslog.Writer).Err
	case l.level >= slog.LevelWarn:
		severity, send = syslog.LOG_WARNING, (*syslog.Writer).Warning
	case l.level >= slog.LevelInfo:
		severity, send = syslog.LOG_INFO, (*syslog.Writer).Info
	}
	switch {
	case s.toJournal:
		fmt.Fprintf(s.out, "<%d>%s\n", severity, l.text)
	case !s.toSyslog:
		fmt.Fprintf(s.out, "%s %-5s %s\n", l.time.Format("2006-01-02 15:04:05.000"), l.level, l.text)
	default:
		// syslog may start after us. Once connected, the writer reconnects by itself.
		if s.syslog == nil {
			s.syslog, _ = syslog.New(syslog.LOG_DAEMON, s.tag)
		}
		if s.syslog != nil {
			_ = send(s.syslog, l.text)
		}
	}
}
