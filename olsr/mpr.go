package olsr

import (
	"cmp"
	"net/netip"
	"slices"
)

// staleness says how soon the MPR set must be chosen again.
type staleness uint8

const (
	fresh     staleness = iota
	staleSoon           // costs changed: before the next HELLO
	staleNow            // the neighbourhood changed
)

// relayOffer is a way to a two-hop neighbour.
type relayOffer struct {
	via  *neighbor
	cost Cost // of both links
}

// selectMPRs chooses the neighbours that relay our messages, and tells a newly
// chosen one at once. RFC 3626 section 8.3.1 chooses for each interface. Like
// olsrd we choose once for all, since a message leaves by all.
func (r *Router) selectMPRs() {
	r.mprStale = fresh
	chosen := make(map[*neighbor]bool)
	for _, n := range r.neighbors {
		if n.best != nil && n.willingness == willAlways {
			chosen[n] = true
		}
	}
	if r.linkQuality() {
		r.chooseByCost(chosen)
	} else {
		r.chooseByCoverage(chosen)
	}
	for _, n := range r.neighbors {
		if chosen[n] == n.mpr {
			continue
		}
		n.mpr, r.out.Changed = chosen[n], true
		if n.mpr {
			r.triggerHello(n.best.iface)
		}
	}
}

// relayOffers returns the ways to each two-hop neighbour, by its main address.
func (r *Router) relayOffers() map[netip.Addr][]relayOffer {
	offers := make(map[netip.Addr][]relayOffer)
	for _, n := range r.neighbors {
		if n.best == nil || n.willingness == willNever {
			continue
		}
		for _, t := range n.twoHop {
			addr, cost := r.mainOf(t.addr), n.best.cost+t.cost
			list := offers[addr]
			if last := len(list) - 1; last >= 0 && list[last].via == n {
				list[last].cost = min(list[last].cost, cost)
			} else {
				offers[addr] = append(list, relayOffer{via: n, cost: cost})
			}
		}
	}
	return offers
}

// directLink returns the best link to addr if it is a symmetric neighbour.
func (r *Router) directLink(addr netip.Addr) *link {
	if n := r.nodes.find(addr); n != nil && n.neighbor != nil {
		return n.neighbor.best
	}
	return nil
}

// chooseByCost is olsrd's rule under link quality: each router two hops away
// gets its MprCoverage cheapest relays, and so does a neighbour whose direct
// link costs more than they do.
func (r *Router) chooseByCost(chosen map[*neighbor]bool) {
	for addr, offers := range r.relayOffers() {
		limit := CostBroken
		direct := r.directLink(addr)
		if direct != nil {
			limit = direct.cost
		}
		slices.SortStableFunc(offers, func(a, b relayOffer) int { return cmp.Compare(a.cost, b.cost) })
		for i, offer := range offers[:min(len(offers), int(max(r.cfg.MPRCoverage, 1)))] {
			// Better a poor relay than none.
			if offer.cost < limit || i == 0 && direct == nil {
				chosen[offer.via] = true
			}
		}
	}
}

// chooseByCoverage is the heuristic of RFC 3626 sections 8.3.1 and 16.1.
func (r *Router) chooseByCoverage(chosen map[*neighbor]bool) {
	coverage := int(max(r.cfg.MPRCoverage, 1))
	targets := r.relayOffers()
	degree := make(map[*neighbor]int)
	for addr, offers := range targets {
		if r.directLink(addr) != nil {
			delete(targets, addr)
			continue
		}
		for _, offer := range offers {
			degree[offer.via]++
			// A poorly covered router needs every relay that it has.
			if len(offers) <= coverage {
				chosen[offer.via] = true
			}
		}
	}
	for {
		reach := reachability(targets, chosen, coverage)
		var best *neighbor
		for _, n := range r.neighbors {
			if reach[n] > 0 && (best == nil || cmp.Or(cmp.Compare(n.willingness, best.willingness),
				cmp.Compare(reach[n], reach[best]), cmp.Compare(degree[n], degree[best])) > 0) {
				best = n
			}
		}
		if best == nil {
			return
		}
		chosen[best] = true
	}
}

// reachability counts, for each neighbour not yet chosen, the two-hop
// neighbours short of coverage that it reaches.
func reachability(targets map[netip.Addr][]relayOffer, chosen map[*neighbor]bool, coverage int) map[*neighbor]int {
	reach := make(map[*neighbor]int)
	for _, offers := range targets {
		missing := coverage
		for _, offer := range offers {
			if chosen[offer.via] {
				missing--
			}
		}
		for _, offer := range offers {
			if missing > 0 && !chosen[offer.via] {
				reach[offer.via]++
			}
		}
	}
	return reach
}
