package dyngw

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/exits"
	"github.com/olsdn/olsdn/olsr/plugin"
)

// criteria say which routes are the router's own.
type criteria struct {
	mesh       []plugin.Device
	olsrMetric int  // of OLSR's routes under FIBMetric flat
	plain      bool // dyn_gw_plain takes only metric 0
}

// route is a kernel route to one of the watched networks.
type route = exits.Route

// kernelState is as much of the kernel's routing as decides what to announce.
type kernelState exits.State

// uplink returns the route by which this router itself, not the mesh, reaches a network.
func (k kernelState) uplink(network netip.Prefix, c criteria) (route, bool) {
	for _, table := range append(k.meshTables(network, c.mesh), unix.RT_TABLE_MAIN) {
		var best *route
		for _, r := range k.Routes {
			if r.Dst == network && r.Table == table && c.usable(r) && (best == nil || r.Metric < best.Metric) {
				best = &r
			}
		}
		if best != nil {
			return *best, true
		}
	}
	return route{}, false
}

// usable keeps out what the mesh taught us: announcing that makes a loop.
func (c criteria) usable(r route) bool {
	viaMesh := slices.ContainsFunc(c.mesh, func(d plugin.Device) bool { return d.Name == r.Device })
	switch {
	case r.Down, r.Device == "" && r.Dst.Bits() == 0:
		return false
	case strings.HasPrefix(r.Device, "tnl_"): // SmartGateway's tunnel
		return false
	case c.plain && r.Dst.Addr().Is4() && r.Metric != 0: // IPv6 has no metric 0
		return false
	case r.Table != unix.RT_TABLE_MAIN:
		return !viaMesh && r.Device != "" && r.Protocol != unix.RTPROT_BABEL
	}
	// One cable may carry both the mesh and the uplink. Under any FIBMetric,
	// OLSR's routes are on-link and have a metric.
	return !viaMesh || r.Metric != c.olsrMetric && (!r.OnLink || r.Metric == 0)
}

// meshTables returns the tables that the policy rules consult for a packet
// from the mesh to a network.
func (k kernelState) meshTables(network netip.Prefix, mesh []plugin.Device) []int {
	var tables []int
	for _, dev := range mesh {
		skipTo := 0
		for _, rule := range k.Rules {
			if rule.Priority < skipTo || selects(rule, dev, network) == rule.Invert {
				continue
			}
			if rule.Goto > 0 {
				skipTo = rule.Goto
				continue
			}
			if rule.Table == unix.RT_TABLE_UNSPEC {
				break // unreachable, prohibit or blackhole
			}
			if rule.SuppressPrefixlen < network.Bits() && !slices.Contains(tables, rule.Table) {
				tables = append(tables, rule.Table)
			}
		}
	}
	return tables
}

// selects reports whether a rule's selectors hold for all ordinary traffic
// from a mesh device to a network.
func selects(rule netlink.Rule, dev plugin.Device, network netip.Prefix) bool {
	if rule.Mark != 0 || rule.Tos != 0 || rule.IPProto != 0 || rule.OifName != "" ||
		rule.Sport != nil || rule.Dport != nil || rule.UIDRange != nil {
		return false
	}
	// A rule for the router's own address alone does not hold for its neighbours.
	src, dst := exits.PrefixOf(rule.Src), exits.PrefixOf(rule.Dst)
	return (rule.IifName == "" || rule.IifName == dev.Name) &&
		(rule.Src == nil || !src.IsSingleIP() && src.Contains(dev.Addr.Addr())) &&
		(rule.Dst == nil || dst.Bits() <= network.Bits() && dst.Contains(network.Addr()))
}
