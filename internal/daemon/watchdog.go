package daemon

import (
	"context"
	"errors"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
)

// watchdogVar, set to "off", lets a debugger or an admin stop the process.
const watchdogVar = "OLSDND_WATCHDOG"

const (
	lookInterval = 2 * time.Second
	// thawDelay is well within a HELLO's usual validity, so the neighbours keep us.
	thawDelay = 5 * time.Second
	killDelay = time.Minute
	// hungLooks in a row without an answer mean that a router hangs. Looks are
	// counted, and not time, so a pause of the whole process is not blamed on it.
	hungLooks = 10
)

type alarm struct {
	signal unix.Signal
	delay  time.Duration
}

// thaws are several, since a process may be stopped again before it has put off
// the one that woke it. One timer that repeats would not do: the kernel sets
// it again only when its signal is handled, and a stop discards a pending SIGCONT.
func thaws(first time.Duration) []alarm {
	return []alarm{{unix.SIGCONT, first}, {unix.SIGCONT, 2 * first}, {unix.SIGCONT, 4 * first}, {unix.SIGCONT, 8 * first}}
}

// selfWatchParts gets a daemon that has stopped working to work again, with no
// help from outside.
func selfWatchParts(d *daemon, cfg *config.Config) []part {
	if os.Getenv(watchdogVar) == "off" {
		return nil
	}
	alarms := thaws(thawDelay)
	if cfg.Foreground { // nothing would start a detached daemon again
		alarms = append(alarms, alarm{unix.SIGKILL, killDelay})
	}
	return []part{{name: "watchdog", settings: alarms, run: func(ctx context.Context) error {
		var timers []deadman
		for _, a := range alarms {
			timer, err := newDeadman(a.signal, a.delay)
			if err != nil {
				d.log.Warn("a frozen daemon will stay frozen", "error", err)
				break
			}
			defer timer.close()
			timers = append(timers, timer)
		}
		watch(ctx, func(ctx context.Context) error {
			for _, timer := range timers {
				timer.putOff()
			}
			return d.ping(ctx)
		}, d.startAfresh)
		return nil
	}}}
}

// watch calls hung whenever hungLooks pings in a row have run out of time.
func watch(ctx context.Context, ping func(context.Context) error, hung func()) {
	for missed := 0; ctx.Err() == nil; {
		look, cancel := context.WithTimeout(ctx, lookInterval)
		if missed++; !errors.Is(ping(look), context.DeadlineExceeded) {
			missed = 0
		}
		<-look.Done()
		cancel()
		if missed == hungLooks {
			missed = 0
			hung()
		}
	}
}

// ping returns nil once each family's packet loop and route writer have answered.
func (d *daemon) ping(ctx context.Context) error {
	for _, f := range d.running() {
		if err := f.node.Ping(ctx); err != nil {
			return err
		}
	}
	return nil
}

// startAfresh replaces a process whose router hangs. To its successor that is a crash.
func (d *daemon) startAfresh() {
	d.reportHang("the router")
	err := d.self.check()
	if err == nil {
		d.logs.Flush()
		err = d.self.become()
	}
	d.log.Error("cannot start afresh", "error", err)
}

// restartFor replaces the process as an upgrade does, since a goroutine cannot be ended.
func (d *daemon) restartFor(part string) {
	d.reportHang(part)
	if !d.stopping.Load() {
		_ = unix.Kill(os.Getpid(), unix.SIGUSR2) // a process may signal itself
	}
}

func (d *daemon) reportHang(what string) {
	const maxStacks = 24 << 10
	stacks := make([]byte, maxStacks)
	d.log.Error("a part hangs, so olsdnd starts afresh; please report this", "part", what, "stacks", string(stacks[:runtime.Stack(stacks, true)]))
}
