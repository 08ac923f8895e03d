// Package o2o turns OLSR's routes and the neighbours' MAC addresses into the
// rules of a switch, after Detti et al., "Wireless Mesh Software Defined
// Networks" (2013). It does no I/O.
//
// The paper installs emergency rules when the controller is lost. Here they are
// always installed, below the controller's, so going from normal to emergency
// mode and back changes no rule and loses no packet.
package o2o

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/olsr"
)

// Config is what never changes for a Table.
type Config struct {
	Family rule.Family
	// ControlSubnet, if set, holds the routers and controllers. Traffic within it
	// cannot be steered.
	ControlSubnet netip.Prefix
	// OLSRPort and TunnelPort are UDP ports.
	OLSRPort, TunnelPort uint16
}

// Interface is a mesh interface that is a port of the switch.
type Interface struct {
	Name string // as in olsr.Route
	// Mesh is the interface's own port, and Host the one that stands in for it.
	Mesh, Host rule.Port
	MAC        rule.MAC
	MTU        int
}

// Claim is traffic that the kernel does not route by OLSR.
type Claim struct {
	Src, Dst netip.Prefix // unset: any
	// Overrides says that the claim beats every OLSR route. Otherwise it beats
	// those whose prefix is no longer than Dst, and Src is not read.
	Overrides bool
}

// Table holds the wanted rules. Each change costs work in proportion to the
// rules that it touches. It is not safe for concurrent use.
type Table struct {
	cfg        Config
	interfaces []Interface
	routes     map[netip.Prefix]route
	neighbors  map[neighbor]rule.MAC
	// ambiguous says that two neighbours have had the same rule.Word.
	ambiguous bool
	// frame holds the rules that depend on neither routes nor neighbours.
	frame, claims []rule.Rule
	changes       rule.Batch
}

type route struct {
	nextHop uint32
	iface   string
	adopted bool // from a predecessor, and not yet confirmed by OLSR
}

// New returns a Table with no interfaces and no routes.
func New(cfg Config) *Table {
	t := &Table{cfg: cfg, routes: map[netip.Prefix]route{}, neighbors: map[neighbor]rule.MAC{}}
	t.replace(&t.frame, t.frameRules())
	return t
}

// Len counts the routes.
func (t *Table) Len() int { return len(t.routes) }

// Changes returns what has changed since it was last called.
func (t *Table) Changes() rule.Batch {
	changes := t.changes
	t.changes = nil
	return changes
}

// Rules yields every wanted rule.
func (t *Table) Rules() iter.Seq[rule.Rule] {
	return func(yield func(rule.Rule) bool) {
		fixed := slices.Concat(t.frame, t.claims)
		for n, mac := range t.neighbors {
			fixed = append(fixed, t.neighborRules(n, mac)...)
		}
		seen := make(map[rule.Key]bool, len(fixed)) // addresses with one MAC share a rule
		for _, r := range fixed {
			if !seen[r.Key] && !yield(r) {
				return
			}
			seen[r.Key] = true
		}
		for dst, r := range t.routes {
			if !yield(t.routeRule(dst, r)) {
				return
			}
		}
	}
}

func (t *Table) replace(held *[]rule.Rule, rules []rule.Rule) {
	t.changes.Replace(*held, rules)
	*held = rules
}

// SetInterfaces sets the interfaces that are ports. Routes over any other, such
// as a point-to-point link, are left to the kernel.
func (t *Table) SetInterfaces(interfaces []Interface) {
	if slices.Equal(interfaces, t.interfaces) {
		return
	}
	before := slices.Collect(t.Rules())
	for n := range t.neighbors {
		if old, _ := t.byPort(n.port); !slices.Contains(interfaces, old) {
			delete(t.neighbors, n)
		}
	}
	t.interfaces = slices.Clone(interfaces)
	t.frame = t.frameRules()
	t.changes.Replace(before, slices.Collect(t.Rules()))
}

func (t *Table) byPort(mesh rule.Port) (Interface, bool) {
	for _, i := range t.interfaces {
		if i.Mesh == mesh {
			return i, true
		}
	}
	return Interface{}, false
}

// SetClaims sets what the kernel routes by other means than OLSR.
func (t *Table) SetClaims(claims []Claim) {
	var rules []rule.Rule
	seen := map[rule.Key]bool{}
	for _, c := range claims {
		m := t.cfg.Family.To(c.Dst)
		r := Rest.Rule(RouteTable, routePriority(max(c.Dst.Bits(), 0), true), m, End, pass)
		if c.Overrides {
			m.Src = rule.Prefix(c.Src)
			r = Rest.Rule(LocalTable, PriorityNormal, m, End, pass)
		}
		if !seen[r.Key] {
			seen[r.Key] = true
			rules = append(rules, r)
		}
	}
	t.replace(&t.claims, rules)
}

// SetRoute adds or changes a route. One of the other family is left to the kernel.
func (t *Table) SetRoute(r olsr.Route) {
	if t.cfg.Family.Has(r.Dst.Addr()) {
		t.setRoute(r.Dst.Masked(), route{nextHop: rule.Word(r.NextHop), iface: r.Interface})
	}
}

func (t *Table) setRoute(dst netip.Prefix, r route) {
	old, known := t.routes[dst]
	t.routes[dst] = r
	if !known || old.nextHop != r.nextHop || old.iface != r.iface {
		t.changes.Set(t.routeRule(dst, r))
	}
}

// Withdraw removes a route.
func (t *Table) Withdraw(dst netip.Prefix) {
	dst = dst.Masked()
	if r, known := t.routes[dst]; known {
		delete(t.routes, dst)
		t.changes.Delete(t.routeRule(dst, r).Key)
	}
}

// Reset makes these the only routes, apart from adopted ones.
func (t *Table) Reset(routes []olsr.Route) {
	kept := make(map[netip.Prefix]bool, len(routes))
	for _, r := range routes {
		t.SetRoute(r)
		kept[r.Dst.Masked()] = true
	}
	for dst, r := range t.routes {
		if !kept[dst] && !r.adopted {
			t.Withdraw(dst)
		}
	}
}

// Reaches reports whether there is a route to just this address, as there is to
// every router that OLSR can reach.
func (t *Table) Reaches(router netip.Addr) bool {
	_, ok := t.routes[rule.Host(router)]
	return ok
}

func (t *Table) routeRule(dst netip.Prefix, r route) rule.Rule {
	var port rule.Port
	for _, i := range t.interfaces {
		if i.Name == r.iface {
			port = i.Mesh
		}
	}
	tier := Emergency
	if control := t.cfg.ControlSubnet; control.Contains(dst.Addr()) && dst.Bits() >= control.Bits() {
		tier = Control
	}
	actions := []rule.Action{rule.Load(RegNextHop, r.nextHop), rule.Load(RegOutPort, uint32(port))}
	if rule.Internet(dst) {
		actions = append(actions, rule.Load(RegInternet, 1))
	}
	m := t.cfg.Family.To(dst)
	out := tier.Rule(RouteTable, routePriority(dst.Bits(), false), m, FlowTable, actions...)
	out.Cookie = tier.Cookie(uint32(port), r.nextHop)
	return out
}

// Adopt takes over the route or neighbour that a predecessor's rule stands for,
// if any. Set the interfaces first.
func (t *Table) Adopt(k rule.Key, cookie uint64) {
	tier, port, nextHop := SplitCookie(cookie)
	switch {
	case tier == Link && isNeighborRule(k):
		t.Hear(k.Match.InPort, k.Match.Src.Addr(), k.Match.EthSrc)
	case k.Table == RouteTable && (tier == Control || tier == Emergency):
		dst := k.Match.Dst
		if !dst.IsValid() {
			dst = t.cfg.Family.Everything()
		}
		if _, known := t.routes[dst]; !known {
			via, _ := t.byPort(rule.Port(port))
			t.setRoute(dst, route{nextHop: nextHop, iface: via.Name, adopted: true})
		}
	}
}

// Settle withdraws the adopted routes that OLSR has not confirmed.
func (t *Table) Settle() {
	for dst, r := range t.routes {
		if r.adopted {
			t.Withdraw(dst)
		}
	}
}
