package agent

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/ovs"
)

// GatewayFilter is the admin's word on which gateways new flows may take.
type GatewayFilter struct {
	// Allow, if it lists any, lists all that they may.
	Allow, Block []netip.Addr
}

func (f GatewayFilter) accepts(gateway netip.Addr) bool {
	return !slices.Contains(f.Block, gateway) && (len(f.Allow) == 0 || slices.Contains(f.Allow, gateway))
}

// prefer returns the gateways that pass the test, or all if none does: any is better than none.
func prefer(gateways []netip.Addr, test func(netip.Addr) bool) []netip.Addr {
	passed := slices.DeleteFunc(slices.Clone(gateways), func(gateway netip.Addr) bool { return !test(gateway) })
	if len(passed) == 0 {
		return gateways
	}
	return passed
}

// question narrows a new flow's choices. The first is for when no controller
// answers, so it is one that the router can reach by itself, if any is.
func (d *datapath) question(key api.FlowKey, choices []netip.Addr) api.Question {
	choices = prefer(choices, d.cfg.Gateways.accepts)
	choices = prefer(choices, func(gateway netip.Addr) bool { return !d.steering.Doubts(gateway) })
	if i := slices.IndexFunc(choices, d.canHoldTo); i > 0 {
		choices = slices.Concat(choices[i:i+1], choices[:i], choices[i+1:])
	}
	return api.Question{Key: key, Gateways: choices, Steered: len(choices) > 0 && choices[0] != d.flows.nearest}
}

func (d *datapath) canHoldTo(gateway netip.Addr) bool {
	return gateway == d.flows.nearest || d.steering.Leads(gateway)
}

// unasked gives a gateway to a flow that cannot wait for the controller.
func (d *datapath) unasked(h steer.Header, choices []netip.Addr) api.Flow {
	f := api.Flow{Key: h.Key, Gateway: d.flows.nearest}
	if h.Running {
		return f
	}
	if q := d.question(h.Key, choices); q.Steered && d.canHoldTo(q.Gateways[0]) {
		f.Gateway = q.Gateways[0]
	}
	return f
}

// opened takes note of a flow's gateway. One that no path leads to is not the one that its packets will take.
func (d *datapath) opened(f api.Flow) {
	if f.Path == 0 && f.Gateway.IsValid() && d.flows.nearest.IsValid() && !d.canHoldTo(f.Gateway) {
		f = api.Flow{Key: f.Key, Gateway: d.flows.nearest}
		d.session.Keep(f)
	}
	d.steering.Hurry(f.Exit())
	d.flows.orphans.Opened(f)
}

// standings judges each gateway once.
func (d *datapath) standings() func(api.Flow) steer.Standing {
	doubted := map[netip.Addr]bool{}
	answers := func(gateway netip.Addr) bool { return d.canHoldTo(gateway) && !d.steering.Doubts(gateway) }
	return func(f api.Flow) steer.Standing {
		if len(d.flows.gateways) > 0 && !d.flows.gateways[f.Gateway] {
			return steer.Dead
		}
		if _, known := doubted[f.Exit()]; !known {
			doubted[f.Exit()] = d.steering.Doubts(f.Exit()) && slices.ContainsFunc(d.choices(), answers)
		}
		if doubted[f.Exit()] {
			return steer.Doubted
		}
		return steer.Working
	}
}

// strand ends flows whose gateway is dead. Those that it did not NAT go on by another.
func (d *datapath) strand(flows []api.Flow) {
	keys := make([]api.FlowKey, len(flows))
	for i, f := range flows {
		if keys[i] = f.Key; !d.session.Routed(f.Key.Src, f.Gateway) {
			d.flows.orphans.Adopt(f)
		}
	}
	d.session.End(keys...)
}

// tendOrphans runs each tick.
func (d *datapath) tendOrphans() {
	work := d.flows.orphans.Tick(d.standings())
	d.session.End(work.End...)
	for _, f := range work.Restore {
		d.session.Keep(f)
	}
	for _, key := range work.Nudge {
		d.arrive(func(to rule.MAC) ([]byte, bool) { return steer.Nudge(key, to), true })
	}
}

// hearOrphan reports whether it has dealt with a packet that has no rule.
func (d *datapath) hearOrphan(h steer.Header, p ovs.Packet) bool {
	f, fate := d.flows.orphans.Hear(h, d.standings())
	switch fate {
	case steer.Reset:
		d.arrive(func(to rule.MAC) ([]byte, bool) { return steer.ResetFor(p.Frame, to) })
	case steer.Restore:
		d.session.Keep(f)
		d.flows.ready, d.todo.state = append(d.flows.ready, p), true
	case steer.Anew:
	}
	return fate != steer.Anew
}

// arrive makes a frame seem to come from the mesh, so that it takes the way of
// the server's replies, through any NAT here or further on.
func (d *datapath) arrive(build func(to rule.MAC) ([]byte, bool)) {
	if len(d.ports) == 0 {
		return
	}
	if frame, ok := build(d.ports[0].MAC); ok {
		_ = d.sw.Send(d.ports[0].number, frame, steer.Release()...) // a dead switch is noticed elsewhere
	}
}
