package trace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/sdn/api"
)

// Router is the running router of one family.
type Router interface {
	Snapshot(ctx context.Context) (*olsr.Snapshot, error)
	Devices() []plugin.Device
	RoutePolicy() kernel.Policy
}

// Check refuses a lookup that a router of this family cannot answer.
func Check(q api.Lookup, ipv6 bool) error {
	if !q.Key.Valid() || q.Key.Dst.Is6() != ipv6 || q.From.IsValid() && q.From.Is6() != ipv6 {
		return errors.New("a lookup needs addresses of the router's family")
	}
	return nil
}

// ByRoutes fills in where this host's kernel sends a packet. That holds for the
// switch too, which forwards only what the kernel would route by OLSR.
func ByRoutes(ctx context.Context, router Router, q api.Lookup, d *api.Decision) error {
	snap, err := router.Snapshot(ctx)
	if err != nil {
		return err
	}
	route, err := kernelRoute(q)
	if err != nil && d.Mode != "" && q.From.IsValid() {
		route, err = matchRoute(q.Key.Dst, netlink.RouteGetOptions{}) // what stops the kernel does not stop the switch
	}
	if err != nil {
		d.Action, d.Trouble = api.Drop, refusal(err)
		return nil
	}
	d.Route, d.Table, d.Next = destinationOf(route, q.Key.Dst), route.Table, addrOf(route.Gw)
	devices := router.Devices()
	mesh := slices.IndexFunc(devices, func(device plugin.Device) bool { return device.Index == route.LinkIndex })
	switch {
	case route.Type == unix.RTN_LOCAL:
		d.Action = api.Deliver
	case mesh < 0:
		d.Action, d.Interface = api.Exit, deviceName(route.LinkIndex)
	default:
		d.Action, d.Interface, d.Next = api.Forward, devices[mesh].Interface, cmp.Or(d.Next, q.Key.Dst)
	}
	if i := slices.IndexFunc(snap.Routes, func(r olsr.Route) bool { return r.Dst == d.Route }); i >= 0 && d.Next == snap.Routes[i].NextHop {
		d.Originator, d.Cost, d.Table = snap.Routes[i].Originator, uint32(snap.Routes[i].Cost), 0
	}
	return nil
}

// kernelRoute names the source and the way in, since policy rules may read both.
func kernelRoute(q api.Lookup) (netlink.Route, error) {
	var options netlink.RouteGetOptions
	if back, err := matchRoute(cmp.Or(q.From, q.Key.Src), options); err == nil {
		if options.SrcAddr = q.Key.Src.AsSlice(); back.Type != unix.RTN_LOCAL {
			options.Iif = deviceName(back.LinkIndex)
		}
	}
	return matchRoute(q.Key.Dst, options)
}

func matchRoute(dst netip.Addr, options netlink.RouteGetOptions) (netlink.Route, error) {
	options.FIBMatch = true
	routes, err := netlink.RouteGetWithOptions(dst.AsSlice(), &options)
	if err != nil || len(routes) == 0 {
		return netlink.Route{}, cmp.Or(err, error(unix.ENETUNREACH))
	}
	route := routes[0]
	if len(route.MultiPath) > 0 {
		route.LinkIndex, route.Gw = route.MultiPath[0].LinkIndex, route.MultiPath[0].Gw
	}
	return route, nil
}

func refusal(err error) string {
	switch {
	case errors.Is(err, unix.ENETUNREACH):
		return "it has no route"
	case errors.Is(err, unix.EHOSTUNREACH):
		return "forwarding is off, or its route says unreachable"
	case errors.Is(err, unix.EXDEV):
		return "rp_filter refuses the source"
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.EACCES):
		return "a blackhole or prohibit route matches, or the kernel refuses the source"
	}
	return fmt.Sprintf("its kernel says: %v", err)
}

func destinationOf(route netlink.Route, dst netip.Addr) netip.Prefix {
	bits := 0
	if route.Dst != nil {
		bits, _ = route.Dst.Mask.Size()
	}
	return netip.PrefixFrom(dst, bits).Masked()
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func deviceName(index int) string {
	link, err := netlink.LinkByIndex(index)
	if err != nil {
		return ""
	}
	return link.Attrs().Name
}
