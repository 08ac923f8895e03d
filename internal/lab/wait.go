package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// Converged returns nil once routes lead from every router to every address of
// every other, and to the Internet if a gateway announces it. Routers whose
// daemon is not running are left out.
func (l *Lab) Converged() error {
	tables, err := l.Tables()
	if err != nil {
		return err
	}
	running := slices.DeleteFunc(l.Routers(), func(n *Node) bool { return !n.Daemon().Running() })
	var targets []netip.Addr
	for _, n := range running {
		targets = append(targets, tables.addrs[n]...)
		if n.Router.Uplink != nil && !n.Router.Uplink.Unannounced {
			targets = append(targets, l.Node(Internet).Addr)
		}
	}
	for _, n := range running {
		for _, target := range targets {
			if _, err := tables.Trace(n, target); err != nil {
				return err
			}
		}
	}
	return nil
}

// Crashed returns an error for the first daemon that ended without being told to.
func (l *Lab) Crashed() error {
	for _, n := range l.nodes {
		if p := n.Daemon(); p != nil && !p.Running() && !p.signalled.Load() {
			return fmt.Errorf("%s ended by itself (%v):\n%s", p.name, p.err, p.Log()) //nolint:errorlint // nil for status 0
		}
	}
	return nil
}

// WaitConverged waits for Converged, and gives up at once if a daemon crashes.
func (l *Lab) WaitConverged(ctx context.Context, timeout time.Duration) error {
	var crash error
	err := poll(ctx, timeout, 200*time.Millisecond, func() (err error) {
		if crash = l.Crashed(); crash == nil {
			err = l.Converged()
		}
		return err
	})
	return errors.Join(crash, err)
}

// Wait calls condition ten times a second until it returns nil. After the timeout it returns its last error.
func Wait(ctx context.Context, timeout time.Duration, condition func() error) error {
	return poll(ctx, timeout, 100*time.Millisecond, condition)
}

func poll(ctx context.Context, timeout, interval time.Duration, condition func() error) error {
	deadline := time.Now().Add(timeout)
	for {
		err := condition()
		if err == nil {
			return nil
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("after %v: %w", timeout, err)
		}
		if err := Sleep(ctx, interval); err != nil {
			return err
		}
	}
}

// Sleep pauses, unless the context ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
