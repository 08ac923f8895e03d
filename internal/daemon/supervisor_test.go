package daemon

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func newSupervisor() *supervisor {
	return &supervisor{log: slog.New(slog.DiscardHandler), patience: pluginPatience}
}

func TestFailingPartRestartsWithBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, begun := newSupervisor(), time.Now()
		var starts []time.Duration
		s.set([]part{{run: func(context.Context) error {
			if starts = append(starts, time.Since(begun)); len(starts)%2 == 0 {
				panic("fault")
			}
			return errors.New("fault")
		}}})
		time.Sleep(10 * time.Minute)
		s.set(nil)
		last := len(starts) - 1
		if starts[1] != firstRestart || starts[2] != 3*firstRestart || starts[last]-starts[last-1] != lastRestart {
			t.Errorf("started at %v", starts)
		}
	})
}

func TestOnlyChangedPartsRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, events := newSupervisor(), make(chan string, 16)
		with := func(name string, port int) part {
			return part{name: name, settings: []int{port}, run: func(ctx context.Context) error {
				events <- "start " + name
				<-ctx.Done()
				time.Sleep(time.Second)
				events <- "stop " + name
				return nil
			}}
		}
		var got []string
		for _, parts := range [][]part{{with("a", 1)}, {with("a", 1), with("b", 1)}, {with("a", 1), with("b", 2)}, {with("a", 1)}, nil} {
			s.set(parts)
			for synctest.Wait(); len(events) > 0; {
				got = append(got, <-events)
			}
		}
		if want := []string{"start a", "start b", "stop b", "start b", "stop b", "stop a"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestStuckPartHoldsUpNeitherStopNorUpgrade(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, begun, release := newSupervisor(), time.Now(), make(chan struct{})
		defer close(release)
		s.set([]part{{run: func(context.Context) error { <-release; return nil }, beforeExec: func() { <-release }}})
		s.beforeExec()
		s.set(nil)
		if waited := time.Since(begun); waited != 2*pluginPatience {
			t.Errorf("waited %s", waited)
		}
	})
}
