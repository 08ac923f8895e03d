package path

import (
	"math"
	"slices"
)

// sender is a radio or a wire's one direction. All that it sends shares one queue.
type sender struct {
	// hot lists those of its resources that may be overloaded.
	hot []int
	// asked is the time that it would need, and pass the share of that which it gets.
	asked, pass float64
	load        float64 // bit/s beside the demands
	loadTime    float64
}

// carried estimates the traffic that arrives, less what is lost of the load
// beside the demands. An overloaded resource makes each of its senders drop the
// same share, and what is dropped early needs no time later.
func (b *balancer) carried() (total float64) {
	const rounds, tolerance, damping = 30, 1e-4, 0.6
	senders, of := b.squeezed()
	busy, foreign := make([]float64, len(b.busy)), slices.Clone(b.busy)
	for round, change := 0, 1.0; round < rounds && change > tolerance; round++ {
		total, change = b.offer(senders, of), 0
		for _, s := range senders {
			for _, r := range s.hot {
				busy[r] += s.asked
			}
		}
		if round == 0 { // what radios hear beyond the known senders stays as it is
			for r := range foreign {
				foreign[r] -= busy[r]
			}
		}
		for i := range senders {
			s, worst := &senders[i], 1.0
			for _, r := range s.hot {
				if all := busy[r] + foreign[r]; all > worst {
					worst = all
				}
			}
			change = max(change, math.Abs(1/worst-s.pass))
			s.pass += damping * (1/worst - s.pass)
		}
		clear(busy)
	}
	return total
}

// squeezed returns the senders that may have to drop, and for each link the
// number of its sender among them, from 1.
func (b *balancer) squeezed() (senders []sender, of []int32) {
	of, numbers := make([]int32, len(b.media)), make([]int32, len(b.busy))
	note := func(link int) {
		own := b.spends[link][0]
		if numbers[own] == 0 {
			numbers[own] = -1
			if b.utilisation(link) > 1 {
				hot := slices.DeleteFunc(slices.Clone(b.spends[link]), func(r int) bool { return b.busy[r] <= 1 })
				senders = append(senders, sender{hot: hot, pass: 1})
				numbers[own] = int32(len(senders))
			}
		}
		of[link] = max(numbers[own], 0)
	}
	for i := range b.flows {
		for _, u := range b.flows[i].uses {
			note(u.link)
		}
	}
	for link := range b.media {
		if m := &b.media[link]; m.Load > 0 {
			if note(link); of[link] > 0 {
				senders[of[link]-1].load += m.Load
				senders[of[link]-1].loadTime += m.Load / m.Capacity
			}
		}
	}
	return senders, of
}

// offer sends every flow through the senders as they now drop, and returns what arrives.
func (b *balancer) offer(senders []sender, of []int32) (total float64) {
	for i := range senders {
		s := &senders[i]
		s.asked = s.loadTime
		total -= s.load * (1 - s.pass)
	}
	for i := range b.flows {
		share := 1.0
		for _, u := range b.flows[i].uses {
			if of[u.link] > 0 {
				s := &senders[of[u.link]-1]
				s.asked += share * u.rate / b.media[u.link].Capacity
				share *= s.pass
			}
		}
		total += share * b.flows[i].Rate
	}
	return total
}
