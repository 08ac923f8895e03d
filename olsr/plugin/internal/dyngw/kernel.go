package dyngw

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/olsr/plugin/internal/shell"
)

// pingLimit ends a ping command that has no time limit of its own.
const pingLimit = 30 * time.Second

// system is what the plugin needs of the machine.
type system interface {
	// watch calls changed whenever read may give another answer, the start
	// included, until ctx ends.
	watch(ctx context.Context, changed func()) error
	read() (kernelState, error)
	run(ctx context.Context, command string) error
}

type linux struct {
	ipv6     bool
	networks []netip.Prefix
}

func (l linux) run(ctx context.Context, command string) error {
	return shell.Run(ctx, command, pingLimit)
}

// watch also follows links and addresses: when one goes, the kernel drops its
// IPv4 routes without a word.
func (l linux) watch(ctx context.Context, changed func()) error {
	groups := []uint{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE}
	if l.ipv6 {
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
func (l linux) matters(event syscall.NetlinkMessage) bool {
	isRoute := event.Header.Type == unix.RTM_NEWROUTE || event.Header.Type == unix.RTM_DELROUTE
	if !isRoute || len(event.Data) < unix.SizeofRtMsg {
		return true
	}
	bits := int(nl.DeserializeRtMsg(event.Data).Dst_len)
	return slices.ContainsFunc(l.networks, func(n netip.Prefix) bool { return n.Bits() == bits })
}

func (l linux) read() (state kernelState, err error) {
	family := netlink.FAMILY_V4
	if l.ipv6 {
		family = netlink.FAMILY_V6
	}
	// A kernel without policy routing has no rules to list.
	if state.rules, err = netlink.RuleList(family); err != nil && !errors.Is(err, unix.EOPNOTSUPP) && !errors.Is(err, unix.EAFNOSUPPORT) {
		return state, fmt.Errorf("list rules: %w", err)
	}
	var found []netlink.Route
	anyTable := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
	err = netlink.RouteListFilteredIter(family, anyTable, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
		if r.Type != unix.RTN_THROW && slices.Contains(l.networks, prefixOf(r.Dst)) {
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
		state.routes = append(state.routes, routes...)
	}
	return state, nil
}

// eachHop returns a route for each next hop of r.
func eachHop(r netlink.Route) ([]route, error) {
	hops := r.MultiPath
	if len(hops) == 0 {
		hops = []*netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Flags: r.Flags}}
	}
	var routes []route
	for _, hop := range hops {
		found := route{
			dst: prefixOf(r.Dst), table: r.Table, metric: r.Priority, protocol: int(r.Protocol),
			onLink: hop.Flags&unix.RTNH_F_ONLINK != 0,
			down:   hop.Flags&(unix.RTNH_F_LINKDOWN|unix.RTNH_F_DEAD) != 0,
		}
		if r.Type == unix.RTN_UNICAST && hop.LinkIndex > 0 {
			link, err := netlink.LinkByIndex(hop.LinkIndex)
			if err != nil {
				return nil, fmt.Errorf("device of the route to %v: %w", found.dst, err)
			}
			found.device = link.Attrs().Name
		}
		routes = append(routes, found)
	}
	return routes, nil
}
