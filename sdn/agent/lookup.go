package agent

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/internal/trace"
	"github.com/olsdn/olsdn/sdn/api"
)

// window lets other goroutines look into an agent.
type window struct {
	// open is set while a datapath serves, and so reads lookups.
	open    atomic.Pointer[context.Context]
	lookups chan lookup
	// The last reason why the switch could not be used, and why no controller.
	switchTrouble, sessionTrouble atomic.Pointer[error]
}

type lookup struct {
	api.Lookup
	answer chan api.Decision
}

// Status is what an admin wants to know of an agent.
type Status struct {
	// Switching says that the switch forwards. If not, SwitchTrouble may say why.
	Switching     bool
	SwitchTrouble string
	// Controller is unset in emergency mode, for which SessionTrouble may give a reason.
	Controller     netip.AddrPort
	SessionTrouble string
	State          api.State
}

// Status may be called at any time, from any goroutine.
func (a *Agent) Status() Status {
	text := func(p *atomic.Pointer[error]) string {
		if err := p.Load(); err != nil && *err != nil && !errors.Is(*err, errNoPorts) {
			return (*err).Error()
		}
		return ""
	}
	s := Status{Switching: a.window.open.Load() != nil, Controller: a.session.Controller(), State: a.session.State()}
	if !s.Switching {
		s.SwitchTrouble = text(&a.window.switchTrouble)
	}
	if !s.Controller.IsValid() {
		s.SessionTrouble = text(&a.window.sessionTrouble)
	}
	return s
}

// LookUp says what this router does with a packet: by the switch's rules if it has any, and then by the routes.
func (a *Agent) LookUp(ctx context.Context, q api.Lookup) (d api.Decision, err error) {
	if err := trace.Check(q, a.router.IPv6()); err != nil {
		return d, err
	}
	if serving := a.window.open.Load(); serving != nil {
		l := lookup{q, make(chan api.Decision, 1)}
		select {
		case a.window.lookups <- l:
			d = <-l.answer
		case <-(*serving).Done():
		case <-ctx.Done():
			return d, ctx.Err()
		}
	}
	if d.Action == "" {
		err = trace.ByRoutes(ctx, a.router, q, &d)
	}
	return d, err
}

// openWindow is for as long as the datapath serves.
func (d *datapath) openWindow() (shut func()) {
	serving, end := context.WithCancel(d.helpers.ctx)
	d.window.open.Store(&serving)
	d.window.switchTrouble.Store(nil)
	d.helpers.start(d.answerLookups)
	return func() {
		d.window.open.Store(nil)
		end()
	}
}

// answerLookups leaves unanswered what it cannot answer: the controller then predicts.
func (a *Agent) answerLookups(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case q := <-a.session.Lookups():
			if d, err := a.LookUp(ctx, q); err == nil {
				d.ID = q.ID
				a.session.Decided(d)
			}
		}
	}
}

func (d *datapath) lookUp(l lookup) {
	var decision api.Decision
	defer func() { l.answer <- decision }() // a panic must not leave the caller waiting
	var punts []rule.Rule
	if !d.flows.punted.IsZero() {
		punts = d.steering.PuntRules()
	}
	decision = d.steering.LookUp(l.Lookup, d.self, d.flows.nearest, d.routes.Rules(), slices.Values(punts))
	decision.Mode = d.session.Mode()
}
