package controller

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/monitor"
)

// subject says where a flow, link or router can be measured.
type subject struct {
	throughput throughputPlan
	loss       lossPlan
	delay      delayPlan
}

// method is how a quantity is measured, in words, or else why it cannot be.
type method struct {
	how    string
	cannot error
}

func by(format string, args ...any) method { return method{how: fmt.Sprintf(format, args...)} }

func cannot(format string, args ...any) method {
	return method{cannot: rest.NotMeasurable.Errorf("not measurable, because "+format, args...)}
}

// throughputPlan sums the rates at some places, or has an ended flow's last count.
type throughputPlan struct {
	method
	places []place
	ended  *monitor.Record
}

// lossPlan compares what passes the first and the second place of each stretch.
type lossPlan struct {
	method
	stretches [][2]place
}

// delayPlan reads a path's probes, or has the router ping another, or with
// neither times the router's session.
type delayPlan struct {
	method
	router netip.Addr
	path   api.PathID
	echo   api.Echo
}

func unmeasurable(m method) subject {
	return subject{throughputPlan{method: m}, lossPlan{method: m}, delayPlan{method: m}}
}

func (c *Core) flowSubject(key api.FlowKey) (subject, error) {
	holders := c.holders(key)
	if len(holders) == 0 {
		return c.endedSubject(key)
	}
	first := holders[0]
	counted := place{first.addr, api.Meter{Flow: key}}
	held := first.holding(key)
	var s subject
	s.throughput = throughputPlan{method: by("counted where it enters, at %v", first.addr), places: []place{counted}}
	if r := first.paths[held.Path]; r != nil {
		s.loss = lossPlan{
			by("counted for all flows on its path, at %v and at %v", first.addr, r.Exit()),
			[][2]place{{{first.addr, api.Meter{Path: r.ID}}, {r.Exit(), api.Meter{Path: r.ID, In: true}}}},
		}
		s.delay = delayPlan{method: by("probed along its path from %v to %v, and back", first.addr, r.Exit()), router: first.addr, path: r.ID}
		return s, nil
	}
	exit := held.Gateway
	if homes := c.view.homes(key.Dst); len(homes) == 1 {
		exit = homes[0]
	}
	// Any other router that counts it may be on a route that it has left.
	s.loss.method = cannot("it takes no path, and is not counted again where it leaves the mesh")
	if slices.ContainsFunc(holders[1:], func(a *agent) bool { return a.addr == exit }) {
		s.loss = lossPlan{by("counted at %v and at %v", first.addr, exit), [][2]place{{counted, {exit, counted.meter}}}}
	}
	s.delay.method = cannot("no one router is known at which it leaves the mesh after %v", first.addr)
	if exit.IsValid() && exit != first.addr {
		s.delay = delayPlan{method: by("pinged along OLSR's route from %v to %v, and back", first.addr, exit), router: first.addr, echo: api.Echo{To: exit}}
	}
	return s, nil
}

// holding returns the flow or reply with this key, or a flow with no key.
func (a *agent) holding(key api.FlowKey) api.Flow {
	if f := a.flows[key]; f != nil {
		return f.Flow
	} else if r := a.replies[key]; r != nil {
		return r.Flow
	}
	return api.Flow{}
}

// holders returns the routers that count a flow, from its source onward. Those
// that see none of it come last: its route may have changed.
func (c *Core) holders(key api.FlowKey) (list []*agent) {
	for _, a := range c.agents {
		if a.holding(key).Key == key {
			list = append(list, a)
		}
	}
	homes := c.view.homes(key.Src)
	distance := func(a *agent) (cost uint64) {
		if len(homes) > 0 {
			cost, _ = c.view.graph.Cost(a.addr, homes[0])
		}
		if c.meters.Rate(a.addr, api.Meter{Flow: key}) == 0 {
			cost += 1 << 62
		}
		return cost
	}
	slices.SortFunc(list, func(a, b *agent) int { return cmp.Or(cmp.Compare(distance(a), distance(b)), a.addr.Compare(b.addr)) })
	return list
}

func (c *Core) endedSubject(key api.FlowKey) (subject, error) {
	router, last, ok := c.meters.Ended(key)
	if !ok {
		return subject{}, rest.NotFound.Errorf("no SDN router counts the flow %v. A flow is a TCP connection, "+
			"with proto=6 and both ports, or else all other traffic between two addresses, with neither", key)
	}
	s := unmeasurable(cannot("the flow has ended"))
	s.throughput = throughputPlan{method: by("the final count at %v", router), ended: &last}
	return s, nil
}

func (c *Core) linkSubject(from, to netip.Addr) (subject, error) {
	if !slices.Contains(c.view.neighbors(from), to) {
		return subject{}, rest.NotFound.Errorf("OLSR knows no link between the main addresses %v and %v", from, to)
	}
	stretch := linkStretch(from, to)
	counted, far := stretch[0], to
	if !c.isMember(from) {
		counted, far = stretch[1], from
	}
	if !c.isMember(counted.router) {
		return unmeasurable(cannot("neither %v nor %v is an SDN router", from, to)), nil
	}
	s := subject{
		throughputPlan{method: by("counted at %v", counted.router), places: []place{counted}},
		lossPlan{by("counted at both ends"), [][2]place{stretch}},
		delayPlan{method: by("pinged from %v, there and back", counted.router), router: counted.router, echo: api.Echo{To: far, Direct: true}},
	}
	if !c.isMember(far) {
		s.loss.method = cannot("%v is not an SDN router, and so counts nothing; the link's ETX is in /v1/topology", far)
	}
	return s, nil
}

func linkStretch(from, to netip.Addr) [2]place {
	return [2]place{{from, api.Meter{Link: to}}, {to, api.Meter{Link: from, In: true}}}
}

func (c *Core) routerSubject(router netip.Addr) (subject, error) {
	if _, known := c.view.routers[router]; !known && !c.isMember(router) {
		return subject{}, rest.NotFound.Errorf("OLSR reaches no router with the main address %v", router)
	} else if !c.isMember(router) {
		return unmeasurable(cannot("%v is not an SDN router", router)), nil
	}
	s := subject{
		throughputPlan{method: by("counted on all its links, sent and received together")},
		lossPlan{method: cannot("none of the neighbours of %v is an SDN router", router)},
		delayPlan{method: by("timed from the controller over its session, there and back"), router: router},
	}
	for _, neighbor := range c.view.neighbors(router) {
		out, in := linkStretch(router, neighbor), linkStretch(neighbor, router)
		s.throughput.places = append(s.throughput.places, out[0], in[1])
		if c.agents[neighbor].ready() {
			s.loss = lossPlan{by("counted both ways, on its links to other SDN routers"), append(s.loss.stretches, out, in)}
		}
	}
	return s, nil
}

// neighbors returns the routers to or from which a link is advertised, sorted.
func (v *view) neighbors(router netip.Addr) (list []netip.Addr) {
	for addr, r := range v.routers {
		for _, l := range r.Links {
			if addr == router {
				list = append(list, l.To)
			} else if l.To == router {
				list = append(list, addr)
			}
		}
	}
	slices.SortFunc(list, netip.Addr.Compare)
	return slices.Compact(list)
}
