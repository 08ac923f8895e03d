// Package kernel moves Linux's routes, policy rules and sysctls to the state
// that the daemon wants, by difference, and reports changes to devices.
//
// What it installs is what olsrd installs for the same settings, so either
// daemon can take over from the other.
package kernel

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// Policy says how routes of one address family are written.
type Policy struct {
	IPv6         bool
	Table        uint32
	DefaultTable uint32 // holds the default route
	Protocol     uint8
	MetricMode   MetricMode
	Metric       uint32 // under MetricFlat
	// TunnelRoom raises the default route's metric, so that a SmartGateway
	// tunnel's route can go before it.
	TunnelRoom bool
	Source     netip.Addr // preferred source address, if set
}

// MetricMode is olsrd's FIBMetric.
type MetricMode uint8

// The ways to choose a route's metric.
const (
	MetricFlat    MetricMode = iota // Policy.Metric
	MetricCorrect                   // the hop count
	MetricApprox                    // the hop count when the next hop last changed
)

const (
	tunnelRoom = 2
	// ipv6ZeroMetric is what Linux stores for an IPv6 route of metric 0.
	ipv6ZeroMetric = 1024
	maxHops        = 255
)

// slot is what the kernel tells routes apart by when it replaces one.
type slot struct {
	Dst    netip.Prefix
	Table  uint32
	Metric uint32
}

// Route is a route as the kernel holds it.
type Route struct {
	slot
	Gateway  netip.Addr
	Source   netip.Addr
	Device   int
	Protocol uint8
	OnLink   bool
}

func (r Route) exists() bool { return r.Dst.IsValid() }

// direct reports whether r leads to a neighbour's own address.
func (r Route) direct() bool { return !r.Gateway.IsValid() || r.Gateway == r.Dst.Addr() }

func (r Route) String() string {
	if !r.Gateway.IsValid() {
		return fmt.Sprintf("%s table %d metric %d", r.Dst, r.Table, r.Metric)
	}
	return fmt.Sprintf("%s via %s table %d metric %d", r.Dst, r.Gateway, r.Table, r.Metric)
}

// internet lists what olsrd takes for a default route. ::/0 is not among them.
var internet = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/0"),
	netip.MustParsePrefix("2000::/3"),
	netip.MustParsePrefix("::ffff:0:0/96"),
}

func isDefault(dst netip.Prefix) bool { return slices.Contains(internet, dst) }

func (p Policy) slotFor(dst netip.Prefix, hops int) slot {
	s := slot{Dst: dst, Table: p.Table, Metric: p.Metric}
	if p.MetricMode != MetricFlat {
		s.Metric = uint32(hops)
	}
	if isDefault(dst) {
		s.Table = p.DefaultTable
		if p.TunnelRoom {
			s.Metric += tunnelRoom
		}
	}
	if p.IPv6 && s.Metric == 0 {
		s.Metric = ipv6ZeroMetric
	}
	return s
}

// routeFor returns the route that olsrd would install.
func (p Policy) routeFor(dst netip.Prefix, via path, device int) Route {
	r := Route{slot: p.slotFor(dst, via.hops), Source: p.Source, Device: device, Protocol: p.Protocol}
	// An IPv4 neighbour is its own gateway, which makes the kernel pick a source
	// address on that link. IPv6 needs no such help.
	if !p.IPv6 || !dst.IsSingleIP() || dst.Addr() != via.nextHop {
		r.Gateway, r.OnLink = via.nextHop, true
	}
	return r
}

// Wrote reports whether a route on a mesh device has every mark of one written under p.
func (p Policy) Wrote(r netlink.Route) bool {
	if r.Dst == nil {
		return false
	}
	dst, _ := netip.AddrFromSlice(r.Dst.IP)
	gateway, _ := netip.AddrFromSlice(r.Gw)
	if !p.IPv6 {
		dst, gateway = dst.Unmap(), gateway.Unmap()
	}
	bits, _ := r.Dst.Mask.Size()
	_, ok := p.recognise(Route{
		slot:    slot{netip.PrefixFrom(dst, bits), uint32(r.Table), uint32(r.Priority)},
		Gateway: gateway, Protocol: uint8(r.Protocol), OnLink: r.Flags&int(netlink.FLAG_ONLINK) != 0,
	})
	return ok
}

// Recognises is Wrote for a route that a Monitor reports.
func (p Policy) Recognises(r Route) bool {
	_, ok := p.recognise(r)
	return ok
}

// recognise reports whether r has every mark of a route written under p, and
// the hop count that it was written for. The protocol alone says nothing:
// olsrd's default is the one that "ip route add" uses.
func (p Policy) recognise(r Route) (hops int, ok bool) {
	hops = 1
	if p.MetricMode != MetricFlat {
		if r.Metric > maxHops+tunnelRoom {
			return 0, false
		}
		hops = int(r.Metric)
		if p.TunnelRoom && isDefault(r.Dst) {
			hops -= tunnelRoom
		}
	}
	shaped := r.OnLink && r.Gateway.IsValid() || p.IPv6 && r.Dst.IsSingleIP() && !r.Gateway.IsValid()
	return hops, shaped && hops > 0 && r.Protocol == p.Protocol && r.slot == p.slotFor(r.Dst, hops)
}
