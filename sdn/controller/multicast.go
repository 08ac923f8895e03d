package controller

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

// multicastStream is what one sender sends to a multicast group, and who gets it.
type multicastStream struct {
	Source, Group netip.Addr
	Receivers     []netip.Addr
}

// check says what is wrong with the stream whatever the mesh is like, if anything.
func (s multicastStream) check() error {
	if !api.RoutableGroup(s.Group) {
		return fmt.Errorf("%v is not a multicast group that may leave its link: take one in 239.0.0.0/8 or ff15::/16", s.Group)
	}
	if len(s.Receivers) > api.MaxReceivers {
		return fmt.Errorf("%d receivers are more than the %d of one stream", len(s.Receivers), api.MaxReceivers)
	}
	for _, host := range append([]netip.Addr{s.Source}, s.Receivers...) {
		if !(api.Branch{Tree: 1, Source: host, Group: s.Group}).Valid() {
			return fmt.Errorf("%v is not a host's address of the same IP version as %v", host, s.Group)
		}
	}
	return nil
}

func (s multicastStream) key() api.FlowKey { return api.FlowKey{Src: s.Source, Dst: s.Group} }

// setStreams replaces the streams that the mesh carries. It ignores those that
// fail their check, and any past api.MaxTrees.
func (c *Core) setStreams(streams []multicastStream) {
	wanted := map[api.FlowKey]multicastStream{}
	for _, s := range streams {
		if s.check() == nil && len(wanted) < api.MaxTrees {
			s.Receivers = slices.Compact(slices.SortedFunc(slices.Values(s.Receivers), netip.Addr.Compare))
			wanted[s.key()] = s
			c.multicast.cast(s.key())
		}
	}
	for key, k := range c.multicast.casts {
		if s, is := wanted[key]; is != k.wanted || !slices.Equal(s.Receivers, k.Receivers) {
			k.wanted, k.Receivers, k.changed = is, s.Receivers, true
		}
	}
}

// planStream returns the routers on each edge of the tree that a stream would get.
// The error names a host that it could not serve.
func (c *Core) planStream(s multicastStream) (routes [][]netip.Addr, err error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	t, err := c.growTree(s)
	return c.routesOf(t), err
}

// streamStatus says how far the mesh carries a stream out, and by which routers.
func (c *Core) streamStatus(source, group netip.Addr) (state api.LeaseState, reason string, routes [][]netip.Addr) {
	k := c.multicast.casts[multicastStream{Source: source, Group: group}.key()]
	if k == nil {
		return api.Pending, "", nil
	}
	routes = c.routesOf(cmp.Or(k.next, k.current))
	if k.changed {
		return api.Pending, "", routes
	}
	if trouble := cmp.Or(k.trouble, c.silentEdge(k.current)); trouble != nil {
		return api.Degraded, trouble.Error(), routes
	}
	if k.next != nil || k.current != nil && !c.confirmed(k.current.root, k.current.version) {
		return api.Pending, "", routes
	}
	return api.Active, "", routes
}

func (c *Core) routesOf(t *tree) (routes [][]netip.Addr) {
	if t == nil {
		return nil
	}
	for _, edge := range t.edges {
		if route := c.routersOn(c.edgeDemand(edge.Entry, edge.Exit), true); route != nil {
			routes = append(routes, route)
		}
	}
	return routes
}

// edgeDemand is an edge's tunnel, with no rate yet.
func (c *Core) edgeDemand(entry, exit netip.Addr) path.Demand {
	return path.Demand{From: entry, To: exit, Hops: c.usualDetour(entry, exit), Tunnelled: true, Fixed: true}
}

func (c *Core) silentEdge(t *tree) error {
	if t == nil {
		return nil
	}
	for _, edge := range t.edges {
		if way := c.tunnels[endsOf(edge)]; way != nil && way.current != nil && way.current.silent {
			return fmt.Errorf("the path from %v to %v does not answer probes", edge.Entry, edge.Exit)
		}
	}
	return nil
}

// accessRouter returns the SDN router on whose access network a host is.
func (c *Core) accessRouter(host netip.Addr) (netip.Addr, error) {
	homes := c.view.homes(host)
	if len(homes) == 0 {
		return netip.Addr{}, errors.New("is in no network that a router announces")
	}
	if homes[0] == host || slices.Contains(c.view.routers[homes[0]].Aliases, host) {
		return netip.Addr{}, errors.New("is a router, and not a host on an access network")
	}
	if i := slices.IndexFunc(homes, c.isResident); i >= 0 {
		return homes[i], nil
	}
	return netip.Addr{}, fmt.Errorf("is behind %v, which is not an SDN router of this controller", homes[0])
}

// growTree returns a tree to the receivers that can be served, or nil if none
// can. The error is about the first host that is left out.
func (c *Core) growTree(s multicastStream) (t *tree, trouble error) {
	root, err := c.accessRouter(s.Source)
	if err != nil {
		return nil, fmt.Errorf("the sender %v %w", s.Source, err)
	}
	served := map[netip.Addr][]netip.Addr{}
	for _, host := range s.Receivers {
		router, err := c.accessRouter(host)
		if _, reached := c.view.graph.Cost(root, router); err == nil && !reached {
			err = fmt.Errorf("is behind %v, to which %v has no route", router, root)
		}
		if err == nil {
			served[router] = append(served[router], host)
		} else if trouble == nil {
			trouble = fmt.Errorf("the receiver %v %w", host, err)
		}
	}
	if len(served) == 0 {
		return nil, trouble
	}
	t = &tree{root: root, served: served}
	t.edges = c.view.graph.Tree(root, sortedAddrs(served), func(a netip.Addr) bool { return c.canRelay(a) && c.isResident(a) && !c.avoids(a) })
	return t, trouble
}
