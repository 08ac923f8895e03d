package bgp

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/gateway/bgp/internal/policy"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/kernel"
)

const (
	// protocol marks our routes. RTPROT_BGP would not tell them from FRR's.
	protocol = 116
	// repair is how soon routes that others deleted are back.
	repair = 3 * time.Second
)

// route is a kernel route of ours. With no gateway it refuses packets.
type route struct {
	dst           netip.Prefix
	gateway       netip.Addr
	table, metric int
}

// routeTable keeps the kernel's routes to accepted prefixes.
type routeTable struct {
	table, metric int
	log           *slog.Logger

	wanted  map[route]netip.Addr // to the neighbour, whose device it takes
	refused map[route]bool
	checked time.Time
}

func newRouteTable(cfg *config.BGP, log *slog.Logger) *routeTable {
	return &routeTable{table: int(cfg.Table), metric: int(cfg.RouteMetric), log: log}
}

// set returns the chosen prefixes that the kernel routes. Each announced prefix
// gets a route that refuses, behind OLSR's: a packet for an unused address in it
// would otherwise bounce between the gateway and its upstream.
func (t *routeTable) set(now time.Time, chosen map[netip.Prefix]policy.Offer, announced map[netip.Prefix]policy.Attributes) (map[netip.Prefix]bool, error) {
	wanted := map[route]netip.Addr{}
	for dst, o := range chosen {
		wanted[route{dst, o.NextHop, t.table, t.metric}] = o.Neighbor
	}
	for dst := range announced {
		wanted[route{dst: dst, table: t.table, metric: t.metric}] = netip.Addr{}
	}
	if !maps.Equal(wanted, t.wanted) || now.Sub(t.checked) >= repair || chosen == nil {
		t.wanted, t.checked = wanted, now
		if err := t.sync(); err != nil {
			return nil, fmt.Errorf("reading the kernel's routes: %w", err)
		}
	}
	routed := map[netip.Prefix]bool{}
	for r := range wanted {
		routed[r.dst] = r.gateway.IsValid() && !t.refused[r]
	}
	return routed, nil
}

// sync adds before it deletes, so that a new next hop loses no packet.
func (t *routeTable) sync() error {
	held, err := ownRoutes()
	if err != nil {
		return err
	}
	refused := map[route]bool{}
	for r, neighbor := range t.wanted {
		if _, present := held[r]; present {
			continue
		}
		if err := r.add(neighbor); err != nil && !errors.Is(err, unix.EEXIST) {
			if refused[r] = true; !t.refused[r] {
				t.log.Warn("the kernel refuses a route", "prefix", r.dst, "next_hop", r.gateway, "error", err)
			}
		}
	}
	t.refused = refused
	for r, raw := range held {
		if _, wanted := t.wanted[r]; !wanted {
			raw.Flags = 0 // such as "linkdown", which the kernel reports but does not take
			if err := netlink.RouteDel(&raw); err != nil && !errors.Is(err, unix.ESRCH) {
				t.log.Warn("cannot delete a route", "prefix", r.dst, "error", err)
			}
		}
	}
	return nil
}

// add appends, and so never replaces another's route.
func (r route) add(neighbor netip.Addr) error {
	raw := netlink.Route{
		Dst:   &net.IPNet{IP: r.dst.Addr().AsSlice(), Mask: net.CIDRMask(r.dst.Bits(), r.dst.Addr().BitLen())},
		Table: r.table, Priority: r.metric, Protocol: protocol, Type: unix.RTN_UNREACHABLE,
	}
	if r.gateway.IsValid() {
		raw.Type, raw.Gw = unix.RTN_UNICAST, r.gateway.AsSlice()
	}
	if r.gateway.IsLinkLocalUnicast() && neighbor.IsValid() {
		if ways, err := netlink.RouteGet(neighbor.AsSlice()); err == nil && len(ways) > 0 {
			raw.LinkIndex = ways[0].LinkIndex
		}
	}
	return netlink.RouteAppend(&raw)
}

// inherit returns a predecessor's routes as stale offers.
func (t *routeTable) inherit() (offers []policy.Offer) {
	held, _ := ownRoutes() // set reports the same error
	for r := range held {
		if r.gateway.IsValid() {
			offers = append(offers, policy.Offer{Prefix: r.dst, NextHop: r.gateway, Stale: true})
		}
	}
	return offers
}

// ownRoutes looks in every table, since a predecessor may have had another config.
func ownRoutes() (map[route]netlink.Route, error) {
	held := map[route]netlink.Route{}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		list, err := listRoutes(family)
		if err != nil {
			return nil, err
		}
		for _, raw := range list {
			// IPv6 joins two appended routes into one with two next hops.
			hops := raw.MultiPath
			if len(hops) == 0 {
				hops = []*netlink.NexthopInfo{{Gw: raw.Gw, LinkIndex: raw.LinkIndex}}
			}
			for _, hop := range hops {
				raw.MultiPath, raw.Gw, raw.LinkIndex = nil, hop.Gw, hop.LinkIndex
				bits, _ := raw.Dst.Mask.Size()
				held[route{netip.PrefixFrom(addrOf(raw.Dst.IP), bits), addrOf(raw.Gw), raw.Table, raw.Priority}] = raw
			}
		}
	}
	return held, nil
}

// listRoutes takes a dump that OLSR's changes keep interrupting as it is. A
// route that it missed is found at the next repair.
func listRoutes(family int) ([]netlink.Route, error) {
	list, err := kernel.Whole(func() ([]netlink.Route, error) {
		return netlink.RouteListFiltered(family, &netlink.Route{Protocol: protocol}, netlink.RT_FILTER_PROTOCOL|netlink.RT_FILTER_TABLE)
	})
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		return list, nil
	}
	return list, err
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}
