package olsr

import (
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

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
