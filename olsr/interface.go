package olsr

import (
	"maps"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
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

// NextPacketSeq takes an interface's packet sequence number, for a packet built elsewhere.
func (r *Router) NextPacketSeq(iface string) uint16 {
	i := r.iface(iface)
	if i == nil {
		return 0
	}
	i.packetSeq++
	return i.packetSeq
}

// packetRoom returns how large a packet may be on a link with that MTU.
func (r *Router) packetRoom(mtu int) int {
	headers := 20 + 8
	if r.family == wire.IPv6 {
		headers = 62 // 48 would do, but olsrd sets this much aside when it relays
	}
	const leastMTU = 256 // leaves room for one entry of any message
	return min(max(mtu, leastMTU), maxPacket) - headers - r.cfg.Trailer
}

// bodyRoom returns how large a message body may be on a link with that MTU.
func (r *Router) bodyRoom(mtu int) int {
	return r.packetRoom(mtu) - wire.PacketHeaderSize - r.family.HeaderSize()
}

// enqueue adds a message to the interface's next packet (RFC 3626 section 3.4).
// As in olsrd it waits for the next HELLO, or for a full packet. A message
// too large for the link leaves alone, for IP to fragment; olsrd would drop it.
func (r *Router) enqueue(i *iface, m *wire.Message) {
	if len(i.queue)+m.Size() > r.packetRoom(i.MTU) {
		r.flush(i)
	}
	if len(i.queue) == 0 {
		i.queue = append(i.queue, make([]byte, wire.PacketHeaderSize)...)
		i.flushDue = r.now + min(i.Hello.Interval, i.TC.Interval)
	}
	i.queue = m.Append(i.queue)
}

// hurry sends what is queued at once, as long as that stays rare. The jitter
// keeps neighbours that relay the same message out of each other's way.
func (r *Router) hurry(i *iface) {
	const spread = 3 * time.Millisecond
	if len(i.queue) == 0 || i.flushDue <= r.now+spread || i.flushPacer.earliest(r.now) > r.now {
		return
	}
	i.flushPacer.take(r.now)
	i.flushDue = r.now + r.jitter(spread)
}

func (r *Router) flush(i *iface) {
	if len(i.queue) > 0 && !r.cfg.Passive {
		i.packetSeq++
		wire.PutPacketHeader(i.queue, i.packetSeq)
		r.out.Send = append(r.out.Send, Packet{Interface: i.Name, Data: r.keep(i.queue)})
		r.counters.PacketsOut++
		r.counters.BytesOut += uint64(len(i.queue))
	}
	i.queue, i.flushDue = i.queue[:0], never
}
