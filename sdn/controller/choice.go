package controller

import (
	"cmp"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/sdn/api"
)

// bondSweeps is every how many sweeps idle bonds are looked for.
const bondSweeps = 60

// gateways is the state behind the choice of gateway.
type gateways struct {
	policy gateway.Policy
	// Connections take turns apart from other flows. Otherwise a name lookup
	// before each one would send all of them to the same of two gateways.
	connections, others *gateway.Chooser
	// score, if set, takes the place of the policy.
	score func(ingress netip.Addr, key api.FlowKey, g gateway.Candidate) (float64, bool)
	bonds *gateway.Bonds
	// via has, for each legacy gateway, the SDN router whose default route leads to it.
	via    map[netip.Addr]netip.Addr
	flows  map[netip.Addr]int
	drains map[netip.Addr]drain
	sweeps int
}

func (c *Core) initGateways() (err error) {
	c.gateways.flows = map[netip.Addr]int{}
	if c.gateways.bonds, err = gateway.NewBonds(c.cfg.Stickiness); err != nil {
		return err
	}
	return c.setGatewayPolicy("")
}

// setGatewayPolicy changes how new flows are given a gateway. An empty policy is the configured one.
func (c *Core) setGatewayPolicy(policy gateway.Policy) error {
	policy = cmp.Or(policy, c.cfg.Policy)
	chooser, err := gateway.NewChooser(policy)
	if err != nil || policy == c.gateways.policy {
		return err
	}
	if c.cfg.Balance != nil {
		chooser.LinkRate = c.cfg.Balance.LinkRate
	}
	c.gateways.policy, c.gateways.connections, c.gateways.others = policy, chooser, chooser.Clone()
	return nil
}

func (g *gateways) sweep() {
	g.connections.Age(sweepInterval)
	g.others.Age(sweepInterval)
	if g.sweeps++; g.sweeps%bondSweeps == 0 {
		g.bonds.Age(bondSweeps * sweepInterval)
	}
}

func (g *gateways) retain(alive func(netip.Addr) bool) {
	g.connections.Retain(alive)
	g.others.Retain(alive)
}

func (g *gateways) chooser(key api.FlowKey) *gateway.Chooser {
	if key.Proto == syscall.IPPROTO_TCP {
		return g.connections
	}
	return g.others
}

// begin counts a flow. Bonds are made here, so a new controller has them again
// once the routers have reported their flows.
func (g *gateways) begin(f *flow, mayBind bool) {
	if f.Gateway.IsValid() {
		g.flows[f.Gateway]++
		f.bound = mayBind && g.bonds.Begin(f.Key.Src, f.Key.Dst, f.Gateway)
	}
}

func (g *gateways) end(f *flow) {
	if g.flows[f.Gateway]--; g.flows[f.Gateway] <= 0 {
		delete(g.flows, f.Gateway)
	}
	if f.bound {
		g.bonds.End(f.Key.Src, f.Key.Dst)
	}
}

// choose gives a new flow its gateway and path.
func (c *Core) choose(a *agent, q api.Question) (api.Flow, motive) {
	if len(q.Gateways) == 0 {
		return api.Flow{Key: q.Key}, motive{}
	}
	candidates := c.candidates(a, q)
	if len(candidates) == 0 || !c.maySteer(a, q.Key.Src) {
		return api.Flow{Key: q.Key, Gateway: q.Gateways[0]}, motive{cause: byDefaultRoute}
	}
	g := &c.gateways
	gw, why := g.bonds.Gateway(q.Key.Src, q.Key.Dst), motive{byBond, uint8(len(candidates)), g.policy}
	if !slices.ContainsFunc(candidates, func(usable gateway.Candidate) bool { return usable.Addr == gw }) {
		var score gateway.Score
		if why.cause = byPolicy; g.score != nil {
			why.cause = byScore
			score = func(candidate gateway.Candidate) (float64, bool) { return g.score(a.addr, q.Key, candidate) }
		}
		gw = candidates[g.chooser(q.Key).Choose(candidates, score)].Addr
		g.bonds.Rebind(q.Key.Src, q.Key.Dst, gw)
	}
	f := api.Flow{Key: q.Key, Gateway: gw}
	f.Path, f.Via = c.wayTo(a, gw)
	return f, why
}

// candidates returns the gateways that both the router's OLSR and ours know to
// be alive, and of those only the most willing. OLSR's own needs no path.
func (c *Core) candidates(a *agent, q api.Question) (candidates []gateway.Candidate) {
	offered, best := q.Gateways[:min(len(q.Gateways), api.MaxGateways)], lastResort
	for i, gw := range offered {
		// A public source is offered only gateways without NAT, and OLSR may lead to another.
		byOLSR := i == 0 && !q.Steered && (gw == a.addr || !c.public.Routed(q.Key.Src, gw))
		path, _ := c.wayTo(a, gw)
		will := c.willingness(gw)
		if !c.view.isGateway(gw) || !byOLSR && path == 0 || slices.Contains(offered[:i], gw) || will > best {
			continue
		}
		if will < best {
			best, candidates = will, candidates[:0]
		}
		candidates = append(candidates, c.candidate(a, gw))
	}
	return candidates
}

// willingness ranks gateways. One gets new flows only while none of a lower rank can.
type willingness int

const (
	willing willingness = iota
	backupOnly
	lastResort // it is drained
)

func (c *Core) willingness(gw netip.Addr) willingness {
	if _, drained := c.gateways.drains[gw]; drained || c.islands.drains(gw) {
		return lastResort
	}
	if a := c.agents[gw]; a != nil && a.uplink.BackupOnly {
		return backupOnly
	}
	return willing
}

func (c *Core) candidate(ingress *agent, gw netip.Addr) gateway.Candidate {
	g := gateway.Candidate{Addr: gw, Flows: c.gateways.flows[gw]}
	down, up := c.uplinkOf(gw)
	g.Capacity, g.UpCapacity, g.Load, g.UpLoad = down.usable(), up.usable(), down.Load, up.Load
	if outlet := c.agents[gw].outlet(); outlet != nil {
		g.Measured, g.Delay = c.agents[gw].hasUplink, time.Duration(outlet.DelayMicros)*time.Microsecond
	}
	exit := cmp.Or(c.gateways.via[gw], gw)
	there, _ := c.view.graph.Cost(ingress.addr, exit)
	onward, _ := c.view.graph.Cost(exit, gw)
	g.ETX = float64(there+onward) / perfectCost
	return g
}

// wayTo returns the path on which a new flow can reach a gateway, or zero, and
// where that path ends if not at the gateway.
func (c *Core) wayTo(a *agent, gw netip.Addr) (path api.PathID, via netip.Addr) {
	via = c.gateways.via[gw]
	if path = c.pathTo(a, cmp.Or(via, gw)); path == 0 {
		return 0, netip.Addr{}
	}
	return path, via
}

// outlet returns what the router has last said in this session, if anything. It may be called on nil.
func (a *agent) outlet() *api.Outlet {
	if a == nil || a.session == nil {
		return nil
	}
	return a.session.outlet
}

func (c *Core) hearOutlet(a *agent, o *api.Outlet) {
	var before netip.Addr
	if a.session.outlet != nil {
		before = a.session.outlet.Gateway
	}
	legacy := func(gw netip.Addr) bool { return gw.IsValid() && !c.isMember(gw) }
	c.stale = c.stale || before != o.Gateway && (legacy(before) || legacy(o.Gateway))
	a.session.outlet = o
}

// planExits returns the routers at which paths to the Internet end: the SDN
// gateways, and one router for each legacy gateway that some default route leads to.
// That is the nearest to it, so that no other SDN router steers the flow again.
func (c *Core) planExits() []netip.Addr {
	via, costs := map[netip.Addr]netip.Addr{}, map[netip.Addr]uint64{}
	for addr, a := range c.agents {
		outlet := a.outlet()
		if outlet == nil || !a.working() || c.view.isGateway(addr) || !c.view.isGateway(outlet.Gateway) || c.isMember(outlet.Gateway) {
			continue
		}
		gw := outlet.Gateway
		cost, ok := c.view.graph.Cost(gw, addr)
		if rival, found := via[gw]; ok && (!found || cmp.Or(cmp.Compare(cost, costs[gw]), addr.Compare(rival)) < 0) {
			via[gw], costs[gw] = addr, cost
		}
	}
	c.gateways.via = via
	var exits []netip.Addr
	for _, gw := range c.view.gateways {
		if exit := cmp.Or(via[gw], gw); c.isMember(exit) {
			exits = append(exits, exit)
		}
	}
	return exits
}
