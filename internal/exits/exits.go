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

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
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
// until ctx ends.
func (l Reader) Watch(ctx context.Context, changed func()) error {
	monitor, err := kernel.OpenMonitor(l.IPv6)
	if err != nil {
		return fmt.Errorf("subscribe to route events: %w", err)
	}
	defer monitor.Close()
	defer context.AfterFunc(ctx, func() { monitor.Close() })()
	changed()
	monitor.Run(func(ev kernel.Event) {
		if dst := ev.Route.Dst; !dst.IsValid() || slices.Contains(l.Networks, dst) {
			changed()
		}
	})
	return ctx.Err()
}

// Read walks every route of the kernel, so call it sparingly.
func (l Reader) Read() (state State, err error) {
	family := netlink.FAMILY_V4
	if l.IPv6 {
		family = netlink.FAMILY_V6
	}
	links, err := kernel.Links() // before the routes: see kernel.Event
	if err != nil {
		return state, fmt.Errorf("list devices: %w", err)
	}
	// A kernel without policy routing has no rules to list.
	state.Rules, err = kernel.ListRules(family)
	if err != nil && !errors.Is(err, unix.EOPNOTSUPP) && !errors.Is(err, unix.EAFNOSUPPORT) {
		return state, fmt.Errorf("list rules: %w", err)
	}
	found, err := kernel.Whole(func() ([]netlink.Route, error) { return l.routes(family) })
	if err != nil {
		return state, fmt.Errorf("list routes: %w", err)
	}
	for _, r := range found {
		routes, err := eachHop(r, links)
		if err != nil {
			return state, err
		}
		state.Routes = append(state.Routes, routes...)
	}
	return state, nil
}

func (l Reader) routes(family int) (found []netlink.Route, err error) {
	anyTable := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
	err = netlink.RouteListFilteredIter(family, anyTable, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
		if r.Type != unix.RTN_THROW && slices.Contains(l.Networks, PrefixOf(r.Dst)) {
			found = append(found, r)
		}
		return true
	})
	return found, err
}

// eachHop returns a route for each next hop of r.
func eachHop(r netlink.Route, links []netlink.Link) ([]Route, error) {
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
			i := slices.IndexFunc(links, func(l netlink.Link) bool { return l.Attrs().Index == hop.LinkIndex })
			if i < 0 {
				return nil, fmt.Errorf("the device of the route to %v came while it was read", found.Dst)
			}
			found.Device = links[i].Attrs().Name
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
