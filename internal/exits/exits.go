// Package exits reads and follows the kernel's routes to a few networks, in
// every table: the ways by which a gateway's packets can leave.
package exits

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Route is one next hop of a kernel route to a watched network.
type Route struct {
	Dst      netip.Prefix
	Table    int
	Metric   int
	Protocol int
	Device   string // empty for a blackhole and its like
	NextHop  netip.Addr
	OnLink   bool
	Down     bool // no carrier
}

// State is the routes to the watched networks, and the rules that lead to them.
type State struct {
	Routes []Route
	Rules  []netlink.Rule // by priority
}

// Reader watches networks of one family.
type Reader struct {
	IPv6     bool
	Networks []netip.Prefix
}

// Watch calls changed whenever Read may give another answer, the start included,
// until ctx ends. It also follows links and addresses: when one goes, the kernel
// drops its IPv4 routes without a word.
func (l Reader) Watch(ctx context.Context, changed func()) error {
	groups := []uint{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE}
	if l.IPv6 {
		groups = []uint{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE}
	}
	sock, err := nl.Subscribe(unix.NETLINK_ROUTE, groups...)
	if err != nil {
		return fmt.Errorf("subscribe to route events: %w", err)
	}
	defer sock.Close()
	defer context.AfterFunc(ctx, sock.Close)()
	changed()
	for {
		events, _, err := sock.Receive()
		switch {
		case errors.Is(err, unix.ENOBUFS), slices.ContainsFunc(events, l.matters):
			changed()
		case err != nil:
			return fmt.Errorf("read route events: %w", err)
		}
	}
}

// matters passes over the mesh's many host routes, by their length.
func (l Reader) matters(event syscall.NetlinkMessage) bool {
	isRoute := event.Header.Type == unix.RTM_NEWROUTE || event.Header.Type == unix.RTM_DELROUTE
	if !isRoute || len(event.Data) < unix.SizeofRtMsg {
		return true
	}
	bits := int(nl.DeserializeRtMsg(event.Data).Dst_len)
	return slices.ContainsFunc(l.Networks, func(n netip.Prefix) bool { return n.Bits() == bits })
}

// Read walks every route of the kernel, so call it sparingly.
func (l Reader) Read() (state State, err error) {
	family := netlink.FAMILY_V4
	if l.IPv6 {
		family = netlink.FAMILY_V6
	}
	// A kernel without policy routing has no rules to list.
	if state.Rules, err = netlink.RuleList(family); err != nil && !errors.Is(err, unix.EOPNOTSUPP) && !errors.Is(err, unix.EAFNOSUPPORT) {
		return state, fmt.Errorf("list rules: %w", err)
	}
	var found []netlink.Route
	anyTable := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
	err = netlink.RouteListFilteredIter(family, anyTable, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
		if r.Type != unix.RTN_THROW && slices.Contains(l.Networks, PrefixOf(r.Dst)) {
			found = append(found, r)
		}
		return true
	})
	if err != nil {
		return state, fmt.Errorf("list routes: %w", err)
	}
	for _, r := range found {
		routes, err := eachHop(r)
		if err != nil {
			return state, err
		}
		state.Routes = append(state.Routes, routes...)
	}
	return state, nil
}

// eachHop returns a route for each next hop of r.
func eachHop(r netlink.Route) ([]Route, error) {
	hops := r.MultiPath
	if len(hops) == 0 {
		hops = []*netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Gw: r.Gw, Flags: r.Flags}}
	}
	var routes []Route
	for _, hop := range hops {
		found := Route{
			Dst: PrefixOf(r.Dst), Table: r.Table, Metric: r.Priority, Protocol: int(r.Protocol),
			OnLink: hop.Flags&unix.RTNH_F_ONLINK != 0,
			Down:   hop.Flags&(unix.RTNH_F_LINKDOWN|unix.RTNH_F_DEAD) != 0,
		}
		found.NextHop, _ = netip.AddrFromSlice(hop.Gw)
		if r.Type == unix.RTN_UNICAST && hop.LinkIndex > 0 {
			link, err := netlink.LinkByIndex(hop.LinkIndex)
			if err != nil {
				return nil, fmt.Errorf("device of the route to %v: %w", found.Dst, err)
			}
			found.Device = link.Attrs().Name
		}
		routes = append(routes, found)
	}
	return routes, nil
}

// PrefixOf returns the zero Prefix for nil.
func PrefixOf(n *net.IPNet) netip.Prefix {
	if n == nil {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(n.IP)
	ones, bits := n.Mask.Size()
	if bits == 32 {
		addr = addr.Unmap()
	}
	return netip.PrefixFrom(addr, ones)
}
