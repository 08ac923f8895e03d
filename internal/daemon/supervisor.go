package daemon

import (
	"context"
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
)

const (
	// A failed part restarts after a delay that doubles, and that starts over
	// once the part has run for lastRestart.
	firstRestart = 200 * time.Millisecond
	lastRestart  = 30 * time.Second

	// How long a plugin and any other part may take to stop. procd allows the
	// whole daemon five seconds; handing interfaces back matters more than that.
	pluginPatience = 2 * time.Second
	partPatience   = 15 * time.Second
)

// partRestarts counts for all supervisors of the process.
var partRestarts atomic.Uint64

// supervisor keeps a set of parts running.
type supervisor struct {
	log      *slog.Logger
	patience time.Duration
	tasks    []*task
}

type task struct {
	part
	cancel context.CancelFunc
	done   chan struct{}
}

func (p part) same(other part) bool {
	return p.name == other.name && reflect.DeepEqual(p.settings, other.settings)
}

// set stops the old parts before it starts the new, which may need their ports.
func (s *supervisor) set(parts []part) {
	s.stopUnless(parts)
	for _, p := range parts {
		if slices.ContainsFunc(s.tasks, func(t *task) bool { return t.same(p) }) {
			continue
		}
		ctx, cancel := context.WithCancel(context.Background())
		t := &task{part: p, cancel: cancel, done: make(chan struct{})}
		s.tasks = append(s.tasks, t)
		go s.keepRunning(ctx, t)
	}
}

func (s *supervisor) stopUnless(parts []part) {
	var stopping []*task
	s.tasks = slices.DeleteFunc(s.tasks, func(t *task) bool {
		if slices.ContainsFunc(parts, t.same) {
			return false
		}
		t.cancel()
		stopping = append(stopping, t)
		return true
	})
	deadline := time.Now().Add(s.patience)
	for _, t := range stopping {
		select {
		case <-t.done:
		case <-time.After(max(time.Until(deadline), time.Millisecond)):
			s.log.Error("part does not stop; going on without it", "part", t.name)
		}
	}
}

func (s *supervisor) keepRunning(ctx context.Context, t *task) {
	defer close(t.done)
	for delay := firstRestart; ; delay = min(2*delay, lastRestart) {
		started := time.Now()
		err := contain.Call(func() error { return t.run(ctx) })
		if ctx.Err() != nil {
			if err != nil && !errors.Is(err, context.Canceled) {
				s.log.Warn("part failed as it stopped", "part", t.name, "error", err)
			}
			return
		}
		if err == nil {
			return // it had nothing more to do
		}
		if time.Since(started) >= lastRestart {
			delay = firstRestart
		}
		partRestarts.Add(1)
		s.log.Error("part failed; restarting it", "part", t.name, "in", delay, "error", err)
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return
		}
	}
}

// beforeExec gives the parts their last word, but not for ever.
func (s *supervisor) beforeExec() {
	for _, t := range s.tasks {
		if t.beforeExec == nil {
			continue
		}
		done := make(chan error, 1)
		go func() { done <- contain.Call(func() error { t.beforeExec(); return nil }) }()
		err := context.DeadlineExceeded
		select {
		case err = <-done:
		case <-time.After(pluginPatience):
		}
		if err != nil {
			s.log.Warn("part could not prepare for the upgrade", "part", t.name, "error", err)
		}
	}
}
