package fluid

import (
	"container/heap"
	"math"
	"slices"
)

// Demand is traffic that wants to go from one router, or the Internet, to another.
type Demand struct {
	From, To int
	Rate     float64 // bit/s
}

// Bound brackets the most that can be carried if every router can split any
// flow over any routes and refuse any part of it: a multi-commodity flow.
type Bound struct {
	// Upper is Network.Certify of Prices.
	Upper  float64
	Prices []float64
	// Flows fit the airtime, and carry Lower. So the optimum is between the two.
	Lower float64
	Flows []Flow
}

// Certify returns an upper bound from any prices, one for each channel, that
// are not negative. It is the dual of the linear program.
//
// Let each bit pay for the airtime that it uses. No channel is busy more than
// all the time, so all bits together pay at most the sum of the prices. A bit
// pays at least the price p of its cheapest route, so it counts 1 <= p +
// max(0, 1-p). Summed over what is carried, that gives the result.
func (n *Network) Certify(demands []Demand, prices []float64) float64 {
	return dual(demands, prices, n.cheapest(demands, prices))
}

func dual(demands []Demand, prices []float64, cheapest []priced) float64 {
	total := 0.0
	for _, p := range prices {
		total += p
	}
	for i, d := range demands {
		total += d.Rate * max(0, 1-cheapest[i].price)
	}
	return total
}

// priced is a route and what a bit pays for it: infinitely much if there is none.
type priced struct {
	route []int
	price float64
}

func (n *Network) cheapest(demands []Demand, prices []float64) []priced {
	bySender := make([]float64, len(n.heard))
	for sender, channels := range n.heard {
		for _, channel := range channels {
			bySender[sender] += prices[channel]
		}
	}
	trees := map[int]tree{}
	found := make([]priced, len(demands))
	for i, d := range demands {
		t, known := trees[d.From]
		if !known {
			t = n.dijkstra(n.index(d.From), bySender)
			trees[d.From] = t
		}
		found[i].price = t[d.To].price
		if !math.IsInf(found[i].price, 1) {
			found[i].route = t.route(n.index(d.From), d.To)
			found[i].route[0] = d.From
		}
	}
	return found
}

// label is the cheapest way to a router. Of equally cheap ones, such as all
// those that are free, it is the one that takes least airtime.
type label struct {
	router, previous int
	price, airtime   float64
}

func (l label) less(m label) bool {
	return l.price < m.price || l.price == m.price && l.airtime < m.airtime
}

type tree []label

func (t tree) route(from, to int) []int {
	route := []int{to}
	for at := to; at != from; {
		at = t[at].previous
		route = append(route, at)
	}
	slices.Reverse(route)
	return route
}

func (n *Network) dijkstra(from int, bySender []float64) tree {
	t := slices.Repeat(tree{{price: math.Inf(1)}}, len(n.out))
	t[from] = label{router: from}
	queue := &labelHeap{t[from]}
	for queue.Len() > 0 {
		at := (*queue)[0]
		heap.Pop(queue)
		if at != t[at.router] {
			continue
		}
		for _, i := range n.out[at.router] {
			a := n.arcs[i]
			next := label{a.to, a.from, at.price + a.airtime*bySender[a.sender], at.airtime + a.airtime}
			if next.less(t[a.to]) {
				t[a.to] = next
				*queue = append(*queue, next)
				heap.Fix(queue, len(*queue)-1)
			}
		}
	}
	return t
}

// labelHeap is pushed by append and Fix, and read before Pop, so that no label is boxed.
type labelHeap []label

func (h labelHeap) Len() int           { return len(h) }
func (h labelHeap) Less(i, j int) bool { return h[i].less(h[j]) }
func (h labelHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *labelHeap) Push(x any)        { *h = append(*h, x.(label)) }

func (h *labelHeap) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}
