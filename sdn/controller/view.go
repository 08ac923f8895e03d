package controller

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

// Limits of the topology: several times the largest OLSR mesh on record.
const (
	maxRouters = 1 << 14
	maxEntries = 1 << 19 // links, networks and aliases
)

type routers map[netip.Addr]api.Router

// view is the mesh as OLSR last described it. It stays when the feed is lost,
// since each question lists the gateways that its router can still reach.
type view struct {
	routers routers
	graph   *path.Graph
	// detours is graph without the routers to avoid.
	detours  *path.Graph
	gateways []netip.Addr // sorted
	// announcers has the routers that announce each network or alias, default routes aside.
	announcers map[netip.Prefix][]netip.Addr
	lengths    [129]bool // of those prefixes
}

func newView(all routers, avoid []netip.Addr) *view {
	v := &view{routers: all, announcers: map[netip.Prefix][]netip.Addr{}}
	var links []path.Link
	for _, addr := range sortedAddrs(all) {
		for _, l := range all[addr].Links {
			far, known := all[l.To]
			if !known {
				continue
			}
			links = append(links, path.Link{From: addr, To: l.To, Cost: l.Cost})
			// Links work both ways, but RFC 3626 has only an MPR advertise them.
			if !slices.ContainsFunc(far.Links, func(back api.Link) bool { return back.To == addr }) {
				links = append(links, path.Link{From: l.To, To: addr, Cost: l.Cost})
			}
		}
		for _, network := range all[addr].Networks {
			if !isInternet(network) {
				v.announce(network.Masked(), addr)
			}
		}
		for _, alias := range all[addr].Aliases {
			v.announce(netip.PrefixFrom(alias, alias.BitLen()), addr)
		}
		if slices.ContainsFunc(all[addr].Networks, isInternet) {
			v.gateways = append(v.gateways, addr)
		}
	}
	v.graph = path.NewGraph(links)
	if len(avoid) > 0 {
		v.detours = v.graph.Without(func(addr netip.Addr) bool { return slices.Contains(avoid, addr) })
	}
	return v
}

func (v *view) announce(network netip.Prefix, router netip.Addr) {
	if network.IsValid() && !slices.Contains(v.announcers[network], router) {
		v.announcers[network], v.lengths[network.Bits()] = append(v.announcers[network], router), true
	}
}

// globalUnicast6 is what olsrd's IPv6 gateways announce in place of ::/0.
var globalUnicast6 = netip.MustParsePrefix("2000::/3")

func isInternet(network netip.Prefix) bool { return network.Bits() == 0 || network == globalUnicast6 }

func (v *view) isGateway(addr netip.Addr) bool {
	_, found := slices.BinarySearchFunc(v.gateways, addr, netip.Addr.Compare)
	return found
}

// homes returns the routers to which OLSR delivers packets for addr.
func (v *view) homes(addr netip.Addr) []netip.Addr {
	if _, isRouter := v.routers[addr]; isRouter {
		return []netip.Addr{addr}
	}
	for bits := addr.BitLen(); bits > 0; bits-- {
		if !v.lengths[bits] {
			continue
		}
		if found := v.announcers[netip.PrefixFrom(addr, bits).Masked()]; found != nil {
			return found
		}
	}
	return nil
}

// topology reads a part of the feed.
func (c *Core) topology(feed routers, t *api.Topology) error {
	if feed == nil {
		return errors.New("this router was not asked for the topology")
	}
	for _, addr := range t.Gone {
		delete(feed, addr)
	}
	for _, r := range t.Routers {
		if r.Addr.IsValid() {
			feed[r.Addr] = r
		}
	}
	entries := 0
	for _, r := range feed {
		entries += len(r.Links) + len(r.Networks) + len(r.Aliases)
	}
	if viewFull.If(len(feed) > maxRouters || entries > maxEntries) {
		return fmt.Errorf("the topology has more than %d routers or %d links and networks", maxRouters, maxEntries)
	}
	if t.Done {
		c.setView(newView(maps.Clone(feed), c.cfg.Avoid))
	}
	return nil
}

func (c *Core) setView(v *view) {
	for _, addr := range v.gateways {
		if !c.view.isGateway(addr) {
			c.event("gateway up", addr)
		}
	}
	for _, addr := range c.view.gateways {
		if !v.isGateway(addr) {
			c.event("gateway down", addr)
		}
	}
	c.view, c.stale = v, true
	c.gateways.retain(v.isGateway)
}

// checkFeed warns once if nobody has supplied the topology for a while.
func (c *Core) checkFeed() {
	if len(c.feeds) > 0 {
		c.blindFor = 0
		return
	}
	for _, a := range c.agents {
		if a.session != nil && a.session.feed != nil {
			c.blindFor = 0
			return
		}
	}
	if c.blindFor++; c.blindFor == int(sessionGrace/sweepInterval) {
		c.event("no router supplies the topology: the one beside the controller needs sdn.local_controller, "+
			"and must be named in controller.router unless it is on this host", netip.Addr{})
	}
}

// openFeed reports whether a router that offers the topology apart from its session
// is believed. It then starts from nothing, and readFeed takes its parts.
func (c *Core) openFeed(router netip.Addr) bool {
	if c.cfg.TrustsTopology(router) {
		c.feeds[router] = routers{}
	}
	return c.feeds[router] != nil
}

// readFeed reads a part of such a feed. An error is the reason to end it.
func (c *Core) readFeed(router netip.Addr, t *api.Topology) error {
	return c.topology(c.feeds[router], t)
}

// closeFeed ends it. The view stays.
func (c *Core) closeFeed(router netip.Addr) { delete(c.feeds, router) }
