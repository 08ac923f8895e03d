package olsr

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// link is a link tuple (RFC 3626 section 4.2.1).
type link struct {
	id       LinkID
	iface    *iface
	neighbor *neighbor

	symUntil, asymUntil, expires instant
	reported                     wire.LinkType // how the neighbour last listed us
	listed                       wire.LinkType // how we list it, as of the last update
	wasUsable                    bool

	interval, validity time.Duration // of the neighbour's HELLOs
	nextLoss           instant
	packetSeq          uint16
	packetSeqKnown     bool

	lq, nlq    uint8
	cost       Cost
	estimate   estimate
	hysteresis hysteresisState
	probing    probing
}

func (r *Router) link(id LinkID) *link {
	for _, l := range r.links {
		if l.id.Remote == id.Remote && l.id.Interface == id.Interface {
			return l
		}
	}
	return nil
}

// findOrAddLink returns nil at the limit.
func (r *Router) findOrAddLink(in *iface, id LinkID, originator netip.Addr) *link {
	l := r.link(id)
	if l != nil && l.neighbor.node.addr == originator {
		return l
	}
	if !r.admitsNeighbor(originator, l != nil) {
		return nil
	}
	if l == nil {
		if len(r.links) >= maxLinks {
			if r.overLimit(tableLinks); !r.makeRoomForLink() {
				return nil
			}
		}
		l = &link{id: id, iface: in, cost: CostBroken, estimate: newEstimate(), probing: newProbing()}
		l.hysteresis.pending = r.cfg.Hysteresis != nil
		r.links = append(r.links, l)
		r.out.Changed = true
	}
	// A neighbour that changed its main address keeps the link's history.
	l.neighbor, r.linksDue = r.findOrAddNeighbor(originator), r.now
	return l
}

func (r *Router) dropLinks(drop func(*link) bool) {
	r.links = slices.DeleteFunc(r.links, func(l *link) bool {
		if !drop(l) {
			return false
		}
		if l.wasUsable {
			r.report(EventLinkDown, l.id, "")
		}
		r.linksDue, r.out.Changed = r.now, true
		return true
	})
}

// sense applies a HELLO that lists us as reported (RFC 3626 section 7.1.1).
func (l *link) sense(now instant, reported wire.LinkType, interval, validity time.Duration) {
	l.reported, l.interval, l.validity = reported, interval, validity
	l.asymUntil = now + validity
	switch reported {
	case wire.LinkLost:
		l.symUntil = 0
	case wire.LinkSymmetric, wire.LinkAsymmetric:
		l.symUntil = now + validity
		l.expires = l.symUntil + neighborHold
	}
	l.expires = max(l.expires, l.asymUntil)
	l.nextLoss = now + interval + interval/2
}

// symmetric reports whether HELLOs pass both ways. Probes may know better: see usable.
func (l *link) symmetric(now instant) bool { return now < l.symUntil && !l.hysteresis.pending }

// usable reports whether routes may take the link.
func (l *link) usable(now instant) bool {
	return l.symmetric(now) && !l.probing.dead && l.cost < CostBroken
}

// status returns how HELLOs list the link (RFC 3626 sections 6.2 and 14.2).
// LinkUnspecified means not at all.
func (l *link) status(now instant) wire.LinkType {
	switch {
	case now < l.hysteresis.lostUntil, l.probing.dead && now >= l.probing.lostAt:
		return wire.LinkLost
	case l.hysteresis.pending:
		return wire.LinkUnspecified
	case now < l.symUntil:
		return wire.LinkSymmetric
	case now < l.asymUntil:
		return wire.LinkAsymmetric
	}
	return wire.LinkLost
}

// heardPacket counts a packet, and the gap in sequence numbers before it.
func (r *Router) heardPacket(l *link, seq uint16) {
	gap := seq - l.packetSeq
	if gap == 0 && l.packetSeqKnown {
		return
	}
	// As in olsrd, a longer jump is a restart and not loss.
	if gap > 256 || !l.packetSeqKnown {
		gap = 1
	}
	l.packetSeq, l.packetSeqKnown = seq, true
	r.hysteresisPacket(l, int(gap)-1)
	r.estimatePacket(l, int(gap))
	l.probing.heard(r.now)
}

// updateLinks runs the links' timers, and passes on what changed to the
// neighbours, the topology and our own messages.
func (r *Router) updateLinks() {
	r.dropLinks(func(l *link) bool { return r.now >= l.expires })
	tick := r.now >= r.nextTick
	if tick {
		r.nextTick = r.now - r.now%time.Second + time.Second
	}
	due := never
	if len(r.links) > 0 && r.windowed() {
		due = r.nextTick + timerSlack
	}
	for _, l := range r.links {
		if r.now >= l.nextLoss {
			l.nextLoss = r.now + l.interval
			r.hysteresisTimeout(l)
			r.estimateHello(l, true)
		}
		if tick {
			r.estimateTick(l)
		}
		r.noteStatus(l)
		for _, t := range [...]instant{l.nextLoss, l.symUntil, l.asymUntil, l.expires, l.hysteresis.lostUntil, l.probing.lostAt} {
			if t > r.now {
				due = min(due, t)
			}
		}
	}
	r.linksDue = min(due, r.updateNeighbors())
}

// noteStatus tells the neighbour at once when a link changes its standing.
func (r *Router) noteStatus(l *link) {
	if r.cfg.Hysteresis == nil {
		l.hysteresis = hysteresisState{}
	}
	if status := l.status(r.now); status != l.listed {
		l.listed = status
		r.triggerHello(l.iface)
		r.out.Changed = true
	}
	if usable := l.usable(r.now); usable != l.wasUsable {
		l.wasUsable = usable
		r.out.Changed = true
		if usable {
			r.report(EventLinkUp, l.id, "")
		} else {
			r.report(EventLinkDown, l.id, "")
		}
	}
}
