// Package migrate replaces a running olsrd with olsdnd, and goes back by itself
// unless that works and the admin confirms it. docs/migrating.md has the steps.
//
// Three things keep a router from being stranded. The work is done by a worker
// that has no terminal. A shell waits for that worker's death, and then starts
// another to go back. And until the admin confirms, the file at olsrd's path is
// a launcher that starts olsdnd only in this boot, and else restores olsrd.
package migrate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

// DefaultRecord is under /etc, since OpenWrt's /var does not outlast a reboot.
const DefaultRecord = "/etc/olsdn/migration.json"

// Options are what the admin chose.
type Options struct {
	Record string // the path of the record
	Olsdnd string // the program to install
	// Listen, if set, is how long shadow mode lasts.
	Listen time.Duration
	// Confirm is how long the admin has, from the moment that olsdnd routes.
	Confirm time.Duration
	// Force takes over even if routes would be lost, or there are none.
	Force bool
}

// The exit statuses beside 0.
const (
	statusFailed   = 1 // and nothing was changed
	statusDiffers  = 2
	statusWentBack = 3
	statusStuck    = 4 // going back failed too
)

// Failure is an error with an exit status of its own.
type Failure struct {
	Status int
	Text   string
}

func (f *Failure) Error() string { return f.Text }

// ExitStatus returns the status that the command should end with.
func (f *Failure) ExitStatus() int { return f.Status }

func failf(status int, format string, args ...any) error {
	return &Failure{status, fmt.Sprintf(format, args...)}
}

func failureOf(err error) Failure {
	if f, ok := errors.AsType[*Failure](err); ok {
		return *f
	} else if err != nil {
		return Failure{statusFailed, err.Error()}
	}
	return Failure{}
}

func (f Failure) err() error {
	if f.Status == 0 {
		return nil
	}
	return &f
}

func sayf(out io.Writer, format string, args ...any) { fmt.Fprintf(out, format+"\n", args...) }

const pollPause = 20 * time.Millisecond

// await reports whether done became true in time.
func await(ctx context.Context, limit time.Duration, done func() bool) bool {
	for end := time.Now().Add(limit); !done(); {
		if time.Now().After(end) || !pause(ctx, pollPause) {
			return false
		}
	}
	return true
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
