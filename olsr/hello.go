package olsr

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// receiveHello applies r.hello (RFC 3626 sections 7.1.1, 8.1.1, 8.2.1 and
// 8.4.1), and returns the link that it came over.
func (r *Router) receiveHello(in *iface, id LinkID, m *wire.Message) *link {
	l := r.findOrAddLink(in, id, m.Originator)
	if l == nil {
		return nil
	}
	r.hello.Links = slices.DeleteFunc(r.hello.Links, contradictory)
	n, validity := l.neighbor, m.Validity.Duration()
	expires := r.now + validity
	reported, nlq, selected := r.readOwnEntries(l)
	l.sense(r.now, reported, r.hello.Interval.Duration(), validity)
	r.setQuality(l, l.lq, nlq)
	r.estimateHello(l, false)
	// Most HELLOs only put off timers.
	r.linksDue = min(r.linksDue, l.nextLoss, expires)
	if l.status(r.now) != l.listed || selected && r.now >= n.selectorUntil {
		r.linksDue = r.now
	}

	if n.willingness != r.hello.Willingness {
		n.willingness = r.hello.Willingness
		r.twoHopChanged(staleNow)
	}
	if selected {
		n.selectorUntil = expires
	}
	// Like olsrd, we take the sender's address for an alias without waiting for a MID.
	if id.Remote != m.Originator {
		r.claimAlias(n.node, id.Remote, expires)
	}
	// The entries are kept even while the link is pending, and used only once it is symmetric.
	for i := range r.hello.Links {
		if entry := &r.hello.Links[i]; !r.isOwn(entry.Addr) && isRouterAddr(entry.Addr) {
			r.noteTwoHop(n, entry, expires)
		}
	}
	return l
}

// contradictory entries are discarded (RFC 3626 section 6.1.1). olsrd can send
// one in passing, when a second link to a neighbour comes up.
func contradictory(entry wire.HelloLink) bool {
	return entry.Link == wire.LinkSymmetric && entry.Neighbor == wire.NeighborNone
}

// readOwnEntries returns what r.hello says about us. A HELLO that is one part
// of several may say nothing.
func (r *Router) readOwnEntries(l *link) (reported wire.LinkType, nlq uint8, selected bool) {
	nlq = l.nlq
	for _, entry := range r.hello.Links {
		if entry.Neighbor == wire.NeighborMPR && r.isOwn(entry.Addr) {
			selected = true
		}
		// Of a neighbour's several entries for our address, a symmetric one counts.
		if entry.Addr != l.iface.Addr || entry.Link == wire.LinkUnspecified || reported == wire.LinkSymmetric {
			continue
		}
		reported = entry.Link
		nlq, _ = r.cfg.Metric.decode(entry.Quality)
		if r.cfg.Metric.foreign(entry.Quality) {
			r.report(EventMetricMismatch, l.id, "only one end uses etx_ffeth")
		}
	}
	return reported, nlq, selected
}

// triggerHello brings an interface's next HELLO forward.
func (r *Router) triggerHello(i *iface) {
	i.helloDue = min(i.helloDue, i.helloPacer.earliest(r.now))
}

// sendHello queues a HELLO and sets the time of the next.
func (r *Router) sendHello(i *iface) {
	if r.mprStale != fresh {
		r.selectMPRs()
	}
	r.queueHello(i, i.Hello.Validity, r.helloLinks(i))
	i.helloPacer.take(r.now)
	i.helloPacer.next = min(i.helloPacer.next, r.now+i.helloPacer.burst+i.helloPacer.gap)
	gap := min(i.helloGap, i.Hello.Interval)
	i.helloGap = min(2*i.helloGap, time.Hour)
	i.helloDue = r.now + gap - r.jitter(gap/8)
	i.flushDue = r.now
}

// helloLinks lists the links for a HELLO on i (RFC 3626 section 6.2). Like
// olsrd, it lists those of other interfaces by their own address.
func (r *Router) helloLinks(i *iface) []wire.HelloLink {
	here := make(map[netip.Addr]bool)
	for _, l := range r.links {
		if l.iface == i {
			here[l.id.Remote] = true
		}
	}
	list := make([]wire.HelloLink, 0, len(r.links))
	for _, l := range r.links {
		entry := wire.HelloLink{Link: l.status(r.now), Addr: l.id.Remote, Quality: r.cfg.Metric.encode(l.lq, l.nlq)}
		if entry.Link == wire.LinkUnspecified {
			continue
		}
		if l.iface != i {
			if here[l.id.Remote] {
				continue
			}
			entry.Link = wire.LinkUnspecified
		}
		switch {
		case l.neighbor.mpr:
			entry.Neighbor = wire.NeighborMPR
		case l.neighbor.best != nil, entry.Link == wire.LinkSymmetric:
			entry.Neighbor = wire.NeighborSymmetric
		}
		list = append(list, entry)
	}
	slices.SortStableFunc(list, func(a, b wire.HelloLink) int {
		return cmp.Or(cmp.Compare(a.Neighbor, b.Neighbor), cmp.Compare(a.Link, b.Link))
	})
	return list
}

func (r *Router) queueHello(i *iface, validity time.Duration, links []wire.HelloLink) {
	const header, groups = 4, 12 * 4 // a link message for each pair of types
	room := (r.bodyRoom(i.MTU) - header - groups) / r.family.EntrySize(r.linkQuality())
	hello := wire.Hello{Interval: wire.TimeOf(i.Hello.Interval), Willingness: r.cfg.Willingness}
	for first := true; first || len(links) > 0; first = false {
		count := min(len(links), max(room, 1))
		hello.Links, links = links[:count], links[count:]
		r.body = hello.Append(r.body[:0], r.linkQuality())
		m := r.newMessage(r.helloType(), validity, 1, r.body)
		r.enqueue(i, &m)
	}
}
