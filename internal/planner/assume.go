package planner

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/olsdn/olsdn/internal/meshfile"
	"github.com/olsdn/olsdn/internal/sim/fluid"
)

// Traffic is a kind of made-up demand.
type Traffic string

// The kinds of Traffic.
const (
	InternetTraffic Traffic = "internet" // each router downloads
	MeshTraffic     Traffic = "mesh"     // flows between random routers
	ListedTraffic   Traffic = "listed"   // the admin's own
)

const (
	// MeshTraffic has a flow for so many routers, within limits.
	routersPerFlow             = 5
	minMeshFlows, maxMeshFlows = 8, 250
	// cableETX is the cost below which a link is a cable: etx_ffeth prices those at a tenth.
	cableETX = 0.2
)

// Options say what a graph does not. Routers go by id or label, and rates are in bit/s.
type Options struct {
	Upgraded []string
	// Gateways, if any, replace the graph's.
	Gateways []Gateway
	// Links override the rate and medium of single links.
	Links []LinkOption
	// Flows, if any, are the traffic. Otherwise Traffic is, which if empty
	// depends on whether there is a gateway.
	Flows   []Flow
	Traffic Traffic
	Seed    uint64
	// FlowRate is that of each made-up flow. Zero loads the mesh until it is congested.
	FlowRate                         float64
	RadioRate, CableRate, UplinkRate float64
	AllCables                        bool
	NearestGateway                   bool
}

// DefaultOptions assume what is usual.
func DefaultOptions() Options {
	return Options{RadioRate: 20e6, CableRate: 100e6, UplinkRate: 100e6, Seed: 1}
}

// Gateway has an uplink. A zero rate is Options.UplinkRate.
type Gateway struct {
	Router string
	Rate   float64
}

// LinkOption describes a link of the graph.
type LinkOption struct {
	A, B  string
	Rate  float64
	Cable bool
}

// Flow is a demand by name. From may be "internet".
type Flow struct {
	From, To string
	Rate     float64
}

// Case is a scenario, with its routers' names and what was assumed to make it.
type Case struct {
	Scenario
	mesh    *meshfile.Mesh
	options Options
	// unroutable counts the flows that were left out.
	unroutable int
}

// NewCase completes a graph.
func NewCase(mesh *meshfile.Mesh, o Options) (*Case, error) {
	c := &Case{mesh: mesh, options: o, Scenario: Scenario{Addrs: addresses(mesh), NearestGateway: o.NearestGateway}}
	for _, step := range []func() error{c.addUpgraded, c.addLinks, c.addUplinks, c.addDemands} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// addresses returns the routers' ids if those are addresses, and else made-up ones.
func addresses(mesh *meshfile.Mesh) []netip.Addr {
	addrs, seen := make([]netip.Addr, len(mesh.Routers)), map[netip.Addr]bool{}
	for i, r := range mesh.Routers {
		if addr, err := netip.ParseAddr(r.ID); err == nil {
			addrs[i], seen[addr] = addr, true
		}
	}
	if len(seen) < len(addrs) {
		for i := range addrs {
			addrs[i] = netip.AddrFrom4([4]byte{10, 0, byte((i + 1) >> 8), byte(i + 1)})
		}
	}
	return addrs
}

func (c *Case) find(name string) (int, error) {
	name = strings.TrimSpace(name)
	if i := slices.IndexFunc(c.mesh.Routers, func(r meshfile.Router) bool { return r.ID == name }); i >= 0 {
		return i, nil
	}
	found := -1
	for i, r := range c.mesh.Routers {
		if strings.EqualFold(r.ID, name) || r.Label != "" && strings.EqualFold(r.Label, name) {
			if found >= 0 {
				return 0, fmt.Errorf("several routers are called %q: use an id, such as %q", name, r.ID)
			}
			found = i
		}
	}
	if found < 0 {
		return 0, fmt.Errorf("the mesh has no router %q: use a main address or a label, such as %q", name, c.mesh.Routers[0].ID)
	}
	return found, nil
}

func (c *Case) addUpgraded() error {
	for i, r := range c.mesh.Routers {
		if r.SDN {
			c.Upgraded = append(c.Upgraded, i)
		}
	}
	for _, name := range c.options.Upgraded {
		i, err := c.find(name)
		if err != nil {
			return fmt.Errorf("upgraded routers: %w", err)
		}
		c.Upgraded = append(c.Upgraded, i)
	}
	slices.Sort(c.Upgraded)
	c.Upgraded = slices.Compact(c.Upgraded)
	return nil
}

func (c *Case) addLinks() error {
	for _, l := range c.mesh.Links {
		link := fluid.Link{A: l.A, B: l.B, ETX: l.ETX, Rate: cmp.Or(l.Rate, c.options.RadioRate)}
		if c.options.AllCables || l.ETX < cableETX {
			link.Cable, link.Rate = true, cmp.Or(l.Rate, c.options.CableRate)
		}
		c.Links = append(c.Links, link)
	}
	for _, o := range c.options.Links {
		a, errA := c.find(o.A)
		b, errB := c.find(o.B)
		if err := cmp.Or(errA, errB); err != nil {
			return fmt.Errorf("link %s,%s: %w", o.A, o.B, err)
		}
		i := slices.IndexFunc(c.Links, func(l fluid.Link) bool { return l.A == a && l.B == b || l.A == b && l.B == a })
		if i < 0 {
			return fmt.Errorf("link %s,%s: the two are not neighbours", o.A, o.B)
		}
		c.Links[i].Rate, c.Links[i].Cable = o.Rate, o.Cable
	}
	return nil
}

func (c *Case) addUplinks() error {
	for _, g := range c.options.Gateways {
		i, err := c.find(g.Router)
		if err != nil {
			return fmt.Errorf("gateways: %w", err)
		}
		if slices.ContainsFunc(c.Uplinks, func(u fluid.Uplink) bool { return u.Gateway == i }) {
			return fmt.Errorf("gateways: %q is named twice", g.Router)
		}
		c.Uplinks = append(c.Uplinks, fluid.Uplink{Gateway: i, Rate: cmp.Or(g.Rate, c.options.UplinkRate)})
	}
	for i, r := range c.mesh.Routers {
		if r.Gateway && len(c.options.Gateways) == 0 {
			c.Uplinks = append(c.Uplinks, fluid.Uplink{Gateway: i, Rate: c.options.UplinkRate})
		}
	}
	return nil
}

var errNoGateway = errors.New("traffic from the Internet needs a gateway, and the graph names none: give one with --gateway")

func (c *Case) addDemands() error {
	o, routers := &c.options, len(c.Addrs)
	switch {
	case len(o.Flows) > 0:
		o.Traffic = ListedTraffic
		if err := c.addFlows(); err != nil {
			return err
		}
	case o.Traffic == MeshTraffic, o.Traffic == "" && len(c.Uplinks) == 0:
		o.Traffic = MeshTraffic
		c.Demands = RandomDemands(routers, o.Seed)
	case len(c.Uplinks) == 0:
		return errNoGateway
	default:
		o.Traffic, c.Demands = InternetTraffic, downloads(routers, c.Uplinks)
	}
	wanted := len(c.Demands)
	if c.Demands = c.routable(); len(c.Demands) == 0 {
		return errors.New("there is no flow with a route: name some with --flow")
	}
	c.unroutable = wanted - len(c.Demands)
	switch {
	case o.Traffic == ListedTraffic:
	case o.FlowRate == 0:
		c.Demands = c.Congest()
	default:
		for i := range c.Demands {
			c.Demands[i].Rate = o.FlowRate
		}
	}
	return nil
}

func (c *Case) addFlows() error {
	for _, f := range c.options.Flows {
		from, errFrom := c.find(f.From)
		if strings.EqualFold(strings.TrimSpace(f.From), "internet") {
			if from, errFrom = fluid.Internet, nil; len(c.Uplinks) == 0 {
				errFrom = errNoGateway
			}
		}
		to, err := c.find(f.To)
		if err = cmp.Or(errFrom, err); err == nil && from == to {
			err = errors.New("its ends are the same router")
		}
		if err != nil {
			return fmt.Errorf("flow %s,%s: %w", f.From, f.To, err)
		}
		c.Demands = append(c.Demands, fluid.Demand{From: from, To: to, Rate: f.Rate})
	}
	return nil
}
