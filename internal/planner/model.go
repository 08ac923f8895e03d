// Package planner works out which routers of a mesh to upgrade next, by trying
// the controller's own steering on a model of the traffic.
package planner

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/sim/fluid"
	"github.com/olsdn/olsdn/sdn/path"
)

// Scenario is a mesh and its traffic. Routers are numbered from 0.
type Scenario struct {
	// Addrs has each router's address, by which OLSR breaks ties.
	Addrs   []netip.Addr
	Links   []fluid.Link
	Uplinks []fluid.Uplink
	Demands []fluid.Demand
	// Upgraded lists the routers that run SDN already.
	Upgraded []int
	// NearestGateway stops the controller from spreading flows over gateways.
	NearestGateway bool
}

// gatewaysPerRouter is over how many gateways the controller spreads a router's flows.
const gatewaysPerRouter = 8

// trialWork bounds the steering of one trial, of which a plan makes hundreds: its
// searches times the size of the mesh.
const trialWork = 1 << 19

type model struct {
	Scenario
	net    *fluid.Network
	graph  *path.Graph
	index  map[netip.Addr]int
	media  map[[2]netip.Addr]path.Medium
	routes map[[2]int][]int
	nearby map[int][]fluid.Uplink
}

func newModel(s Scenario) *model {
	m := &model{
		Scenario: s, net: fluid.New(len(s.Addrs), s.Links, s.Uplinks), index: map[netip.Addr]int{},
		media: map[[2]netip.Addr]path.Medium{}, routes: map[[2]int][]int{}, nearby: map[int][]fluid.Uplink{},
	}
	for i, addr := range s.Addrs {
		m.index[addr] = i
	}
	var links []path.Link
	for _, l := range s.Links {
		a, b, cost := s.Addrs[l.A], s.Addrs[l.B], uint32(math.Round(l.ETX*1024))
		links = append(links, path.Link{From: a, To: b, Cost: cost}, path.Link{From: b, To: a, Cost: cost})
		medium := path.Medium{Capacity: l.Rate / max(l.ETX, 1), Radio: !l.Cable}
		m.media[[2]netip.Addr{a, b}], m.media[[2]netip.Addr{b, a}] = medium, medium
	}
	m.graph = path.NewGraph(links)
	return m
}

func (m *model) indices(addrs []netip.Addr) (routers []int) {
	for _, addr := range addrs {
		routers = append(routers, m.index[addr])
	}
	return routers
}

// route returns OLSR's route with both its ends, or nil.
func (m *model) route(from, to int) []int {
	route, known := m.routes[[2]int{from, to}]
	if !known {
		route = m.indices(m.graph.Likeliest(m.Addrs[from], m.Addrs[to]))
		m.routes[[2]int{from, to}] = route
	}
	return route
}

// uplinks returns those that a router can reach, the nearest first.
func (m *model) uplinks(router int) []fluid.Uplink {
	found, known := m.nearby[router]
	if known {
		return found
	}
	costs := map[int]uint64{}
	for _, u := range m.Uplinks {
		if cost, ok := m.graph.Cost(m.Addrs[router], m.Addrs[u.Gateway]); ok {
			found, costs[u.Gateway] = append(found, u), cost
		}
	}
	slices.SortStableFunc(found, func(a, b fluid.Uplink) int { return cmp.Compare(costs[a.Gateway], costs[b.Gateway]) })
	m.nearby[router] = found
	return found
}

// stream is a demand, or for a download the part of it that one gateway serves.
type stream struct {
	demand int
	rate   float64
	// The controller can steer it between from and to. A download then goes on to its router.
	from, to int
	// fixed streams are out of the controller's reach, and tunnelled ones are always on a path.
	fixed, tunnelled bool
}

type streamKey struct{ demand, from, to int }

func (s stream) key() streamKey { return streamKey{s.demand, s.from, s.to} }

// steering has the path of each stream that is off OLSR's route.
type steering map[streamKey][]int

func (m *model) streams(sdn []bool) []stream {
	all := make([]stream, 0, len(m.Demands))
	for i, d := range m.Demands {
		if d.From == fluid.Internet {
			all = m.appendDownloads(all, i, sdn)
		} else {
			all = append(all, stream{demand: i, rate: d.Rate, from: d.From, to: d.To})
		}
	}
	return all
}

// appendDownloads follows the controller. The first SDN router on the way to the
// nearest gateway spreads flows, by capacity, over that one and the SDN gateways.
func (m *model) appendDownloads(all []stream, demand int, sdn []bool) []stream {
	d := m.Demands[demand]
	nearest := m.uplinks(d.To)[0]
	up := m.route(d.To, nearest.Gateway)
	first := slices.IndexFunc(up, func(r int) bool { return sdn[r] })
	if first < 0 {
		return append(all, stream{demand: demand, rate: d.Rate, from: nearest.Gateway, to: d.To, fixed: true})
	}
	chosen, capacity := []fluid.Uplink{nearest}, nearest.Rate
	for _, u := range m.uplinks(up[first]) {
		if !m.NearestGateway && u != nearest && sdn[u.Gateway] && len(chosen) < gatewaysPerRouter {
			chosen, capacity = append(chosen, u), capacity+u.Rate
		}
	}
	for _, u := range chosen {
		s := stream{demand: demand, rate: d.Rate * u.Rate / capacity, from: u.Gateway, to: up[first], tunnelled: true}
		if !sdn[u.Gateway] || u.Gateway == up[first] {
			s.to, s.fixed, s.tunnelled = d.To, true, false
		}
		all = append(all, s)
	}
	return all
}

// steer asks the controller's own decision.
func (m *model) steer(sdn []bool, streams []stream) steering {
	demands := make([]path.Demand, len(streams))
	for i, s := range streams {
		if !m.seen(sdn, s) {
			continue
		}
		demands[i] = path.Demand{From: m.Addrs[s.from], To: m.Addrs[s.to], Rate: s.rate, Fixed: s.fixed, Tunnelled: s.tunnelled}
		if end := m.Demands[s.demand].To; end != s.to {
			demands = append(demands, path.Demand{From: m.Addrs[s.to], To: m.Addrs[end], Rate: s.rate, Fixed: true})
		}
	}
	net := path.Network{
		Graph:  m.graph,
		SDN:    func(addr netip.Addr) bool { return sdn[m.index[addr]] },
		Medium: func(from, to netip.Addr) path.Medium { return m.media[[2]netip.Addr{from, to}] },
	}
	policy, paths := path.DefaultPolicy, steering{}
	policy.MaxSearches = max(trialWork/(len(demands)+len(m.Addrs)), len(demands))
	for i, hops := range path.Balance(net, demands, policy)[:len(streams)] {
		if hops != nil {
			paths[streams[i].key()] = m.indices(hops)
		}
	}
	return paths
}

func (m *model) flow(s stream, hops []int) fluid.Flow {
	d := m.Demands[s.demand]
	f := fluid.Flow{Rate: s.rate, Route: make([]int, 0, 16)}
	if d.From == fluid.Internet {
		f.Route = append(f.Route, fluid.Internet)
	}
	f.Route = append(f.Route, s.from)
	goTo := func(router int) int {
		if at := f.Route[len(f.Route)-1]; at != router {
			f.Route = append(f.Route, m.route(at, router)[1:]...)
		}
		return len(f.Route) - 1
	}
	if hops == nil && s.tunnelled {
		hops = []int{s.from, s.to}
	}
	for i, hop := range hops {
		if f.Leave = goTo(hop); i == 0 {
			f.Enter = f.Leave
		}
	}
	goTo(s.to)
	goTo(d.To)
	return f
}

func (m *model) flows(streams []stream, paths steering) []fluid.Flow {
	flows := make([]fluid.Flow, len(streams))
	for i, s := range streams {
		flows[i] = m.flow(s, paths[s.key()])
	}
	return flows
}

// state is the mesh with some routers upgraded.
type state struct {
	sdn     []bool
	streams []stream
	paths   steering
	fluid.Result
}

func (m *model) evaluate(sdn []bool) state {
	s := state{sdn: sdn, streams: m.streams(sdn)}
	if slices.Contains(sdn, true) {
		s.paths = m.steer(sdn, s.streams)
	}
	s.Result = m.net.Carry(m.flows(s.streams, s.paths))
	return s
}

func (m *model) legacy() []bool { return make([]bool, len(m.Addrs)) }

func with(sdn []bool, routers []int) []bool {
	sdn = slices.Clone(sdn)
	for _, r := range routers {
		sdn[r] = true
	}
	return sdn
}

func (m *model) reachable(d fluid.Demand) bool {
	if d.From == fluid.Internet {
		return len(m.uplinks(d.To)) > 0
	}
	return m.route(d.From, d.To) != nil
}
