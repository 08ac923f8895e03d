package daemon

import (
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

type textLines []string

func (l *textLines) write(line logLine) { *l = append(*l, line.text) }

func TestNeighboursTextStaysOnItsLine(t *testing.T) {
	var got textLines
	log := slog.New(newLogHandler(&got, logLevel(1))).With("plugin", "nameservice")
	log.Debug("hidden")
	log.Warn("bad name", "name", "a\nERROR \x1b[2J\xff", "count", 2)
	log.Warn("two\nlines")
	want := textLines{`bad name plugin=nameservice name="a\nERROR \x1b[2J\xff" count=2`, `"two\nlines" plugin=nameservice`}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOneMessageCannotFloodTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got textLines
		log := slog.New(newLogHandler(&got, slog.LevelInfo))
		for range logBurst + 1000 {
			log.Warn("flood")
		}
		log.Warn("other")
		time.Sleep(logPeriod)
		log.Warn("flood")
		log.Warn("flood")
		if want := (textLines{"flood", "other", "flood suppressed=1000"}); !slices.Equal(got[logBurst-1:], want) {
			t.Errorf("got %q", got)
		}
	})
}

func TestUnreadLogNeverBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sink := &logSink{lines: make(chan logLine, 1)}
		for range 3 {
			sink.write(logLine{})
		}
		sink.flush(time.Second)
		if dropped := sink.dropped.Load(); dropped != 2 {
			t.Errorf("%d lines counted as lost", dropped)
		}
	})
}
