package path

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"
)

// Metric says what a link costs a flow: a Routing or a LinkCost.
type Metric interface {
	cost(LinkState) float64
	// margin is by how much a path must be cheaper than one of this cost, for a flow to move.
	margin(cost float64) float64
}

// LinkState is one direction of a link, as a flow would find it. The flow's own traffic is not counted.
type LinkState struct {
	From, To    netip.Addr
	ETX         float64
	Capacity    float64 // bit/s
	Utilisation float64 // 1 is full
	// Available is the capacity that is left in the worse of its two directions, in bit/s.
	Available float64
	Delay     time.Duration
	Radio     bool
	// Flows counts those on it, but for the ones that are under a tenth of this flow's Rate.
	Flows int
	Rate  float64
}

// Routing is a routing policy, by its name.
type Routing string

// The routing policies.
const (
	ByOLSR              Routing = "olsr"
	FewestHops          Routing = "fewest-hops"
	FewestIntersections Routing = "fewest-intersections"
	MinimumLoad         Routing = "minimum-load"
	Capacity            Routing = "capacity"
)

// Routings lists the routing policies, the default first.
func Routings() []Routing {
	return []Routing{ByOLSR, FewestHops, FewestIntersections, MinimumLoad, Capacity}
}

// ParseRouting returns the policy of that name.
func ParseRouting(name string) (Routing, error) {
	if !slices.Contains(Routings(), Routing(name)) {
		return "", fmt.Errorf("unknown routing policy %.40q: use one of %v", name, Routings())
	}
	return Routing(name), nil
}

const (
	// perfectLink is OLSR's cost of an ETX of 1.
	perfectLink = 1024
	// tieBreak is the weight of ETX, where a policy finds paths equal.
	tieBreak = 1e-5
	// slight is the share of a flow's rate under which another flow is not in its way.
	slight = 0.1
	// leastAvailable is the share of its capacity that a full link is taken to have left.
	leastAvailable = 0.01
)

func (r Routing) cost(l LinkState) float64 {
	switch r {
	case FewestHops:
		return 1 + tieBreak*l.ETX
	case FewestIntersections:
		return float64(l.Flows) + tieBreak*l.ETX
	case MinimumLoad:
		return l.Utilisation + tieBreak*l.ETX
	case Capacity:
		return 1 / l.Available // Syrigos et al.
	default:
		return l.ETX
	}
}

func (r Routing) margin(cost float64) float64 {
	switch r {
	case FewestHops, FewestIntersections:
		return 0.5 // any whole one
	case MinimumLoad:
		return max(cost/5, 0.1)
	case Capacity:
		return cost / 5
	default:
		return math.Inf(1)
	}
}

// LinkCost is a metric of the admin's own. Its results must be finite, and not negative.
type LinkCost func(LinkState) float64

func (c LinkCost) cost(l LinkState) float64  { return c(l) }
func (LinkCost) margin(cost float64) float64 { return cost / 10 }

// Route returns the path of each demand by its metric, in the form that Balance
// does. A demand with no metric stays where it is. Of the policy, only the bound on work counts.
func Route(net Network, demands []Demand, metrics []Metric, policy Policy) [][]netip.Addr {
	r := newRouter(net, demands)
	for i := range r.flows {
		r.flows[i].Fixed = r.flows[i].Fixed || metrics[i] == nil
	}
	metricOf := map[*flow]Metric{}
	for i, m := range metrics {
		metricOf[&r.flows[i]] = m
	}
	flows, passes := r.movable(), maxPasses
	if limit := policy.MaxSearches; limit > 0 && len(flows) > 0 {
		turns := (len(flows) + limit - 1) / limit
		first := policy.Turn % turns * limit
		flows = flows[first:min(first+limit, len(flows))]
		passes = min(passes, limit/len(flows))
	}
	for moved := true; moved && passes > 0; passes-- {
		moved = false
		for _, f := range flows {
			if hops := r.choose(f, metricOf[f]); !slices.Equal(hops, f.hops) {
				r.move(f, hops)
				moved = true
			}
		}
	}
	paths := make([][]netip.Addr, len(demands))
	for i, f := range r.flows {
		paths[i] = r.addresses(f.hops)
	}
	return paths
}

// Placement is where a flow would go, and how much room it finds there.
type Placement struct {
	// Hops are SDN routers, or nil for OLSR's route.
	Hops []netip.Addr
	// Links may carry it, from its first router to its last.
	Links []Link
	// Free is the rate that it could have beside the others, in bit/s. Bottleneck sets that.
	Free       float64
	Bottleneck Link
}

// Place finds the path of a flow that is yet to start, and reports false if OLSR has no route for it.
func Place(net Network, others []Demand, d Demand, by Metric) (Placement, bool) {
	if _, ok := net.Graph.Cost(d.From, d.To); !ok {
		return Placement{}, false
	}
	if d.From == d.To {
		return Placement{Free: math.Inf(1)}, true
	}
	r := newRouter(net, others)
	d.Rate = max(d.Rate, 1)
	f := &flow{Demand: d, from: r.index[d.From], to: r.index[d.To]}
	f.ingress = r.ingress(f.from, f.to)
	r.move(f, nil)
	r.resume(f)
	if f.ingress >= 0 && !f.Fixed {
		r.move(f, r.choose(f, by))
	}
	r.add(f.uses, -1)
	return r.placement(f), true
}

// placement counts a flow as often as it takes the same air.
func (r *router) placement(f *flow) Placement {
	p := Placement{Hops: r.addresses(f.hops), Free: math.Inf(1)}
	timePerBit := map[int]float64{}
	for _, u := range f.uses {
		for _, resource := range r.spends[u.link] {
			timePerBit[resource] += u.rate / f.Rate / r.media[u.link].Capacity
		}
	}
	narrowest := math.Inf(1)
	for _, u := range f.uses {
		p.Links = append(p.Links, r.links[u.link])
		for _, resource := range r.spends[u.link] {
			free, capacity := max(1-r.busy[resource], 0)/timePerBit[resource], r.media[u.link].Capacity
			if free < p.Free || free == p.Free && capacity < narrowest {
				p.Free, p.Bottleneck, narrowest = free, r.links[u.link], capacity
			}
		}
	}
	return p
}
