package path

import (
	"math"
	"slices"
)

// router chooses paths by a metric, on the balancer's model of the mesh and its load.
type router struct {
	*balancer
	links []Link
	// reverse is each link's other direction, or the link itself if there is none.
	reverse []int
}

func newRouter(net Network, demands []Demand) *router {
	r := &router{balancer: newBalancer(net, demands, DefaultPolicy), links: slices.Collect(net.Graph.Links())}
	for i := range r.flows {
		r.resume(&r.flows[i])
	}
	r.inferLoad()
	r.inferDelay(net.Probes)
	for link, l := range r.links {
		from, to, back := r.index[l.From], r.ends[link], link
		if i := slices.IndexFunc(r.out[to], func(a arc) bool { return a.peer == from }); i >= 0 {
			back = r.firstLink[to] + i
		}
		r.reverse = append(r.reverse, back)
	}
	return r
}

// choose returns the path that a flow should take, or nil for OLSR's route. It leaves
// its path only for one that is cheaper by the margin, and returns within half of that.
func (r *router) choose(f *flow, by Metric) []int {
	r.add(f.uses, -1)
	defer r.add(f.uses, 1)
	q := r.quote(f, by)
	best, plain, present := q.cheapest(), q.path(nil), q.path(f.hops)
	least := min(q.path(best), present)
	switch {
	case math.IsInf(least, 1), !math.IsInf(plain, 1) && plain <= least+by.margin(plain)/2:
		return nil
	case math.IsInf(present, 1), least < present-by.margin(present):
		return best
	}
	return f.hops
}

// quotation is what the links cost one flow. Each is asked for once, if at all.
type quotation struct {
	*router
	flow   *flow
	by     Metric
	prices []float64 // negative until asked for
	others []int     // the flows on each link
}

func (r *router) quote(f *flow, by Metric) *quotation {
	q := &quotation{r, f, by, slices.Repeat([]float64{-1}, len(r.links)), make([]int, len(r.links))}
	for i := range r.flows {
		if other := &r.flows[i]; other != f && other.Rate >= slight*f.Rate {
			for _, u := range other.uses {
				q.others[u.link]++
			}
		}
	}
	return q
}

func (q *quotation) link(link int) float64 {
	// A tunnel that follows OLSR gets its detour from whoever keeps it.
	if far := q.ends[link]; q.avoided[far] && far != q.flow.to && (q.by != ByOLSR || !q.flow.Tunnelled) {
		return math.Inf(1)
	}
	if q.prices[link] < 0 {
		l, m := q.links[link], q.media[link]
		q.prices[link] = q.by.cost(LinkState{
			From: l.From, To: l.To, ETX: float64(l.Cost) / perfectLink,
			Capacity: m.Capacity, Utilisation: max(q.utilisation(link), 0), Delay: m.Delay, Radio: m.Radio,
			Available: min(q.available(link), q.available(q.reverse[link])),
			Flows:     q.others[link], Rate: q.flow.Rate,
		})
	}
	return q.prices[link]
}

func (r *router) available(link int) float64 {
	return r.media[link].Capacity * max(1-r.utilisation(link), leastAvailable)
}

// leg is the cost of OLSR's route. Where that depends on a router's byte order, the dearer way counts.
func (q *quotation) leg(at, to int, forks map[int]float64) (sum float64) {
	for at != to {
		next := q.next(at, to)
		if next[0] < 0 {
			return math.Inf(1)
		}
		if next[0] != next[1] {
			return sum + q.fork(at, to, forks)
		}
		sum, at = sum+q.link(next[0]), q.ends[next[0]]
	}
	return sum
}

func (q *quotation) fork(at, to int, known map[int]float64) float64 {
	if known == nil {
		known = map[int]float64{}
	}
	if _, ok := known[at]; !ok {
		for _, link := range q.next(at, to) {
			cost := q.link(link) + q.leg(q.ends[link], to, known)
			known[at] = max(known[at], cost)
		}
	}
	return known[at]
}

// path is the cost from the flow's ingress, along hops and on to its destination.
func (q *quotation) path(hops []int) (sum float64) {
	at := q.flow.ingress
	for _, hop := range hops {
		sum, at = sum+q.leg(at, hop, nil), hop
	}
	return sum + q.leg(at, q.flow.to, nil)
}

// cheapest returns the best path by the metric, or nil if that is OLSR's route.
func (q *quotation) cheapest() []int {
	f := q.flow
	exit := func(at int) float64 {
		if at != f.to && q.sdn[f.to] {
			return math.Inf(1)
		}
		return q.leg(at, f.to, nil)
	}
	return q.cheapestChain(f, q.path(nil), exit, func(from int, l leg) float64 { return q.leg(from, l.to, nil) })
}
