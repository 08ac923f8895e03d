package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/ovs"
)

const (
	// buildLimit bounds a change of the bridge while no traffic depends on it. A
	// slow router takes long over the first, as the switch probes its datapath.
	buildLimit = time.Minute
	// changeLimit bounds a later one, during which the rules go stale.
	changeLimit = 10 * time.Second
)

var errNoPorts = errors.New("no interface can be a port")

// datapath is one attempt: a bridge, its rules, and what the kernel holds for
// it. One goroutine owns it.
type datapath struct {
	*Agent
	ctx     context.Context
	helpers *helpers

	kind  ovs.Datapath
	sw    *ovs.Switch
	ports []*port
	self  netip.Addr // the main address
	// touched says that there may be something to undo.
	touched bool

	routes   *o2o.Table
	steering *steer.Table
	tunnels  steer.Tunnels // as the kernel has them
	filter   host.Filter   // likewise

	mesh  meshView
	views chan meshView
	// eager asks for views even while OLSR reports no change.
	eager chan struct{}
	flows newFlows
	todo  chores
	// refusals counts the ICMP errors since the last tick.
	refusals int

	outlet     outlet
	critical   critical
	external   external
	multicast  multicast
	meterViews chan chan meterView
}

func newDatapath(ctx context.Context, a *Agent) *datapath {
	// Helpers outlive ctx, so that the session can take its leave.
	h := &helpers{}
	h.ctx, h.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	return &datapath{
		Agent: a, ctx: ctx, helpers: h, steering: steer.New(a.family),
		routes: o2o.New(o2o.Config{
			Family: a.family, ControlSubnet: a.cfg.Session.ControlSubnet, OLSRPort: a.cfg.OLSRPort, TunnelPort: host.TunnelPort,
		}),
		views: make(chan meshView), eager: make(chan struct{}, 1), meterViews: make(chan chan meterView),
		flows: newFlows{waiting: map[api.FlowKey][]ovs.Packet{}, answers: make(chan api.Flow, maxWaitingFlows), gateways: map[netip.Addr]bool{}},
	}
}

// open adopts the datapath that a predecessor left, or else builds one.
func (d *datapath) open() error {
	d.alive(stepLimit)
	d.helpers.start(d.watchMesh)
	links, err := host.ListLinks()
	if err != nil {
		return err
	}
	d.touched = len(links.StandIns()) > 0 || links.Has(host.TunnelOut) || host.HasFilter()
	ctx, cancel := context.WithTimeout(d.ctx, stepLimit)
	defer cancel()
	status, err := d.cfg.Bridge.Status(ctx)
	if err != nil {
		return err
	}
	if d.touched = d.touched || status.Exists; d.touched {
		return d.adopt(status, links)
	}
	if links.IsForeign(d.cfg.Bridge.Name) {
		return fmt.Errorf("there is a device called %s already; choose another name with sdn.bridge", d.cfg.Bridge.Name)
	}
	return d.build()
}

func (d *datapath) build() error {
	look := time.NewTicker(time.Second)
	defer look.Stop()
	// Only neighbours can show whether a takeover works, so it waits for one.
	for len(d.candidates()) == 0 {
		d.alive(0)
		select {
		case d.mesh = <-d.views:
		case <-look.C: // a hold may have run out
			if d.touched = host.HasFilter(); d.touched {
				return errors.New("the nftables tables of olsdn are there without a switch")
			}
		case done := <-d.handOver:
			close(done)
		case <-d.helpers.ctx.Done():
			return context.Cause(d.helpers.ctx)
		case <-d.ctx.Done():
			return d.ctx.Err()
		}
	}
	d.alive(buildLimit)
	ctx, cancel := context.WithTimeout(d.ctx, buildLimit)
	defer cancel()
	best, err := d.cfg.Bridge.Ready(ctx)
	if err != nil {
		return err
	}
	d.kind = cmp.Or(d.cfg.Datapath, best)
	wait, err := d.cfg.Bridge.BootWait(ctx, d.kind)
	if err != nil {
		return err
	}
	if sleep(ctx, wait); ctx.Err() != nil {
		return ctx.Err()
	}
	d.self, d.touched = d.mesh.self, true
	if err := d.makeTunnels(); err != nil {
		return err
	}
	if err := d.ensureBridge(); err != nil {
		return err
	}
	return d.connect()
}

func (d *datapath) connect() (err error) {
	if d.sw, err = d.cfg.Bridge.Connect(d.ctx, d.cfg.SwitchTimeout); err != nil {
		return err
	}
	return d.cfg.Bridge.WatchDatabase(d.sw, d.cfg.SwitchTimeout)
}

// adopt takes over ports, routes, neighbours, paths, flows and trees as they are.
func (d *datapath) adopt(status ovs.Status, links host.Links) (err error) {
	d.kind = status.Datapath
	_, d.multicast.hasPort = status.Ports[host.MulticastPort]
	if err := d.adoptPorts(status, links); err != nil {
		return fmt.Errorf("what an earlier agent left cannot be used: %w", err)
	}
	if err := d.connect(); err != nil {
		return err
	}
	rules, err := d.sw.Rules()
	if err != nil {
		return err
	}
	d.routes.SetInterfaces(d.interfaces())
	var past steer.Recovery
	for _, r := range rules {
		if !r.Foreign {
			d.routes.Adopt(r.Key, r.Cookie)
			past.Add(r.Key, r.Cookie)
		}
	}
	if err := d.adoptExternal(rules); err != nil {
		return err
	}
	state := past.State()
	if !d.ran {
		d.session.Restore(state)
	}
	if d.self, err = host.TunnelSource(); err != nil {
		return err
	}
	if !d.family.Has(d.self) {
		return errors.New("what an earlier agent left is for the other IP version")
	}
	d.log.Info("adopted the switch", "bridge", d.cfg.Bridge.Name, "rules", len(rules), "paths", len(state.Paths), "flows", len(state.Flows))
	return nil
}

func (d *datapath) userspace() bool { return d.kind == ovs.Userspace }

func (d *datapath) makeTunnels() error {
	if d.userspace() {
		if err := host.MakeTunnelIn(); err != nil {
			return err
		}
	}
	return host.MakeTunnelOut(d.self)
}

// ensureBridge gives the bridge the ports that it should have now.
func (d *datapath) ensureBridge() error {
	ports := []ovs.Port{{Name: host.TunnelOut, Number: steer.TunnelOut}, {Name: host.TunnelIn, Number: steer.TunnelIn}}
	if !d.userspace() {
		ports[1].VXLAN = host.TunnelPort
	}
	for _, p := range d.ports {
		ports = append(ports, ovs.Port{Name: host.StandInName(p.Name), Number: p.number + 1, Internal: true, MAC: p.MAC, MTU: p.MTU})
		if p.stage >= joined {
			ports = append(ports, ovs.Port{Name: p.Name, Number: p.number})
		}
	}
	ports = slices.Concat(ports, d.externalPorts(), d.multicastPorts())
	limit := buildLimit
	if slices.ContainsFunc(d.ports, func(p *port) bool { return p.stage >= joined }) {
		limit = changeLimit
	}
	d.alive(limit)
	defer d.alive(0)
	ctx, cancel := context.WithTimeout(d.ctx, limit)
	defer cancel()
	if sw := d.sw; sw != nil {
		go func() {
			select {
			case <-sw.Done():
				cancel()
			case <-ctx.Done():
			}
		}()
	}
	return d.cfg.Bridge.Ensure(ctx, d.kind, ports)
}

func (d *datapath) close() (err error) {
	d.alive(changeLimit)
	d.left = d.ctx.Err() != nil && d.sw != nil && len(d.ports) > 0 && d.followed()
	if !d.left {
		d.session.Leave()
	}
	d.helpers.stop(nil)
	d.awaitRelay()
	d.multicast.LeaveGroups()
	if !d.left {
		_ = d.multicast.Set(nil) // undo reports a table that stays
	}
	if d.touched && !d.left {
		err = undo(d.cfg.Bridge, d.router)
	}
	if d.sw != nil {
		d.sw.Close()
	}
	d.helpers.running.Wait()
	if len(d.ports) > 0 && !d.left {
		d.log.Info("the kernel has the mesh interfaces again")
	}
	return err
}
