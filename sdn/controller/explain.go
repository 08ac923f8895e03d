package controller

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

// motive is why a flow was given its gateway. Its zero value is for one that we were not asked about.
type motive struct {
	cause  cause
	among  uint8 // gateways
	policy gateway.Policy
}

type cause uint8

const (
	notAsked cause = iota
	byDefaultRoute
	byBond
	byPolicy
	byScore
)

func (m motive) explain(ingress, gw netip.Addr) string {
	switch {
	case m.cause == notAsked:
		return fmt.Sprintf("It had the gateway %v when this controller learnt of it, and keeps that for life.", gw)
	case m.cause == byDefaultRoute:
		return fmt.Sprintf("OLSR's default route at %v leads to the gateway %v, and the flow could not be steered.", ingress, gw)
	case m.among == 1:
		return fmt.Sprintf("%v was the only gateway open to new flows from %v.", gw, ingress)
	case m.cause == byBond:
		return fmt.Sprintf("Its client was using the gateway %v already, and stickiness keeps it there.", gw)
	case m.cause == byScore:
		return fmt.Sprintf("The admin's gateway score chose %v among %d gateways.", gw, m.among)
	}
	return fmt.Sprintf("The policy %s chose %v among %d gateways.", m.policy, gw, m.among)
}

// story is a flow whose routes are yet to be worked out, which is too slow for the core's goroutine.
type story struct {
	overview.Flow
	// home is the client's router, and destination the last in the mesh. Either may be unknown.
	home, destination netip.Addr
}

// destination returns the router at which a flow leaves the mesh or is delivered, if one is known.
func (c *Core) destination(f *flow) netip.Addr {
	if f.Gateway.IsValid() {
		return f.Gateway
	}
	return c.view.home(f.Key.Dst)
}

// home returns the router that announces an address, unless none or several do.
func (v *view) home(addr netip.Addr) netip.Addr {
	if homes := v.homes(addr); len(homes) == 1 {
		return homes[0]
	}
	return netip.Addr{}
}

func (c *Core) ratesOf(a *agent, f *flow) (rate, replyRate uint64) {
	return c.meters.Rate(a.addr, api.Meter{Flow: f.Key}), c.meters.Rate(f.Gateway, api.Meter{Flow: f.Key.Reverse()})
}

// explain says where a flow goes, by the state that its routers are given.
func (c *Core) explain(a *agent, f *flow) story {
	s := story{overview.Flow{Key: f.Key, Ingress: a.addr, Gateway: f.Gateway}, c.view.home(f.Key.Src), c.destination(f)}
	s.Rate, s.ReplyRate = c.ratesOf(a, f)
	s.Path.Hops = a.hopsOf(f.Path)
	if gw := c.agents[f.Gateway]; gw != nil && gw.replies[f.Key.Reverse()] != nil {
		s.ReplyPath.Hops = gw.hopsOf(gw.replies[f.Key.Reverse()].Path)
	}
	for rank := api.Primary + 1; ; rank++ {
		t := c.tunnels[rankOf(a.addr, s.destination, rank)]
		if t == nil || t.current == nil {
			break
		}
		s.Backups = append(s.Backups, overview.Way{Hops: t.current.Hops})
	}
	var reasons []string
	if f.Gateway.IsValid() {
		reasons = append(reasons, f.motive.explain(a.addr, f.Gateway))
	}
	reasons = append(reasons, c.whyThisPath(rider{f, a, false}, s))
	if reply := (rider{f, a, true}); c.rides[reply] != nil {
		reasons = append(reasons, "Its replies take a path of their own: "+c.whyMoved(reply)+".")
	}
	if len(s.Backups) > 0 {
		reasons = append(reasons, fmt.Sprintf("%v and %v are a critical pair: if the path fails, they switch to a backup by themselves.", a.addr, s.destination))
	}
	s.Reason = strings.Join(reasons, " ")
	return s
}

func (a *agent) hopsOf(id api.PathID) []netip.Addr {
	if r := a.paths[id]; r != nil {
		return r.Hops
	}
	return nil
}

func (c *Core) whyThisPath(r rider, s story) string {
	switch hops := s.Path.Hops; {
	case c.rides[r] != nil && c.leaseOf(r.Key) != nil:
		return "It takes a path of its own, under the lease " + c.leaseOf(r.Key).ID + "."
	case c.rides[r] != nil:
		return "It takes a path of its own: " + c.whyMoved(r) + "."
	case s.Ingress == s.destination:
		return "It leaves the mesh at the first SDN router that it meets."
	case hops == nil:
		return "It follows OLSR's route, with no tunnel."
	case len(hops) > 2:
		return "Its tunnel goes around the routers that the admin wants avoided."
	case r.Via.IsValid():
		return fmt.Sprintf("That is a legacy gateway, so the tunnel ends at %v, whose default route leads there.", r.Via)
	}
	return "A tunnel along OLSR's route keeps other routers from turning it to another gateway."
}

// routed fills in the routers that OLSR puts between the hops.
func (s story) routed(graph *path.Graph) overview.Flow {
	f, home := s.Flow, cmp.Or(s.home, s.Ingress)
	route := func(first []netip.Addr, way *overview.Way, last ...netip.Addr) {
		way.Route = routeThrough(graph, slices.Concat(first, way.Hops, last))
	}
	route([]netip.Addr{home, f.Ingress}, &f.Path, s.destination)
	for i := range f.Backups {
		route([]netip.Addr{home}, &f.Backups[i], s.destination)
	}
	if f.Gateway.IsValid() {
		route([]netip.Addr{f.Gateway}, &f.ReplyPath, home)
	}
	return f
}

// routeThrough returns nil if the graph has no way from one of the stops to the next.
func routeThrough(graph *path.Graph, stops []netip.Addr) []netip.Addr {
	route := []netip.Addr{stops[0]}
	for _, stop := range slices.Compact(stops)[1:] {
		leg := graph.Likeliest(route[len(route)-1], stop)
		if leg == nil {
			return nil
		}
		route = append(route, leg[1:]...)
	}
	return route
}
