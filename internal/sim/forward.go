package sim

import (
	"github.com/olsdn/olsdn/internal/sim/fluid"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

// maxHops is the TTL that ends a loop.
const maxHops = 64

// sighting says that the router at a place in a flow's route counts it.
type sighting struct {
	place int
	meter api.Meter
}

func (t *Traffic) key(demand int) api.FlowKey {
	const udp = 17
	d, nodes := t.demands[demand], t.mesh.Nodes
	return api.FlowKey{Src: nodes[d.From].Addr(), Dst: nodes[d.To].Addr(), Proto: udp, SrcPort: uint16(demand + 1), DstPort: 9}
}

// follow takes a demand hop by hop through the routers' own tables and the agents' paths.
func (t *Traffic) follow(demand int) (f fluid.Flow, seen []sighting) {
	d, key := t.demands[demand], t.key(demand)
	f = fluid.Flow{Rate: d.Rate, Route: []int{d.From}, Stray: true}
	here := func() int { return f.Route[len(f.Route)-1] }
	count := func(m api.Meter) { seen = append(seen, sighting{len(f.Route) - 1, m}) }
	for here() != d.To {
		var p *heldPath
		if a := t.agents[here()]; a != nil {
			p = a.steer(key)
			count(api.Meter{Flow: key})
		}
		if p != nil {
			count(api.Meter{Path: p.ID})
			if !t.tunnel(&f, p.Path) {
				return f, seen
			}
			count(api.Meter{Path: p.ID, In: true})
		}
		if here() != d.To && !t.forward(&f, t.mesh.Nodes[d.To]) {
			return f, seen
		}
	}
	f.Stray = false
	return f, seen
}

func (t *Traffic) tunnel(f *fluid.Flow, p api.Path) bool {
	f.Enter = len(f.Route) - 1
	defer func() { f.Leave = len(f.Route) - 1 }()
	for _, hop := range p.Hops[1:] {
		to := t.byAddr[hop]
		for f.Route[len(f.Route)-1] != to.index() {
			if !t.forward(f, to) {
				return false
			}
		}
		if !t.holds(to, p.ID) {
			return false
		}
	}
	return true
}

// forward adds the next hop towards a router. It reports whether a packet gets there.
func (t *Traffic) forward(f *fluid.Flow, to *Node) bool {
	at := t.mesh.Nodes[f.Route[len(f.Route)-1]]
	route, routed := at.Lookup(to.Addr())
	link, linked := at.attachment(olsr.LinkID{Interface: route.Interface, Remote: route.NextHop})
	if !routed || !linked || len(f.Route) > maxHops {
		return false
	}
	f.Route = append(f.Route, link.far().node.index())
	return link.carry()
}

// meter gives each agent what its counters show, and has it report.
func (t *Traffic) meter(flows []fluid.Flow, sightings [][]sighting, result fluid.Result) {
	for i, f := range flows {
		count := func(place int, m api.Meter, rate float64) {
			if a := t.agents[f.Route[place]]; a != nil {
				a.counted[m] += rate
			}
		}
		for _, s := range sightings[i] {
			count(s.place, s.meter, f.Rate*result.Reaching(i, s.place))
		}
		for place := 1; place < len(f.Route); place++ {
			rate := f.Rate
			if place > f.Enter && place <= f.Leave {
				rate *= fluid.TunnelOverhead
			}
			from, to := t.mesh.Nodes[f.Route[place-1]], t.mesh.Nodes[f.Route[place]]
			// A switch counts a packet before the radio's queue drops it.
			count(place-1, api.Meter{Link: to.Addr()}, rate*result.Reaching(i, place-1))
			count(place, api.Meter{Link: from.Addr(), In: true}, rate*result.Reaching(i, place))
		}
	}
	for _, a := range t.agents {
		if a != nil {
			a.report()
		}
	}
}
