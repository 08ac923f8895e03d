package logs

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

type textLines []string

func (l *textLines) write(next line) { *l = append(*l, next.text) }

func TestNeighboursTextStaysOnItsLine(t *testing.T) {
	var got textLines
	log := slog.New(newHandler(&got, slog.LevelInfo)).With("plugin", "nameservice")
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
		log := slog.New(newHandler(&got, slog.LevelInfo))
		for range perMessage.burst + 1000 {
			log.Warn("flood")
		}
		log.Warn("other")
		time.Sleep(perMessage.period)
		log.Warn("flood")
		log.Warn("flood")
		if want := (textLines{"flood", "other", "flood suppressed=1000"}); !slices.Equal(got[perMessage.burst-1:], want) {
			t.Errorf("got %q", got)
		}
	})
}

func TestUnreadLogNeverBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sink := &sink{lines: make(chan line, 1)}
		for range 3 {
			sink.write(line{})
		}
		sink.flush(time.Second)
		if dropped := sink.dropped.Load(); dropped != 2 {
			t.Errorf("%d lines counted as lost", dropped)
		}
	})
}

func TestMessagesThatAllDifferCannotFloodTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got textLines
		log := slog.New(newHandler(&got, slog.LevelInfo))
		for i := range perLevel.burst + 5000 {
			log.Warn(fmt.Sprint("flood ", i))
		}
		log.Error("graver")
		time.Sleep(perLevel.period)
		log.Warn("later")
		if want := (textLines{"graver", "later suppressed=5000"}); !slices.Equal(got[perLevel.burst:], want) {
			t.Errorf("got %d lines, the last %q", len(got), got[len(got)-1])
		}
	})
}

func TestLongLineIsCut(t *testing.T) {
	var got textLines
	slog.New(newHandler(&got, slog.LevelInfo)).Info("long", "name", strings.Repeat("é", maxLine))
	if len(got[0]) > maxLine+len("...") || !strings.HasSuffix(got[0], "é...") {
		t.Errorf("got %d bytes", len(got[0]))
	}
}

func TestJournalGetsPrioritiesAndNoTimes(t *testing.T) {
	stream, err := os.Create(filepath.Join(t.TempDir(), "stream"))
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Close()
	var id syscall.Stat_t
	if err := syscall.Stat(stream.Name(), &id); err != nil {
		t.Fatal(err)
	}
	t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", id.Dev, id.Ino))
	log := New(stream, "")
	log.Info("started", "version", 1)
	log.Error("failed")
	log.sink.flush(time.Minute)
	if got, _ := os.ReadFile(stream.Name()); string(got) != "<6>started version=1\n<3>failed\n" {
		t.Errorf("got %q", got)
	}
}
