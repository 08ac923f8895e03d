package path

import (
	"math"
	"slices"
)

// leg is OLSR's route from one SDN router to another, with none between.
// Every path is a chain of legs.
type leg struct {
	to    int
	links []int
}

func (b *balancer) legsFrom(from int) []leg {
	if b.legs[from] != nil {
		return b.legs[from]
	}
	legs := []leg{}
	for _, to := range b.legEnds(from, b.sdn) {
		legs = append(legs, leg{to, b.between(from, to)})
	}
	b.legs[from] = legs
	return legs
}

// legEnds returns the SDN routers that are one leg away.
func (f *forwarding) legEnds(from int, sdn []bool) (ends []int) {
	parent := f.treesOf(from)[0].parent
	for to := range sdn {
		if !sdn[to] {
			continue
		}
		at := int(parent[to])
		for at >= 0 && !sdn[at] {
			at = int(parent[at])
		}
		if at == from {
			ends = append(ends, to)
		}
	}
	return ends
}

// search returns the cheapest path for a flow, or nil if that is OLSR's route.
func (b *balancer) search(f *flow) []int {
	b.add(f.uses, -1)
	defer b.add(f.uses, 1)
	endsEarly, overhead := b.tunnelTerms(f)
	if endsEarly { // many exits will be tried against these
		b.costs(f.to)
		b.costs(f.ingress)
	}
	prices := make([]float64, len(b.media))
	price := func(links []int) (sum float64) {
		for _, link := range links {
			if prices[link] == 0 {
				prices[link] = b.price(link, f.Rate, b.policy.Threshold)
			}
			if far := b.ends[link]; b.avoided[far] && far != f.to {
				return math.Inf(1)
			}
			sum += prices[link]
		}
		return sum
	}
	exit := func(at int) float64 {
		if at != f.to && !endsEarly {
			return math.Inf(1)
		}
		return price(b.between(at, f.to))
	}
	return b.cheapestChain(f, price(b.between(f.ingress, f.to)), exit, func(_ int, l leg) float64 { return overhead * price(l.links) })
}

// cheapestChain returns the best chain of legs that cannot loop, or nil if that is
// OLSR's route, which costs plain. exitCost is that of leaving the rest to OLSR at a router.
func (b *balancer) cheapestChain(f *flow, plain float64, exitCost func(at int) float64, legCost func(from int, l leg) float64) []int {
	costs, before := slices.Repeat([]float64{math.Inf(1)}, len(b.addrs)), make([]int, len(b.addrs))
	costs[f.ingress] = 0
	exit, best := f.ingress, plain*(1-rounding)
	var q queue[float64]
	for q.push(0, f.ingress); len(q.items) > 0; {
		cost, at := q.pop()
		if cost >= best {
			break
		}
		if cost > costs[at] {
			continue
		}
		if total := cost + exitCost(at); total < best && b.leaves(f.ingress, at, f.to) {
			exit, best = at, total
		}
		for _, l := range b.legsFrom(at) {
			if c := cost + legCost(at, l); c < costs[l.to] && (!b.shunned[l.to] || l.to == f.to) {
				costs[l.to], before[l.to] = c, at
				q.push(c, l.to)
			}
		}
	}
	hops := []int{exit}
	for at := exit; at != f.ingress; at = before[at] {
		hops = append(hops, before[at])
	}
	slices.Reverse(hops)
	return b.shorten(hops, f.to)
}

// tunnelTerms says whether a flow's path may end before its destination, and what
// its legs cost beside OLSR's route. An SDN destination ends the path itself, which
// no change of topology can turn into a loop. Only in an overloaded mesh are the
// tunnel's bytes worth more than that.
func (b *balancer) tunnelTerms(f *flow) (endsEarly bool, overhead float64) {
	if b.tolls != nil && !f.Tunnelled {
		return true, tunnelCost
	}
	return !b.sdn[f.to], 1
}

// shorten drops the waypoints that packets pass anyway. Each is one more router
// whose failure breaks the path.
func (b *balancer) shorten(hops []int, dst int) []int {
	needless := func(from, via, to int) bool {
		return slices.Equal(b.between(from, to), slices.Concat(b.between(from, via), b.between(via, to)))
	}
	kept := hops[:1:1]
	for i := 1; i < len(hops); i++ {
		if i == len(hops)-1 || !needless(kept[len(kept)-1], hops[i], hops[i+1]) {
			kept = append(kept, hops[i])
		}
	}
	if len(kept) == 1 || len(kept) == 2 && needless(kept[0], kept[1], dst) {
		return nil
	}
	return kept
}
