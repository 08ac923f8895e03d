package agent

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
)

// Chores that no event announces, in ticks of steer.ProbeTick.
const (
	trialTicks  = 2
	filterTicks = 4 // nftables may have been flushed, and a hold may have run out
	evictTicks  = 50
	auditTicks  = 150 // a rule may have been added or changed
)

// maxBurst is how many packets are read before their rules are written. A
// write costs the switch much the same for one rule as for hundreds.
const maxBurst = 512

// chores are what the events since the last flush call for.
type chores struct {
	ports, bridge, kernel, gateways, state, plan, audit, firewall bool
}

// sources are the channels that serve reads beside the datapath's own.
type sources struct {
	routes                   <-chan node.RouteUpdate
	devices, kernel, settled <-chan struct{}
	tick                     <-chan time.Time
	ticks                    int
}

// serve keeps the switch and the kernel in step with everything else. It
// returns when it cannot, or is told to stop.
func (d *datapath) serve() error {
	ticker := time.NewTicker(steer.ProbeTick)
	defer ticker.Stop()
	s := &sources{
		routes: d.router.WatchRoutes(d.helpers.ctx), devices: d.router.WatchDevices(d.helpers.ctx),
		settled: d.router.Settled(), tick: ticker.C,
	}
	var err error
	if s.kernel, err = d.watchKernel(); err != nil {
		return err
	}
	select {
	case update := <-s.routes:
		if err := d.takeRoutes(update); err != nil {
			return err
		}
	case <-d.ctx.Done():
		return d.ctx.Err()
	}
	d.steering.Inherit(d.session.State())
	if err := d.syncPorts(); err != nil {
		return err
	}
	d.ran, d.todo.state = true, true
	if d.hasExternal() {
		d.helpers.start(d.relay)
	} else {
		d.helpers.start(d.talk)
	}
	d.helpers.start(d.meter)
	defer d.openWindow()()
	for {
		if err := d.flush(); err != nil {
			return err
		}
		if err := d.wait(s); err != nil {
			return err
		}
		for i := 0; i < maxBurst && len(d.sw.Packets())+len(d.sw.Expired())+len(d.flows.answers) > 0; i++ {
			if err := d.wait(s); err != nil {
				return err
			}
		}
	}
}

// wait handles one event.
func (d *datapath) wait(s *sources) error {
	d.alive(0)
	select {
	case <-d.ctx.Done():
		return d.ctx.Err()
	case <-d.helpers.ctx.Done():
		return context.Cause(d.helpers.ctx)
	case <-d.sw.Done():
		return d.sw.Err()
	case update := <-s.routes:
		return d.takeRoutes(update)
	case <-s.settled:
		s.settled = nil
		d.routes.Settle()
		d.todo.plan, d.todo.gateways = true, true
	case view := <-d.views:
		return d.see(view)
	case <-s.devices:
		d.todo.ports, d.todo.plan = true, true
	case <-s.kernel:
		d.todo.ports, d.todo.kernel = true, true
	case <-d.session.Changes():
		d.todo.state = true
	case p := <-d.sw.Packets():
		d.receive(p)
	case flow := <-d.flows.answers:
		d.answered(flow)
	case key := <-d.sw.Expired():
		d.routes.Expired(key)
		if flow, ok := steer.IngressKey(key); ok {
			d.expired(flow)
		}
	case l := <-d.window.lookups:
		d.lookUp(l)
	case reply := <-d.meterViews:
		reply <- d.meterView()
	case <-d.sw.Damaged():
		d.todo.ports, d.todo.bridge, d.todo.audit = true, true, true
	case done := <-d.handOver:
		defer close(done)
		d.flows.handedOff = time.Now()
		return d.flush()
	case now := <-d.critical.tick:
		return d.beat(now)
	case <-s.tick:
		s.ticks++
		return d.tick(time.Now(), s.ticks) // a tick may have waited, and probes carry the time
	}
	return nil
}

func (d *datapath) updateRoutes(u node.RouteUpdate) {
	if u.Reset {
		d.routes.Reset(u.Routes)
		d.flows.nearest, d.flows.defaults = netip.Addr{}, [2]netip.Addr{}
	}
	for _, dst := range u.Withdrawn {
		d.routes.Withdraw(dst)
		if rule.Internet(dst) {
			d.flows.setDefault(dst, netip.Addr{})
		}
	}
	for _, r := range u.Routes {
		// The paths depend on which routers can be reached, and not on how.
		if rule.Internet(r.Dst) || r.Dst.IsSingleIP() && !d.routes.Reaches(r.Dst.Addr()) {
			d.todo.plan, d.todo.gateways = true, true
		}
		if rule.Internet(r.Dst) {
			d.flows.setDefault(r.Dst, r.Originator)
		}
		d.routes.SetRoute(r)
	}
	if u.Reset || len(u.Withdrawn) > 0 {
		d.todo.plan, d.todo.gateways = true, true
	}
}

func (d *datapath) see(view meshView) error {
	if view.self.IsValid() && view.self != d.self {
		return errors.New("the main address has changed")
	}
	for name, links := range view.links {
		if links.symmetric && !d.mesh.links[name].symmetric {
			d.todo.ports = true
		}
	}
	d.mesh, d.todo.gateways = view, true
	d.seeNetworks(view.networks)
	d.judgeTrials()
	return nil
}

func (d *datapath) tick(now time.Time, n int) error {
	d.refusals = 0
	frames, lost := d.steering.Probe(now)
	for _, frame := range frames {
		if err := d.sw.Send(0, frame, rule.Output(steer.TunnelOut)); err != nil {
			return err
		}
	}
	for _, path := range lost {
		d.log.Warn("a path does not answer probes: its flows take another, or follow OLSR", "path", path.ID, "hops", path.Hops)
		d.todo.plan = true
	}
	d.tendOrphans()
	if n%outletTicks == 0 {
		d.reportOutlet(now)
	}
	if n%trialTicks == 0 && slices.ContainsFunc(d.ports, func(p *port) bool { return p.trial != nil }) {
		notify(d.eager)
	}
	if n%filterTicks == 0 {
		d.noteLonely(now)
		d.todo.ports = d.todo.ports || len(d.held) > 0
		d.todo.plan = d.todo.plan || d.multicast.Damaged()
		if !d.filter.InForce() {
			d.log.Warn("the nftables tables of olsdn were removed, and are put back")
			d.filter, d.todo.plan, d.todo.firewall = host.Filter{}, true, true
		}
	}
	if n%pacedTicks == 0 {
		d.countPaced()
	}
	if n%auditTicks == 0 {
		d.todo.audit, d.todo.firewall = true, n%(10*auditTicks) == 0
	}
	if n%evictTicks == 0 && d.full() {
		return d.evictIdle()
	}
	return nil
}

// flush does the chores, and writes all changed rules in one step.
func (d *datapath) flush() error {
	if err := d.flushHost(); err != nil {
		return err
	}
	if d.todo.gateways {
		d.endStranded()
	}
	todo := d.todo
	d.todo = chores{}
	var version uint64
	if todo.state || todo.audit {
		delta := d.session.Delta(todo.audit)
		if version = delta.Version; delta.Partial {
			d.steering.ChangeFlows(delta.Flows, delta.Ended)
		} else if d.steering.SetState(delta.State) {
			todo.plan = true
		}
	}
	if todo.plan {
		if err := errors.Join(d.plan(), d.syncFilter()); err != nil {
			return err
		}
	}
	changes := append(d.routes.Changes(), d.steering.Changes()...)
	d.followExternal(&changes)
	d.renewPunt(&changes)
	d.renewSighting(&changes)
	if err := d.sw.Apply(changes); err != nil {
		return fmt.Errorf("changing rules: %w", err)
	}
	if todo.audit {
		repaired, err := d.reconcile()
		if err != nil {
			return err
		}
		if repaired > 0 {
			d.log.Warn("someone changed the switch's rules, and they are put back", "rules", repaired)
		}
	}
	if todo.bridge { // after the rules, which are likelier and need no database
		if err := d.ensureBridge(); err != nil {
			return err
		}
	}
	if todo.plan || todo.kernel || todo.bridge {
		if err := d.syncMulticast(); err != nil {
			return err
		}
	}
	if todo.state {
		d.session.Applied(version)
	}
	if todo.plan {
		d.session.Probed(d.steering.Verdicts())
	}
	d.release()
	if todo.firewall {
		d.checkFirewall()
	}
	return nil
}

func (d *datapath) flushHost() error {
	if d.todo.ports {
		if err := d.syncPorts(); err != nil {
			return err
		}
	}
	if d.todo.kernel {
		return d.followKernel()
	}
	return nil
}

func (d *datapath) plan() error {
	defer d.followRanks()
	return d.setTunnels(d.steering.Plan(steer.Mesh{
		Self: d.self, Arrival: d.interfaces()[0], Reaches: d.routes.Reaches, Networks: d.critical.networks,
	}))
}

// reconcile moves the switch and the tunnels to what is wanted, from whatever
// they hold. It returns how many rules it changed.
func (d *datapath) reconcile() (changed int, err error) {
	if d.tunnels.Out, err = host.TunnelEnds(); err != nil {
		return 0, err
	}
	if err := d.plan(); err != nil {
		return 0, err
	}
	d.routes.Changes()
	d.steering.Changes()
	return d.sw.Reconcile(func(yield func(rule.Rule) bool) {
		tables := []iter.Seq[rule.Rule]{d.routes.Rules(), d.steering.Rules(), slices.Values(d.externalRules())}
		if !d.flows.punted.IsZero() {
			tables = append(tables, slices.Values(d.steering.PuntRules()))
		}
		if !d.flows.sighted.IsZero() {
			tables = append(tables, slices.Values(d.steering.SightingRules()))
		}
		for _, table := range tables {
			for r := range table {
				if !yield(r) {
					return
				}
			}
		}
	})
}
