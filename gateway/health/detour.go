package health

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/exits"
	"github.com/olsdn/olsdn/olsr/plugin"
)

const (
	// protocol marks our routes and rules, and nothing else is ever removed.
	protocol = 117
	// detourMetric lets any route of the admin's to the same half go first.
	detourMetric = 1 << 30
	rulePriority = 1
)

type family struct {
	ipv6 bool
	// internet is each HNA that makes a router a gateway, the default route first.
	internet []netip.Prefix
	// halves beat a default route of any metric, and yield to every longer prefix.
	halves []netip.Prefix
}

func familyOf(ipv6 bool) family {
	p := netip.MustParsePrefix
	if ipv6 {
		return family{true, []netip.Prefix{p("::/0"), p("2000::/3")}, []netip.Prefix{p("::/1"), p("8000::/1")}}
	}
	return family{false, []netip.Prefix{p("0.0.0.0/0")}, []netip.Prefix{p("0.0.0.0/1"), p("128.0.0.0/1")}}
}

func (f family) reader() exits.Reader {
	return exits.Reader{IPv6: f.ipv6, Networks: slices.Concat(f.internet, f.halves)}
}

// plan is all that we want in the kernel's routing.
type plan struct {
	routes []exits.Route
	source netip.Addr
	rules  []probeRule
}

// probeRule leads packets that are bound to the uplink, for one target, to a policy table.
type probeRule struct {
	device string
	target netip.Addr
	table  int
}

// uplinkTables returns the tables with a default route through the device.
func uplinkTables(state exits.State, device string) (tables []int) {
	for _, r := range state.Routes {
		if r.Device == device && r.Dst.Bits() == 0 && !slices.Contains(tables, r.Table) {
			tables = append(tables, r.Table)
		}
	}
	return tables
}

// probeRules are needed since an admin's rules often lead only forwarded packets to the uplink's table.
func probeRules(tables []int, device string, targets []config.Target) (rules []probeRule) {
	if len(tables) == 0 || slices.Contains(tables, unix.RT_TABLE_MAIN) {
		return nil
	}
	for _, target := range targets {
		if rule := (probeRule{device, target.Addr, tables[0]}); !slices.Contains(rules, rule) {
			rules = append(rules, rule)
		}
	}
	return rules
}

// detour copies OLSR's way to the Internet into the uplink's tables. If the
// mesh has no other gateway there is none, and clients keep trying the uplink.
// Probes pass it by: a bound socket takes only routes through its device.
func (f family) detour(state exits.State, tables []int, router Router) (routes []exits.Route) {
	policy, mesh := router.RoutePolicy(), router.Devices()
	i := slices.IndexFunc(state.Routes, func(r exits.Route) bool {
		return slices.Contains(f.internet, r.Dst) && r.OnLink && r.Protocol == int(policy.Protocol) &&
			(r.Table == int(policy.DefaultTable) || r.Table == int(policy.Table)) &&
			slices.ContainsFunc(mesh, func(d plugin.Device) bool { return d.Name == r.Device })
	})
	if i < 0 {
		return nil
	}
	for _, table := range tables {
		for _, half := range f.halves {
			r := state.Routes[i]
			r.Dst, r.Table, r.Metric, r.Protocol = half, table, detourMetric, protocol
			routes = append(routes, r)
		}
	}
	return routes
}

// move changes what is ours in state to what is wanted, by difference.
func (f family) move(state exits.State, wanted plan) error {
	held := slices.DeleteFunc(slices.Clone(state.Routes), func(r exits.Route) bool {
		return r.Protocol != protocol || r.Metric != detourMetric
	})
	var errs []error
	for _, r := range wanted.routes {
		switch {
		case slices.Contains(held, r):
		case slices.ContainsFunc(held, sameSlot(r)):
			errs = append(errs, writeRoute(netlink.RouteReplace, r, wanted.source))
		default:
			errs = append(errs, writeRoute(netlink.RouteAdd, r, wanted.source))
		}
	}
	for _, r := range held {
		if !slices.ContainsFunc(wanted.routes, sameSlot(r)) {
			errs = append(errs, writeRoute(netlink.RouteDel, r, netip.Addr{}))
		}
	}
	return errors.Join(append(errs, moveRules(state.Rules, wanted.rules))...)
}

func sameSlot(a exits.Route) func(exits.Route) bool {
	return func(b exits.Route) bool { return a.Dst == b.Dst && a.Table == b.Table }
}

func writeRoute(write func(*netlink.Route) error, r exits.Route, source netip.Addr) error {
	link, err := netlink.LinkByName(r.Device)
	if err == nil {
		err = write(&netlink.Route{
			Dst: ipNet(r.Dst), Gw: r.NextHop.AsSlice(), Src: source.AsSlice(), LinkIndex: link.Attrs().Index,
			Flags: int(netlink.FLAG_ONLINK), Table: r.Table, Priority: r.Metric, Protocol: protocol,
		})
	}
	if err != nil {
		return fmt.Errorf("route %v via %v in table %d: %w", r.Dst, r.NextHop, r.Table, err)
	}
	return nil
}

func moveRules(all []netlink.Rule, wanted []probeRule) error {
	var errs []error
	missing := slices.Clone(wanted)
	for _, rule := range all {
		if rule.Protocol != protocol || rule.Priority != rulePriority || rule.Dst == nil {
			continue
		}
		held := probeRule{rule.OifName, exits.PrefixOf(rule.Dst).Addr(), rule.Table}
		if i := slices.Index(missing, held); i >= 0 {
			missing = slices.Delete(missing, i, i+1)
		} else {
			errs = append(errs, held.write(netlink.RuleDel))
		}
	}
	for _, rule := range missing {
		// Linux before 4.17 forgets a rule's protocol, so ours may be there unrecognised.
		if err := rule.write(netlink.RuleAdd); !errors.Is(err, unix.EEXIST) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

func (r probeRule) write(write func(*netlink.Rule) error) error {
	rule := netlink.NewRule()
	rule.Priority, rule.Protocol, rule.Table = rulePriority, protocol, r.table
	rule.OifName, rule.Dst = r.device, ipNet(netip.PrefixFrom(r.target, r.target.BitLen()))
	if err := write(rule); err != nil {
		return fmt.Errorf("rule to %v for table %d: %w", r.target, r.table, err)
	}
	return nil
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
