package migrate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	killLimit   = 10 * time.Second
	healthPause = time.Second
)

// takeover is one migration, inside its worker.
type takeover struct {
	Options
	out    io.Writer
	record *record
	seats  []*seat
	since  time.Time // when olsrd was gone
}

// run calls routing once olsdnd has passed its first check, and returns when the migration is decided.
func (t *takeover) run(ctx context.Context, routing func()) error {
	defer func() { stopShadows(t.seats) }()
	if err := t.prepare(ctx); err != nil {
		return err
	}
	err := t.swap(ctx)
	if err == nil {
		err = t.trial(ctx, routing)
	}
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		err = errors.New("told to stop")
	}
	if stuck := t.record.goBack(err.Error(), t.out); stuck != nil {
		return stuck
	}
	return failf(statusWentBack, "The takeover failed, and olsrd runs again: %v", err)
}

// prepare does all that leaves olsrd as it is.
func (t *takeover) prepare(ctx context.Context) (err error) {
	if _, err := readRecord(t.Record); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	t.record = &record{path: t.Record}
	if t.record.Program, t.seats, err = discover(t.out); err != nil {
		return err
	}
	for _, s := range t.seats {
		if err := s.check(ctx, t.Olsdnd); err != nil {
			return err
		}
		t.record.Daemons = append(t.record.Daemons, s.daemon)
	}
	views, err := listen(ctx, t.seats, t.Listen, t.out)
	if err != nil {
		return err
	}
	if err := t.approve(views); err != nil {
		return err
	}
	if err = t.record.Program.stage(t.Olsdnd); err == nil {
		err = t.record.enter(phaseTrial, "")
	}
	if err != nil {
		_ = os.RemoveAll(t.record.Program.dir())
		return fmt.Errorf("cannot install olsdnd; olsrd is unchanged: %w", err)
	}
	return nil
}

// approve decides whether to go on, and notes what olsdnd will be held to.
func (t *takeover) approve(views []view) (err error) {
	routes := 0
	for i, v := range views {
		s := t.seats[i]
		if lost, _ := v.count(); lost > 0 && !t.Force {
			return failf(statusDiffers, "%s: olsdnd would lose %d of olsrd's routes, so nothing was changed. Try a longer --listen, or accept it with --force.", s.family(), lost)
		}
		if !v.numbersKnown() {
			return fmt.Errorf("%s: olsrd sent no HELLO or no TC, so its numbers are unknown: try a longer --listen", s.family())
		}
		if !s.process.alive() {
			return fmt.Errorf("%s: olsrd ended meanwhile, so nothing was changed", s.family())
		}
		s.before.routes = len(v.Routes)
		if s.before.witnesses, err = ping(witnessesOf(v.Routes)); err != nil {
			return err
		}
		routes += len(v.Routes)
	}
	if routes == 0 && !t.Force {
		return errors.New("olsrd has no routes, so nothing could show that olsdnd works: wait for a neighbour, or use --force")
	}
	return nil
}

// swap puts olsdnd in each olsrd's seat.
func (t *takeover) swap(ctx context.Context) error {
	p := t.record.Program
	sayf(t.out, "Taking over. olsrd is kept as %s.", p.original())
	for _, s := range t.seats {
		if err := s.shadow.handOver(); err != nil {
			return fmt.Errorf("write olsdnd's state file: %w", err)
		}
	}
	if err := errors.Join(ctx.Err(), p.beginTrial()); err != nil {
		return err
	}
	for _, s := range t.seats {
		// On SIGTERM olsrd would withdraw its routes, and tell the mesh that it has left.
		s.forgetPid(s.process)
		if !s.process.end(unix.SIGKILL, killLimit) {
			return fmt.Errorf("process %d survives SIGKILL", s.process.pid)
		}
	}
	err := t.record.bringUpAll(ctx, false)
	t.since = time.Now() // olsrd's last packets are long read
	return err
}

func (t *takeover) health() error {
	for _, s := range t.seats {
		if err := s.health(t.since); err != nil {
			return fmt.Errorf("%s: %w", s.family(), err)
		}
	}
	return nil
}

// patience is how long the mesh may look wrong before we go back.
func (t *takeover) patience() (longest time.Duration) {
	for _, s := range t.seats {
		longest = max(longest, 2*s.window())
	}
	return longest
}

// trial returns nil once olsdnd is confirmed, and else the reason to go back.
func (t *takeover) trial(ctx context.Context, routing func()) error {
	requests, stop, err := serveRequests()
	if err != nil {
		return err
	}
	defer stop()
	var deadline time.Time
	for wellAt := time.Now(); ; {
		var asked *request
		select {
		case <-ctx.Done():
			return ctx.Err()
		case asked = <-requests:
		case <-time.After(healthPause):
		}
		fault := t.health()
		if fault == nil {
			if wellAt = time.Now(); deadline.IsZero() {
				deadline = wellAt.Add(t.Confirm)
				sayf(t.out, "olsdnd routes, and the mesh is reachable.\nRun \"olsdn migrate confirm\" within %v, best from a new login, or olsrd comes back.", t.Confirm)
				routing()
			}
		}
		switch {
		case asked != nil && asked.confirm && fault == nil:
			err := t.commit()
			asked.answer(answer{Fault: failureOf(err).Text, Confirmed: err == nil})
			return err
		case asked != nil:
			asked.answer(answer{Fault: failureOf(fault).Text, Left: max(0, time.Until(deadline))})
		}
		if time.Since(wellAt) > t.patience() && fault != nil {
			return fault
		}
		if !deadline.IsZero() && time.Now().After(deadline) {
			return fmt.Errorf("no confirmation within %v", t.Confirm)
		}
	}
}

func (t *takeover) commit() error {
	if err := t.record.Program.commit(); err != nil {
		return err
	}
	if err := t.record.enter(phaseConfirmed, ""); err != nil {
		return err
	}
	_ = os.Remove(trialFile)
	sayf(t.out, "Confirmed.")
	return nil
}
