package path

import "time"

// inferLoad adds the traffic that counters and radios show and no demand explains.
// The demands must be on the paths that they had when those were read.
func (b *balancer) inferLoad() {
	explained := make([]float64, len(b.media))
	for i := range b.flows {
		for _, u := range b.flows[i].uses {
			explained[u.link] += u.rate
		}
	}
	for link, m := range b.media {
		unexplained := max(m.Counted-m.Load-explained[link], 0)
		b.media[link].Load += unexplained
		b.add([]use{{link, unexplained}}, 1)
	}
	for link, m := range b.media {
		own := b.spends[link][0] // a radio's is the air at its sender
		b.busy[own] = max(b.busy[own], m.Busy)
	}
}

// inferDelay shares each probed path's delay among its links. Of the paths that
// cross a link, the quickest says most about it.
func (b *balancer) inferDelay(probes []Probe) {
	least := map[int]time.Duration{}
	for _, p := range probes {
		var links []int
		for i := 1; i < len(p.Hops); i++ {
			from, knowFrom := b.index[p.Hops[i-1]]
			if to, knowTo := b.index[p.Hops[i]]; knowFrom && knowTo {
				links = append(links, b.between(from, to)...)
			}
		}
		for _, link := range links {
			if share := p.Delay / time.Duration(len(links)); least[link] == 0 || share < least[link] {
				least[link] = share
			}
		}
	}
	for link, delay := range least {
		b.media[link].Delay += delay
	}
}
