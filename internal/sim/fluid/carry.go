package fluid

import (
	"math"
	"time"
)

const (
	packetBits = 1500 * 8
	// TunnelOverhead is the size of a tunnelled packet over that of its content.
	TunnelOverhead = 1500.0 / 1450
	// queueSeconds is the longest that a packet waits at one hop, as in the lab.
	queueSeconds = 0.05
)

// Flow is sent at a constant rate, whatever becomes of it.
type Flow struct {
	Rate float64 // bit/s
	// Route has the routers on its way, both ends included. It is lost where two are not linked.
	Route []int
	// Stray says that the route ends short of the destination.
	Stray bool
	// It is tunnelled from Route[Enter] to Route[Leave].
	Enter, Leave int
}

// Result is the steady state of some flows.
type Result struct {
	Offered, Carried float64 // bit/s
	// Delay is the mean of the packets that arrive.
	Delay time.Duration
	// Delivered is what arrives of each flow.
	Delivered []float64
	// Busy is what is asked of each router's channel: above 1, it is overloaded.
	Busy []float64

	flows [][]hop
	pass  []float64 // by sender
}

// Loss returns the share of the offered traffic that does not arrive.
func (r Result) Loss() float64 { return max(1-r.Carried/r.Offered, 0) }

// Reaching returns the share of a flow that gets as far as its Route[i].
func (r Result) Reaching(flow, i int) float64 {
	if i > len(r.flows[flow]) {
		return 0
	}
	share := 1.0
	for _, h := range r.flows[flow][:i] {
		share *= r.pass[h.sender]
	}
	return share
}

type hop struct {
	sender  int
	airtime float64
}

// Carry works out what arrives. What is dropped late has used airtime early.
func (n *Network) Carry(flows []Flow) Result {
	r := Result{Delivered: make([]float64, len(flows)), flows: make([][]hop, len(flows))}
	for i, f := range flows {
		r.flows[i] = n.hops(f)
	}
	busy := n.settle(&r, flows)
	r.Busy = busy[:len(n.out)-1]
	seconds := 0.0
	for i, f := range flows {
		r.Offered += f.Rate
		if f.Stray {
			continue
		}
		r.Delivered[i] = f.Rate * r.Reaching(i, len(f.Route)-1)
		r.Carried += r.Delivered[i]
		for _, h := range r.flows[i] {
			seconds += r.Delivered[i] * hopDelay(h.airtime*packetBits, n.worst(busy, h.sender))
		}
	}
	if r.Carried > 0 {
		r.Delay = time.Duration(seconds / r.Carried * float64(time.Second))
	}
	return r
}

func (n *Network) hops(f Flow) []hop {
	hops := make([]hop, 0, len(f.Route))
	for i := 1; i < len(f.Route); i++ {
		a, linked := n.arc(f.Route[i-1], f.Route[i])
		if !linked {
			break
		}
		if i > f.Enter && i <= f.Leave {
			a.airtime *= TunnelOverhead
		}
		hops = append(hops, hop{a.sender, a.airtime})
	}
	return hops
}

// settle finds the share that each sender passes on, and returns what is then asked of each channel.
func (n *Network) settle(r *Result, flows []Flow) []float64 {
	const maxRounds, tolerance = 200, 1e-5
	r.pass = make([]float64, len(n.heard))
	for i := range r.pass {
		r.pass[i] = 1
	}
	asked, busy := make([]float64, len(n.heard)), make([]float64, len(n.heard))
	for round, change := 0, 1.0; round < maxRounds && change > tolerance; round++ {
		clear(asked)
		for i, hops := range r.flows {
			rate := flows[i].Rate
			for _, h := range hops {
				asked[h.sender] += rate * h.airtime
				rate *= r.pass[h.sender]
			}
		}
		n.spread(busy, asked)
		change = 0
		for sender, share := range asked {
			if share > 0 {
				// Whole steps would swing: a drop here relieves the senders after it.
				step := 1/max(n.worst(busy, sender), 1) - r.pass[sender]
				r.pass[sender] += step / (1.5 + float64(round)/20)
				change = max(change, math.Abs(step))
			}
		}
	}
	return busy
}

// hopDelay is that of an M/M/1 queue, up to the queue's length.
func hopDelay(service, busy float64) float64 {
	if busy >= 1 {
		return service + queueSeconds
	}
	return service + min(service*busy/(1-busy), queueSeconds)
}
