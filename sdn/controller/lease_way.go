package controller

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/sdn/path"
)

// uplink is one direction of a gateway's way to the Internet. Its other end is unset.
type uplink struct{ from, to netip.Addr }

// leaseWay is what a lease asks of the mesh.
type leaseWay struct {
	lease.Record
	// demands has one for a unicast lease, and one for each branch of a tree.
	demands []path.Demand
	uplink  uplink // zero inside the mesh
}

func (c *Core) insideMesh(r lease.Record) bool {
	return len(c.view.homes(r.Src)) > 0 && len(c.view.homes(r.Dst)) > 0
}

// wayOf finds the routers at a lease's ends. Its error is in a user's words.
func (c *Core) wayOf(l *leased) (leaseWay, error) {
	if l.Multicast() {
		return c.streamWay(l.Record)
	}
	w, d := leaseWay{Record: l.Record}, path.Demand{Rate: max(float64(l.Rate), 1), Hops: l.Hops}
	sources, sinks := c.view.homes(l.Src), c.view.homes(l.Dst)
	var err error
	switch {
	case len(sources) > 0 && len(sinks) > 0:
		d.From, d.To = sources[0], sinks[0]
		if len(sinks) > 1 && !slices.Contains(sinks, d.From) {
			d.To = slices.Concat(c.nearest(d.From, sinks), sinks)[0]
		} else if len(sinks) > 1 {
			d.To = d.From
		}
		d.Fixed = len(sinks) > 1 || c.critical(d.From, d.To)
	case len(sources) > 0:
		d.From = sources[0]
		d.To, err = c.gatewayFor(l, d.From, l.Dst)
		w.uplink.from, d.Tunnelled, d.Fixed = d.To, c.isMember(d.To), !c.isMember(d.To)
	case len(sinks) > 0:
		d.To = sinks[0]
		d.From, err = c.gatewayFor(l, d.To, l.Src)
		w.uplink.to, d.Tunnelled, d.Fixed = d.From, c.isMember(d.From), !c.isMember(d.From)
	default:
		err = fmt.Errorf("no router announces %v or %v", l.Src, l.Dst)
	}
	if err != nil {
		return w, err
	}
	if _, reaches := c.view.graph.Cost(d.From, d.To); !reaches && d.From != d.To {
		return w, fmt.Errorf("OLSR has no route from %v to %v", d.From, d.To)
	}
	download := len(sources) == 0
	ingress := c.ingressOf(d, download)
	if ingress != nil && ingress.borrowed() {
		return w, fmt.Errorf("%v, which steers this flow, is in another island: ask that island's controller", ingress.addr)
	}
	if ingress != nil && d.Tunnelled {
		entry, exit := ingress.addr, d.To
		if download {
			entry, exit = d.From, ingress.addr
		}
		if hops := c.usualDetour(entry, exit); hops != nil {
			d.Hops, d.Fixed = hops, true
		}
	}
	if l.seen.flow != nil {
		if s, ok := c.sighting(l.seen, 0); ok {
			d.Hops = s.demand.Hops
		}
	}
	w.demands = []path.Demand{d}
	return w, nil
}

// ingressOf returns the SDN router that steers a flow, if any: the nearest to
// its sender, or for a download to its receiver.
func (c *Core) ingressOf(d path.Demand, download bool) *agent {
	route := c.routersOn(d, false)
	if download {
		slices.Reverse(route)
	}
	if i := slices.IndexFunc(route, c.isMember); i >= 0 {
		return c.agents[route[i]]
	}
	return nil
}

// gatewayFor returns the gateway that a lease's traffic has, or before there is any the nearest.
func (c *Core) gatewayFor(l *leased, home, outside netip.Addr) (netip.Addr, error) {
	switch {
	case l.seen.flow != nil:
		return l.seen.Gateway, nil
	case outside.IsPrivate():
		return netip.Addr{}, fmt.Errorf("no router announces %v", outside)
	case c.view.isGateway(home):
		return home, nil
	}
	if nearest := c.nearest(home, c.view.gateways); len(nearest) > 0 {
		return nearest[0], nil
	}
	return netip.Addr{}, fmt.Errorf("no router announces %v, and %v reaches no gateway", outside, home)
}
