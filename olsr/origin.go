package olsr

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// origin is the state behind the messages that this router floods.
//
// olsrd makes a separate TC, MID and HNA for each interface, and each crosses
// the whole mesh. We make one and send it on all, at the shortest interval and
// with the longest validity that any interface asks for.
type origin struct {
	seq, ansn    uint16
	tc, mid, hna schedule

	advertised []wire.TCNeighbor
	// emptyUntil is when the links that we last advertised have expired
	// everywhere, so that empty TCs can stop (RFC 3626 section 9.3).
	emptyUntil instant
	periodic   int // TCs sent on schedule, for the fisheye
	withdrawn  []withdrawal
	nudges     nudges
	youngUntil instant
	formerAddr netip.Addr // our last main address, whose TCs still come back
	yieldAt    instant    // see contest; 0 while there is none
}

// youth is how long after a cold start a router takes the mesh around it to be
// forming too. It then relays at once, and introduces itself to each newcomer.
const youth = 10 * time.Second

// schedule times one kind of flooded message.
type schedule struct {
	timer Timer
	due   instant
	// eager counts the messages that a change still calls for. They leave at
	// once and reach the whole mesh.
	eager int
	pacer pacer
}

// repeatGaps follow a triggered message, since a broadcast is easily lost.
var repeatGaps = [...]time.Duration{250 * time.Millisecond, time.Second}

func newOrigin(rng *rand.Rand) origin {
	s := schedule{due: never, pacer: newPacer(time.Second, 10)}
	return origin{seq: uint16(rng.Uint32()), ansn: uint16(rng.Uint32()), tc: s, mid: s, hna: s}
}

func (s *schedule) trigger(now instant) {
	s.eager = 1 + len(repeatGaps)
	s.due = min(s.due, s.pacer.earliest(now))
}

// fire reports whether a message is due, and whether it is an eager one.
func (r *Router) fire(s *schedule) (due, eager bool) {
	if r.now < s.due {
		return false, false
	}
	// The jitter is MAXJITTER of RFC 3626 section 18.9.
	s.due = r.now + s.timer.Interval - r.jitter(min(s.timer.Interval, r.ifaces[0].Hello.Interval)/4)
	if s.eager == 0 {
		return true, false
	}
	s.pacer.take(r.now)
	if s.eager--; s.eager > 0 {
		s.due = min(s.due, s.pacer.earliest(r.now+repeatGaps[len(repeatGaps)-s.eager]))
	}
	return true, true
}

func (r *Router) young() bool { return r.now < r.origin.youngUntil }

// introduce floods all that others need to route to us.
func (r *Router) introduce() {
	r.origin.tc.trigger(r.now)
	r.origin.mid.trigger(r.now)
	r.origin.hna.trigger(r.now)
}

func (r *Router) routerAppeared() {
	if r.young() {
		r.introduce()
	}
}

func (r *Router) interfacesChanged(added bool) {
	o := &r.origin
	merge := func(s *schedule, timer func(*iface) Timer) {
		for n, i := range r.ifaces {
			t := timer(i)
			if n > 0 {
				t = Timer{min(t.Interval, s.timer.Interval), max(t.Validity, s.timer.Validity)}
			}
			s.timer = t
		}
		s.due = min(s.due, r.now+s.timer.Interval)
	}
	merge(&o.tc, func(i *iface) Timer { return i.TC })
	merge(&o.mid, func(i *iface) Timer { return i.MID })
	merge(&o.hna, func(i *iface) Timer { return i.HNA })
	if added && len(o.advertised) > 0 {
		o.mid.trigger(r.now)
	}
}

// sendDue sends the messages and packets that are due, and returns when the
// next are. HELLOs go first: they make the link and the relay that a TC needs.
func (r *Router) sendDue() instant {
	if len(r.ifaces) == 0 || r.cfg.Passive {
		return never
	}
	for _, i := range r.ifaces {
		if r.now >= i.helloDue {
			r.sendHello(i)
		}
	}
	o := &r.origin
	if due, eager := r.fire(&o.tc); due {
		r.sendTC(eager)
	}
	if due, eager := r.fire(&o.mid); due {
		r.sendMID(eager)
	}
	if due, eager := r.fire(&o.hna); due {
		r.sendHNA(eager)
	}
	next := min(o.tc.due, o.mid.due, o.hna.due, r.nudge())
	for _, i := range r.ifaces {
		if r.now >= i.flushDue {
			r.flush(i)
		}
		next = min(next, i.helloDue, i.flushDue)
	}
	return next
}

// NextMessageSeq takes a message sequence number, for a message built elsewhere.
func (r *Router) NextMessageSeq() uint16 {
	r.origin.seq++
	return r.origin.seq
}

func (r *Router) newMessage(typ uint8, validity time.Duration, ttl uint8, body []byte) wire.Message {
	return wire.Message{
		Type: typ, Validity: wire.TimeOf(validity), Originator: r.self.addr,
		TTL: ttl, Seq: r.NextMessageSeq(), Body: body,
	}
}

func (r *Router) originate(typ uint8, validity time.Duration, ttl uint8, body []byte, eager bool) {
	m := r.newMessage(typ, validity, ttl, body)
	for _, i := range r.ifaces {
		r.enqueue(i, &m)
		if eager {
			i.flushDue = r.now
		}
	}
}

// floodRoom returns how many entries fit a flooded message's body after its header.
func (r *Router) floodRoom(header, entry int) int {
	mtu := narrowestMTU
	for _, i := range r.ifaces {
		mtu = min(mtu, i.MTU)
	}
	return max((r.bodyRoom(mtu)-header)/entry, 1)
}

// Flood originates a message. Type, Validity and Body are read. A body that no
// packet can hold is dropped, and counted as over the limit.
func (r *Router) Flood(now time.Time, msg Message) {
	r.begin(now)
	if len(r.ifaces) == 0 || r.cfg.Passive {
		return
	}
	r.body = append(r.body[:0], msg.Body...)
	r.body = append(r.body, make([]byte, -len(r.body)&3)...)
	if len(r.body) > r.bodyRoom(maxPacket) {
		r.counters.OverLimit++
		r.report(EventTableFull, LinkID{}, "message size")
		return
	}
	r.originate(msg.Type, msg.Validity, maxTTL, r.body, false)
	for _, i := range r.ifaces {
		r.hurry(i)
	}
}
