package migrate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// stopLimit is how long olsdnd gets to clean up.
const stopLimit = 5 * time.Second

// goBack makes olsrd the program and the daemon again, from whatever point a
// migration has reached. It may be repeated, and a full disk does not stop it.
func (r *record) goBack(reason string, out io.Writer) error {
	sayf(out, "Going back to olsrd: %s", reason)
	p, proven := r.Program, r.Phase == phaseConfirmed
	if _, err := os.Stat(p.original()); err != nil {
		return fmt.Errorf("there is no olsrd to go back to, so the daemon is left alone: %w", err)
	}
	// Since olsdnd was confirmed, its config may have become one that olsrd refuses.
	proven = proven && duplicate(p.path(), p.successor()) == nil
	note := func(err error) {
		if err != nil {
			sayf(out, "warning: %v", err)
		}
	}
	note(r.enter(phaseGoingBack, reason))
	strays := launched()
	_ = os.Remove(trialFile) // from here on, the launcher starts olsrd too
	note(p.restore())
	err := r.restart(strays, p.path(), p.original())
	switch {
	case err == nil:
		note(r.enter(phaseRolledBack, reason))
		if p.isOriginal() {
			note(os.RemoveAll(p.dir()))
		}
		sayf(out, "olsrd runs again.")
		return nil
	case proven && p.commit() == nil && r.restart(nil, p.path()) == nil:
		note(r.enter(phaseConfirmed, ""))
		return fmt.Errorf("olsrd does not start, so olsdnd runs again; is the config still one that olsrd reads? %w", err)
	}
	return failf(statusStuck, "Going back failed: %v\nStart %s by hand.", err, p.original())
}

// restart ends every daemon that runs none of the wanted files, and fills the empty seats.
func (r *record) restart(strays []process, wanted ...string) error {
	unwanted := func(all []process) []process {
		return slices.DeleteFunc(all, func(p process) bool {
			return slices.ContainsFunc(wanted, func(file string) bool { return sameFile(p.file("exe"), file) })
		})
	}
	// A start that was under way as the program changed can slip past one round.
	for range 3 {
		err := errors.Join(r.stop(unwanted(append(strays, namedOlsrd()...))), r.bringUpAll(context.Background(), true))
		if err != nil || len(unwanted(namedOlsrd())) == 0 {
			return err
		}
	}
	return errors.New("something keeps starting another program as olsrd")
}

func (r *record) stop(daemons []process) error {
	var errs []error
	for _, p := range daemons {
		// olsrd adopts nothing, so olsdnd should take its routes and tunnels away.
		if p.end(unix.SIGTERM, stopLimit) {
			continue
		}
		for _, d := range r.Daemons {
			d.forgetPid(p)
		}
		if !p.end(unix.SIGKILL, killLimit) {
			errs = append(errs, fmt.Errorf("process %d survives SIGKILL", p.pid))
		}
	}
	return errors.Join(errs...)
}
