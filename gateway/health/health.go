// Package health offers a gateway's uplink to the mesh only while it works.
//
// Each interval it probes through the uplink, and a damper turns the answers
// into a verdict. While that is "down", the default route is withheld, so OLSR
// learns another gateway's, and a detour leads this router's own clients there.
// docs/gateways.md describes it for admins.
package health

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/gateway/health/internal/damp"
	"github.com/olsdn/olsdn/gateway/health/internal/probe"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr/plugin"
)

const owner = "uplink"

// nothing, unlike nil, also ends what a predecessor announced or withheld.
var nothing = []netip.Prefix{}

// Router is the running router of one family.
type Router interface {
	Announce(owner string, networks []netip.Prefix)
	Withhold(owner string, networks []netip.Prefix)
	Devices() []plugin.Device
	RoutePolicy() kernel.Policy
	Log() *slog.Logger
}

// Settings are for one family.
type Settings struct {
	IPv6   bool
	Uplink string
	Probe  config.Probe
	// Announce is false where the default route is someone else's to announce.
	Announce bool
	// File keeps the verdict for a successor. Empty: it is not kept.
	File string
}

type monitor struct {
	Settings
	router Router
	log    *slog.Logger
	damper damp.Damper
	saved  memory
	family family
	delay  *atomic.Int64

	// routed says that the uplink has a default route. Without one, a target on
	// its own link may answer while nothing else can be reached.
	routed bool
	// stale says that the kernel may not be as the verdict wants it.
	stale bool
	// answered is the first target of the list to have answered in this round, or none.
	answered    int
	lastFailure error
	kernelFault string
	// detoured says that this router's clients are led to another gateway.
	detoured   bool
	stopResets context.CancelFunc
}

const none = -1

type answer struct {
	target int
	took   time.Duration
	err    error
}

// Run watches the uplink until ctx ends. It leaves its work in place, for the
// next Run to adopt or for Undo. Meanwhile delay holds the time.Duration that
// an answer takes, smoothed, or zero while there is none.
func Run(ctx context.Context, s Settings, router Router, delay *atomic.Int64) error {
	defer delay.Store(0)
	m := &monitor{Settings: s, router: router, log: router.Log().With("uplink", s.Uplink), family: familyOf(s.IPv6), answered: none, delay: delay}
	m.saved = recall(s.File, m.log)
	m.damper = damp.Damper{Interval: s.Probe.Interval, Failures: s.Probe.Failures, Hold: s.Probe.Hold, Memory: m.saved.Memory}
	return contain.Run(ctx, func(ctx context.Context, workers contain.Group) error {
		m.follow(ctx, workers)
		return nil
	})
}

// Retract gives the default route back to the config.
func Retract(router Router) {
	router.Announce(owner, nothing)
	router.Withhold(owner, nothing)
}

// Undo removes all that a Run has left on the host, in this process or an earlier one.
func Undo(s Settings, log *slog.Logger) error {
	f, saved := familyOf(s.IPv6), recall(s.File, log)
	state, err := f.reader().Read()
	if err != nil {
		return err
	}
	if err := errors.Join(f.move(state, plan{}), saved.Filter.restore()); err != nil {
		return err
	}
	return forget(s.File)
}

func (m *monitor) follow(ctx context.Context, workers contain.Group) {
	changed, answers := make(chan struct{}, 1), make(chan answer)
	workers.Go(func() error {
		return m.family.reader().Watch(ctx, func() {
			select {
			case changed <- struct{}{}:
			default:
			}
		})
	})
	m.publish()
	m.ask(ctx, workers, answers)
	tick := time.NewTicker(m.Probe.Interval)
	defer tick.Stop()
	// Reading every route is dear, so events are heeded a few times a round at most.
	const eventsPerRound = 3
	for heeded := 0; ; {
		select {
		case <-ctx.Done():
			return
		case a := <-answers:
			m.note(a)
		case <-changed:
			m.stale = true
			if heeded++; heeded <= eventsPerRound {
				m.syncKernel()
			}
		case <-tick.C:
			heeded = 0
			m.judge()
			m.syncKernel()
			m.resetConnections(ctx, workers)
			m.ask(ctx, workers, answers)
		}
	}
}

// ask begins a round. It spares the other targets while one answers. A probe
// outlives its round, so that an uplink with a long queue is not taken for dead.
func (m *monitor) ask(ctx context.Context, workers contain.Group, answers chan<- answer) {
	for i, target := range m.Probe.Targets {
		if m.answered != none && m.answered != i {
			continue
		}
		workers.Go(func() error {
			limited, cancel := context.WithTimeout(ctx, m.Probe.Interval*time.Duration(m.Probe.Failures))
			defer cancel()
			asked := time.Now()
			err := probe.Ask(limited, m.Uplink, target)
			select {
			case answers <- answer{i, time.Since(asked), err}:
			case <-ctx.Done():
			}
			return nil
		})
	}
	m.answered = none
}

func (m *monitor) note(a answer) {
	switch {
	case a.err == nil:
		const gain = 8 // as for TCP's round trip, RFC 6298
		smoothed := cmp.Or(m.delay.Load(), int64(a.took))
		m.delay.Store(smoothed + (int64(a.took)-smoothed)/gain)
		if m.lastFailure = nil; m.answered == none || a.target < m.answered {
			m.answered = a.target
		}
	case !errors.Is(a.err, context.DeadlineExceeded):
		m.lastFailure = fmt.Errorf("%v: %w", m.Probe.Targets[a.target], a.err)
	}
}

func (m *monitor) judge() {
	before := m.damper.Memory
	m.damper.Round(m.routed && m.answered != none)
	if m.damper.Memory == before {
		return
	}
	m.stale = true
	if m.damper.Verdict == before.Verdict {
		return
	}
	m.publish()
	if m.damper.Verdict == damp.Up {
		m.log.Info("the uplink works")
		return
	}
	m.delay.Store(0)
	reason := "no target answers"
	if !m.routed {
		reason = "it has no default route"
	} else if m.lastFailure != nil {
		reason = m.lastFailure.Error()
	}
	m.log.Warn("the uplink is dead; withholding the default route", "reason", reason, "hold", m.damper.Wait())
}

// publish changes nothing before the first verdict, so that turning probes on causes no flap.
func (m *monitor) publish() {
	switch m.damper.Verdict {
	case damp.Up:
		own := nothing
		if m.Announce {
			own = m.family.internet[:1]
		}
		m.router.Announce(owner, own)
		m.router.Withhold(owner, nothing)
	case damp.Down:
		m.router.Withhold(owner, m.family.internet)
		m.router.Announce(owner, nothing)
	}
}
