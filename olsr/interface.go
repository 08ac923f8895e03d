package olsr

import (
	"maps"
	"slices"
	"time"
)

type iface struct {
	Interface
	packetSeq uint16

	helloDue   instant
	helloGap   time.Duration // grows to Hello.Interval after the start
	helloPacer pacer

	queue      []byte // the packet being filled, header included
	flushDue   instant
	flushPacer pacer
}

// firstHelloGap is the pause after an interface's first HELLO. A link needs two
// packets each way before its quality is usable.
const firstHelloGap = 200 * time.Millisecond

// SetInterfaces gives the whole set of usable interfaces. One that keeps its
// name and address keeps its links.
func (r *Router) SetInterfaces(now time.Time, ifaces []Interface) {
	r.begin(now)
	next := make([]*iface, 0, len(ifaces))
	added := false
	for _, want := range ifaces {
		want.Multipliers = maps.Clone(want.Multipliers)
		i := r.iface(want.Name)
		if i == nil || i.Addr != want.Addr {
			i, added = r.newIface(), true
		}
		i.Interface = want
		i.helloDue = min(i.helloDue, r.now+want.Hello.Interval)
		next = append(next, i)
	}
	if len(r.ifaces) == 0 && added {
		r.origin.youngUntil = r.now + youth
	}
	r.ifaces = next
	r.dropLinks(func(l *link) bool { return !slices.Contains(next, l.iface) })
	if !r.self.addr.IsValid() && len(next) > 0 {
		r.setMainAddr(next[0].Addr)
	}
	if r.onInterface(r.self.addr) {
		r.origin.yieldAt = 0
	}
	r.interfacesChanged(added)
	r.routes.touchAll()
	r.linksDue, r.out.Changed = r.now, true
}

func (r *Router) newIface() *iface {
	// olsrd takes a new link's last packet to have been number 0. It counts a first
	// number up to 256 as that many losses, and shuns the link for up to 32 s.
	const leastSeq, seqSpread = 257, 1 << 15
	return &iface{
		packetSeq:  leastSeq + uint16(r.rng.Uint32()%seqSpread),
		helloDue:   r.now,
		helloGap:   firstHelloGap,
		helloPacer: newPacer(500*time.Millisecond, 10),
		flushDue:   never,
		flushPacer: newPacer(100*time.Millisecond, 40),
	}
}

func (r *Router) iface(name string) *iface {
	for _, i := range r.ifaces {
		if i.Name == name {
			return i
		}
	}
	return nil
}
