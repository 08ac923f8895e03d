package olsr

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr/wire"
)

// fisheyeTTLs is olsrd's cycle: near routers hear every TC, far ones every eighth.
var fisheyeTTLs = [...]uint8{2, 8, 2, 16, 2, 8, 2, maxTTL}

// fisheyeDelay is the number of TCs after the start that reach everyone. olsrd
// waits for 32; link costs have settled long before either.
const fisheyeDelay = 24

// updateAdvertised keeps the advertised neighbour set (RFC 3626 sections 9.3
// and 15.1), and floods it at once when a link that matters comes or goes.
func (r *Router) updateAdvertised() {
	o := &r.origin
	list := r.tc.Neighbors[:0]
	for _, n := range r.neighbors {
		if n.usable() && (r.cfg.TCRedundancy >= 2 || r.now < n.selectorUntil || r.cfg.TCRedundancy == 1 && n.mpr) {
			list = append(list, wire.TCNeighbor{Addr: n.node.addr, Quality: r.cfg.Metric.encode(n.best.lq, n.best.nlq)})
		}
	}
	r.tc.Neighbors = list
	if slices.Equal(list, o.advertised) {
		return
	}
	o.ansn++
	switch {
	case r.missedBy(list, o.advertised):
		r.introduce()
	case r.missedBy(o.advertised, list):
		o.tc.trigger(r.now)
	}
	o.advertised = append(o.advertised[:0], list...)
}

// missedBy reports whether list has a link that other lacks, and that routes
// would take. A marginal link beside a better way comes and goes all day, and
// is not worth a flood each time.
func (r *Router) missedBy(list, other []wire.TCNeighbor) bool {
	return slices.ContainsFunc(list, func(entry wire.TCNeighbor) bool {
		_, found := slices.BinarySearchFunc(other, entry.Addr, func(e wire.TCNeighbor, a netip.Addr) int { return e.Addr.Compare(a) })
		if found {
			return false
		}
		// The margin covers the neighbour's view of the link, which is not quite ours.
		n := r.nodes.find(entry.Addr)
		return r.young() || n == nil || r.cfg.Metric.cost(r.cfg.Metric.decode(entry.Quality))/2 <= n.dist
	})
}

func (r *Router) sendTC(eager bool) {
	o := &r.origin
	if len(o.advertised) > 0 {
		o.emptyUntil = r.now + o.tc.timer.Validity
	} else if r.now >= o.emptyUntil {
		return
	}
	ttl := uint8(maxTTL)
	if !eager {
		if turn := o.periodic - fisheyeDelay; turn >= 0 && r.cfg.Fisheye && r.linkQuality() {
			ttl = fisheyeTTLs[turn%len(fisheyeTTLs)]
		}
		o.periodic++
	}
	r.counters.TCsSent++

	room := r.floodRoom(4, r.family.EntrySize(r.linkQuality()))
	// An empty TC between open borders is a goodbye, so ours has none.
	bordered := r.linkQuality() && len(o.advertised) > 0
	tc := wire.TC{ANSN: o.ansn, Upper: wire.BorderOpen}
	for rest, first := o.advertised, true; first || len(rest) > 0; first = false {
		count := min(len(rest), room)
		tc.Neighbors, rest = rest[:count], rest[count:]
		switch {
		case !bordered:
			tc.Lower, tc.Upper = 0, 0
		case len(rest) > 0:
			tc.Lower, tc.Upper = tc.Upper, wire.BorderBetween(tc.Neighbors[count-1].Addr, rest[0].Addr)
		default:
			tc.Lower, tc.Upper = tc.Upper, wire.BorderOpen
		}
		r.body = tc.Append(r.body[:0], r.linkQuality())
		r.originate(r.tcType(), o.tc.timer.Validity, ttl, r.body, eager)
	}
}
