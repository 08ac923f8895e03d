// Package agent is a router's local controller. It builds a bridge around the
// mesh interfaces, keeps its rules equal to OLSR's routes and the controller's
// state, and gives the interfaces back to the kernel when anything goes wrong.
//
// Run makes one attempt after another. An attempt adopts or builds a datapath
// and serves it from one goroutine. Whatever ends it, everything is undone, so
// between attempts the router is a plain OLSR router.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/internal/radio"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/sdn/ovs"
	"github.com/olsdn/olsdn/sdn/session"
)

// Waits between attempts. They start again from the first after one that lasted.
const (
	minRetry = 250 * time.Millisecond
	maxRetry = 4 * time.Second
	lasted   = 5 * time.Second
)

// Config is an agent's settings.
type Config struct {
	Session session.Config
	Bridge  ovs.Bridge
	// Datapath, if empty, is the kernel's where the module is loaded.
	Datapath ovs.Datapath
	OLSRPort uint16
	// Uplink is the interface towards the Internet, on a gateway.
	Uplink string
	// UplinkDelay, if set, holds the time.Duration that the uplink's probes take.
	UplinkDelay *atomic.Int64
	Gateways    GatewayFilter
	// Rates has the interfaces whose queues the router sizes by itself.
	Rates map[string]LinkRates
	// SwitchTimeout is how long the switch may be silent before the kernel takes over.
	SwitchTimeout time.Duration
	// GuardDelay is how long after the daemon's death the guard undoes its work.
	GuardDelay time.Duration
	// MaxFlows bounds the flows that enter the mesh here. Further ones follow OLSR.
	MaxFlows int
	// FlowFile, if set, keeps their gateways over a stop.
	FlowFile string
	// MaxRoutes bounds the routes that the switch holds. With more, the kernel forwards.
	MaxRoutes int
	// MaxConnectionRate bounds the TCP connections that one client opens in a second. Zero is no bound.
	MaxConnectionRate int
	// RadioReadings, if set, adds to what the kernel knows of the radios.
	RadioReadings radio.File
	External      External
}

// Router is the running router of the mesh's family.
type Router interface {
	plugin.Host
	IPv6() bool
	WatchRoutes(ctx context.Context) <-chan node.RouteUpdate
	WatchDevices(ctx context.Context) <-chan struct{}
	RouteCount(ctx context.Context) (int, error)
	Settled() <-chan struct{}
	UseDevice(ctx context.Context, iface, device string) error
	RoutePolicy() kernel.Policy
}

// Agent outlives its attempts, and with it the flows' gateways.
type Agent struct {
	// OnHang is called when Run has stopped making progress. Only a new process
	// cures that. Set it before Run.
	OnHang func()

	pulse   pulse
	cfg     Config
	router  Router
	family  rule.Family
	log     *slog.Logger
	session *session.Session
	// handOver asks the running attempt to stop taking first packets.
	handOver chan chan struct{}
	followed func() bool
	// left says that the switch was left to another agent.
	left   bool
	window window

	// held lists the interfaces whose takeover lost their neighbours.
	held map[string]hold
	// said has the last thing logged on each subject, so that it is not repeated.
	said map[string]string
	// ran says that the session has a state of its own, which the switch's must not replace.
	ran bool
}

// New returns an agent that has touched nothing yet.
func New(cfg Config, router Router) *Agent {
	family := rule.IPv4
	if router.IPv6() {
		family = rule.IPv6
	}
	return &Agent{
		cfg: cfg, router: router, family: family, log: router.Log(), session: session.New(cfg.Session),
		handOver: make(chan chan struct{}), held: map[string]hold{}, said: map[string]string{}, followed: func() bool { return false },
		window: window{lookups: make(chan lookup)}, OnHang: func() {},
	}
}

// Run works until ctx ends, and then undoes everything, unless another agent
// follows. It may be called again after an error or a panic.
func (a *Agent) Run(ctx context.Context) error {
	lock, err := takeLock()
	if err != nil {
		return err
	}
	defer lock.Close()
	dismiss, err := startGuard(a.cfg)
	if err != nil {
		return fmt.Errorf("starting the guard: %w", err)
	}
	defer dismiss()
	defer a.watchSelf()()
	defer a.startQueues(ctx)()
	defer session.WithdrawRoute(a.router)
	a.recallFlows()
	// The first attempt is made in any case, since it undoes what a predecessor left.
	for wait, first := minRetry, true; first || ctx.Err() == nil; wait, first = min(2*wait, maxRetry), false {
		started := time.Now()
		err := a.attempt(ctx)
		if ctx.Err() != nil {
			break
		}
		a.window.switchTrouble.Store(&err)
		if !errors.Is(err, errNoPorts) {
			a.warn("switch", "SDN is off: the kernel forwards by OLSR until the switch works", "error", err)
		}
		if time.Since(started) > lasted || errors.Is(err, errNoPorts) {
			wait = minRetry
		}
		a.alive(wait)
		sleep(ctx, wait)
		a.awaitRoom(ctx)
	}
	if !a.left {
		a.saveFlows()
	}
	return nil
}

func (a *Agent) attempt(ctx context.Context) error {
	d := newDatapath(ctx, a)
	defer func() {
		if err := d.close(); err != nil {
			a.warn("undo", "could not undo all of SDN", "error", err)
		}
	}()
	if err := d.open(); err != nil {
		return err
	}
	return d.serve()
}

// HandOver prepares for a successor. It stops sending first packets to this
// process, and leaves all else in place.
func (a *Agent) HandOver() {
	done, limit := make(chan struct{}), time.After(a.cfg.SwitchTimeout)
	select {
	case a.handOver <- done:
		select {
		case <-done:
		case <-limit:
		}
	case <-limit:
	}
}

// warn logs unless the last warning on the subject was the same.
func (a *Agent) warn(subject, msg string, args ...any) {
	a.once(slog.LevelWarn, subject, msg, args...)
}

func (a *Agent) once(level slog.Level, subject, msg string, args ...any) {
	if text := fmt.Sprint(msg, args); a.said[subject] != text {
		a.said[subject] = text
		a.log.Log(context.Background(), level, msg, args...)
	}
}

// talk keeps the session with the controller until ctx ends.
func (a *Agent) talk(ctx context.Context) {
	var last string
	for ctx.Err() == nil {
		a.window.sessionTrouble.Store(nil)
		err := a.session.Run(ctx, a.router)
		if a.window.sessionTrouble.Store(&err); err != nil && err.Error() != last {
			last = err.Error()
			a.log.Warn("cannot use a controller: staying in emergency mode", "error", err)
		}
		sleep(ctx, maxRetry)
	}
}

// helpers are an attempt's other goroutines. A panic in one ends the attempt,
// and not the daemon.
type helpers struct {
	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
}

func (h *helpers) start(job func(context.Context)) {
	h.running.Go(func() {
		if fault := contain.Call(func() error { job(h.ctx); return nil }); fault != nil {
			h.stop(fault)
		}
	})
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// notify signals without waiting. Signals that are not yet read are merged.
func notify(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
