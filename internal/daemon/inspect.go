package daemon

import (
	"cmp"
	"context"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/internal/trace"
	"github.com/olsdn/olsdn/internal/version"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/wire"
	"github.com/olsdn/olsdn/sdn/agent"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/session"
)

var processStart = time.Now()

// inspected is a family's router as the control socket shows it.
type inspected struct {
	*node.Node
	daemon *daemon
}

// agent returns nil unless SDN is on in this family.
func (r inspected) agent() *agent.Agent {
	if in := r.daemon.cfg.Load().SDNInstance(); in == nil || in.IPv6 != r.IPv6() {
		return nil
	}
	return r.daemon.agent.Load()
}

func (r inspected) LookUp(ctx context.Context, q api.Lookup) (d api.Decision, err error) {
	if a := r.agent(); a != nil {
		return a.LookUp(ctx, q)
	}
	if err = trace.Check(q, r.IPv6()); err == nil {
		err = trace.ByRoutes(ctx, r.Node, q, &d)
	}
	return d, err
}

func (r inspected) Inspect(ctx context.Context, also control.Tables) (control.Status, error) {
	snap, err := r.Snapshot(ctx)
	if err != nil {
		return control.Status{}, err
	}
	cfg := r.daemon.cfg.Load()
	s := control.Status{
		Time: snap.Time, Version: version.String(), Started: snap.Time.Add(-time.Since(processStart)), Config: cfg.File,
		IPv6: r.IPv6(), Address: snap.MainAddr, RouteCount: len(snap.Routes),
		Neighbors: neighborsOf(snap), Gateways: gatewaysOf(snap), Strangers: strangersOf(snap),
	}
	for _, in := range cfg.Instances() {
		if in.IPv6 == r.IPv6() {
			s.Port, s.Metric, s.Interfaces = in.Port, metricOf(in), r.interfaces(in, snap)
		}
	}
	routers := map[netip.Addr]bool{snap.MainAddr: true}
	for _, route := range snap.Routes {
		if routers[route.Originator] = true; also.Routes {
			s.Routes = append(s.Routes, control.Route{
				Destination: route.Dst, Via: route.NextHop, Interface: route.Interface, Originator: route.Originator, Hops: route.Hops, ETX: route.Cost.ETX(),
			})
		}
	}
	if s.Routers = len(routers); also.Topology {
		for _, part := range new(session.Feed).Next(snap) {
			s.Topology = append(s.Topology, part.Routers...)
		}
	}
	if a := r.agent(); a != nil && cfg.SDN != nil {
		describeAgent(&s, cfg.SDN, a.Status(), also.Flows)
	}
	troubles, err := r.Troubles(ctx)
	for _, t := range troubles {
		s.Troubles = append(s.Troubles, control.Trouble{Kind: string(t.Kind), Interface: t.Link.Interface, Neighbor: t.Link.Remote, Detail: t.Detail, Last: t.Last})
	}
	return s, err
}

func metricOf(in *config.Instance) string {
	if in.LinkQuality.Level == 0 {
		return "hop count"
	}
	return cmp.Or(in.LinkQuality.Algorithm, "etx_ff")
}

func (r inspected) interfaces(in *config.Instance, snap *olsr.Snapshot) []control.Interface {
	all, devices := []control.Interface{}, map[string]string{}
	for _, d := range r.Devices() {
		devices[d.Interface] = d.Name
	}
	for _, i := range snap.Interfaces {
		all = append(all, control.Interface{Name: i.Name, Device: devices[i.Name], Address: i.Addr, MTU: i.MTU, Hello: i.Hello.Interval})
	}
	for _, wanted := range in.Interfaces {
		if !slices.ContainsFunc(all, func(i control.Interface) bool { return i.Name == wanted.Name }) {
			all = append(all, control.Interface{Name: wanted.Name})
		}
	}
	return all
}

func neighborsOf(snap *olsr.Snapshot) []control.Neighbor {
	all := []control.Neighbor{}
	for _, l := range snap.Links {
		n := control.Neighbor{
			Address: l.Remote, Router: l.Neighbor, Interface: l.Interface, State: control.LinkLost,
			LQ: float64(l.LQ) / 255, NLQ: float64(l.NLQ) / 255, Hello: l.HelloInterval, Seq: l.PacketSeq,
			MPR: slices.ContainsFunc(snap.Neighbors, func(n olsr.Neighbor) bool { return n.Addr == l.Neighbor && n.MPR }),
		}
		switch l.Status {
		case wire.LinkSymmetric:
			if n.State = control.LinkUp; l.Cost < olsr.CostBroken {
				n.ETX = l.Cost.ETX()
			}
		case wire.LinkAsymmetric:
			n.State = control.LinkOneWay
		case wire.LinkUnspecified:
			n.State = control.LinkPending
		}
		all = append(all, n)
	}
	return all
}

func gatewaysOf(snap *olsr.Snapshot) []control.Gateway {
	announces := map[netip.Addr]bool{}
	for _, n := range snap.Networks {
		announces[n.Originator] = announces[n.Originator] || wire.IsInternet(n.Prefix)
	}
	for _, g := range snap.Gateways {
		announces[g.Originator] = true
	}
	all := []control.Gateway{}
	if announces[snap.MainAddr] {
		all = append(all, control.Gateway{Address: snap.MainAddr, Default: true})
	}
	for _, r := range snap.Routes {
		if announces[r.Originator] && r.Dst == netip.PrefixFrom(r.Originator, r.Originator.BitLen()) {
			chosen := func(d olsr.Route) bool { return wire.IsInternet(d.Dst) && d.Originator == r.Originator }
			all = append(all, control.Gateway{
				Address: r.Originator, Hops: r.Hops, ETX: r.Cost.ETX(), Default: !announces[snap.MainAddr] && slices.ContainsFunc(snap.Routes, chosen),
			})
		}
	}
	slices.SortStableFunc(all, func(a, b control.Gateway) int { return cmp.Compare(a.ETX, b.ETX) })
	return all
}

func strangersOf(snap *olsr.Snapshot) (strangers []netip.Addr) {
	for _, n := range snap.Topology {
		if n.Reachable && slices.ContainsFunc(n.Edges, func(e olsr.Edge) bool { return e.To == snap.MainAddr && e.Cost < olsr.CostBroken }) &&
			!slices.ContainsFunc(snap.Links, func(l olsr.Link) bool { return l.Neighbor == n.Addr }) {
			strangers = append(strangers, n.Addr)
		}
	}
	return strangers
}

func describeAgent(s *control.Status, cfg *config.SDN, a agent.Status, withFlows bool) {
	identity, _ := filepath.Abs(cfg.Identity) // it fails only without a working folder
	s.SDN = &control.SDN{Mode: api.Normal, Controller: a.Controller, Identity: identity, Paths: len(a.State.Paths), Flows: len(a.State.Flows)}
	switch {
	case !a.Switching:
		s.SDN.Mode, s.SDN.Trouble = control.ModeOff, a.SwitchTrouble
	case cfg.ExternalController != config.OpenFlowTarget{}:
		s.SDN.Mode = control.ModeExternal
	case !a.Controller.IsValid():
		s.SDN.Mode, s.SDN.Trouble = api.Emergency, a.SessionTrouble
	}
	if !withFlows {
		return
	}
	hops := map[api.PathID][]netip.Addr{}
	for _, p := range a.State.Paths {
		hops[p.ID] = p.Hops
	}
	for _, f := range a.State.Flows {
		s.Flows = append(s.Flows, control.Flow{Flow: f, Hops: hops[f.Path]})
	}
}
