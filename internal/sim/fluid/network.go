// Package fluid models traffic as steady flows on links that share airtime, and
// bounds what any routing could carry.
//
// To send over a link takes ETX/rate seconds a bit. A radio's channel is busy
// while it or any neighbour sends, and can be busy at most all the time. Where
// more is asked of a channel, every radio that is heard there drops the same
// share of what it has to send. A cable has a channel of its own each way.
package fluid

import "slices"

// Link joins two routers, both ways.
type Link struct {
	A, B  int
	ETX   float64 // below 1 counts as 1
	Rate  float64 // bit/s with no loss and no neighbour
	Cable bool
}

// Uplink is a gateway's way from the Internet.
type Uplink struct {
	Gateway int
	Rate    float64 // bit/s
}

// Internet stands for the far end of the uplinks, in place of a router.
const Internet = -1

// Network is a fixed set of links. It is safe for concurrent use.
type Network struct {
	arcs []arc
	out  [][]int // arcs by the router they leave; the Internet's come last
	// heard has, for each sender, the channels that are busy while it sends. A
	// sender is a radio, one way of a cable or an uplink, and has its channel's index.
	heard [][]int
}

// arc is one direction of a link.
type arc struct {
	from, to int
	sender   int
	airtime  float64 // seconds a bit
}

// New returns a network of routers that are numbered from 0.
func New(routers int, links []Link, uplinks []Uplink) *Network {
	n := &Network{out: make([][]int, routers+1), heard: make([][]int, routers)}
	for r := range routers {
		n.heard[r] = []int{r}
	}
	for _, l := range links {
		n.add(l.A, l.B, max(l.ETX, 1)/l.Rate, l.Cable)
		n.add(l.B, l.A, max(l.ETX, 1)/l.Rate, l.Cable)
	}
	for _, u := range uplinks {
		n.add(routers, u.Gateway, 1/u.Rate, true)
	}
	return n
}

func (n *Network) add(from, to int, airtime float64, cable bool) {
	sender := from
	if cable {
		sender = len(n.heard)
		n.heard = append(n.heard, []int{sender})
	} else if !slices.Contains(n.heard[from], to) {
		n.heard[from] = append(n.heard[from], to)
	}
	n.out[from] = append(n.out[from], len(n.arcs))
	n.arcs = append(n.arcs, arc{from, to, sender, airtime})
}

// index gives the Internet its place in out.
func (n *Network) index(router int) int {
	if router == Internet {
		return len(n.out) - 1
	}
	return router
}

func (n *Network) arc(from, to int) (arc, bool) {
	for _, a := range n.out[n.index(from)] {
		if n.arcs[a].to == to {
			return n.arcs[a], true
		}
	}
	return arc{}, false
}

// spread fills busy, by channel, from the time that each sender sends.
func (n *Network) spread(busy, sending []float64) {
	clear(busy)
	for sender, share := range sending {
		if share > 0 {
			for _, channel := range n.heard[sender] {
				busy[channel] += share
			}
		}
	}
}

// worst returns how busy the busiest channel is in which a sender is heard.
func (n *Network) worst(busy []float64, sender int) float64 {
	worst := 0.0
	for _, channel := range n.heard[sender] {
		if busy[channel] > worst {
			worst = busy[channel]
		}
	}
	return worst
}
