package olsr

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// Receive reads a UDP payload. It keeps no reference to data.
func (r *Router) Receive(now time.Time, iface string, from netip.Addr, data []byte) {
	r.begin(now)
	in := r.iface(iface)
	from = from.Unmap().WithZone("")
	if in == nil || from.BitLen() != 8*int(r.family) || !isRouterAddr(from) {
		return
	}
	// Like olsrd, we act on the messages that come before a fault.
	fault := r.packet.Decode(r.family, data)
	if r.isOwn(from) {
		if r.cfg.Passive && from == in.Addr && fault == nil {
			r.overhear(in)
		} else if from == r.self.addr && fault == nil {
			r.contest()
		}
		return
	}
	r.counters.PacketsIn++
	r.counters.BytesIn += uint64(len(data))

	id := LinkID{Interface: in.Name, Remote: from}
	l := r.link(id)
	r.nodes.warm(r.packet.Messages)
	for i := range r.packet.Messages {
		m := &r.packet.Messages[i]
		if err := r.receiveMessage(in, id, &l, m); err != nil && fault == nil {
			fault = err
		}
	}
	if l != nil && len(r.packet.Messages) > 0 {
		r.heardPacket(l, r.packet.Seq)
	}
	if fault != nil {
		r.counters.Malformed++
		r.report(EventMalformed, id, fault.Error())
	}
}

// receiveMessage follows RFC 3626 section 3.4. A HELLO may create the link.
func (r *Router) receiveMessage(in *iface, id LinkID, l **link, m *wire.Message) (err error) {
	isHello := m.Type == wire.TypeHello || m.Type == wire.TypeLQHello
	switch {
	case !isRouterAddr(m.Originator):
		return fmt.Errorf("message of type %d comes from %v, which no router can be", m.Type, m.Originator)
	case m.TTL == 0:
	case m.Originator == r.self.addr:
		if isHello || r.fromTwin(m) {
			r.report(EventDuplicateAddress, id, m.Originator.String())
			r.contest()
		}
	case isHello && m.Type != r.helloType():
		r.report(EventMetricMismatch, id, "LinkQualityLevel differs")
	case isHello:
		if err = r.hello.Decode(r.family, r.linkQuality(), m.Body); err == nil {
			*l = r.receiveHello(in, id, m)
		}
	case *l != nil && (*l).symmetric(r.now):
		err = r.receiveFlooded(*l, m)
	}
	return err
}

// receiveFlooded processes a message once, and relays it once. Like olsrd's
// duplicate set, and unlike the RFC's, ours lets a copy from an MPR selector be
// relayed even if another neighbour's came first on that interface.
func (r *Router) receiveFlooded(l *link, m *wire.Message) error {
	n := r.findOrAddNode(m.Originator, nil)
	if n == nil {
		return nil
	}
	seen, first := r.findRecent(n, m.Seq)
	if first {
		news, err := r.process(n, m)
		if err != nil {
			seen.relayed = true
			return err
		}
		// A TC that the fisheye has shortened is a routine one.
		seen.news = news && int(m.TTL)+int(m.Hops) >= maxTTL
		if !n.heard {
			n.heard = true
			r.routerAppeared()
		}
	}
	if !seen.relayed && r.now < l.neighbor.selectorUntil {
		seen.relayed = true
		if m.Type != wire.TypeHNA || r.cutRefused(n, m) {
			r.relay(l.iface, m, seen.news || r.young())
		}
	}
	return nil
}

// process reports whether the message added or removed something, which the
// rest of the mesh should learn without delay.
func (r *Router) process(n *node, m *wire.Message) (news bool, err error) {
	switch m.Type {
	case r.tcType():
		if err = r.tc.Decode(r.family, r.linkQuality(), m.Body); err == nil {
			news = r.receiveTC(n, m)
		}
	case wire.TypeMID:
		if err = r.mid.Decode(r.family, m.Body); err == nil {
			news = r.receiveMID(n, m)
		}
	case wire.TypeHNA:
		if err = r.hna.Decode(r.family, m.Body); err == nil {
			news = r.receiveHNA(n, m)
		}
	default:
		r.out.Messages = append(r.out.Messages, Message{
			Type: m.Type, Originator: m.Originator, Validity: m.Validity.Duration(),
			Seq: m.Seq, Hops: m.Hops, Body: r.keep(m.Body),
		})
	}
	return news, err
}

// relay follows RFC 3626 section 3.4.1, and olsrd's interface modes. A cable is
// no hop to olsrd's fisheye: a spent message still crosses it, unchanged.
func (r *Router) relay(in *iface, m *wire.Message, urgent bool) {
	spent := m.TTL < 2 || int(m.Hops)+int(m.TTL) > maxTTL
	if !spent {
		m.TTL--
		m.Hops++
	}
	relayed := false
	for _, out := range r.ifaces {
		switch {
		case out.Mode == ModeSilent,
			out.Mode == ModeEther && out == in,
			out.Mode == ModeIsolated && in.Mode == ModeIsolated,
			out.Mode != ModeEther && spent:
			continue
		}
		relayed = true
		r.enqueue(out, m)
		if urgent {
			r.hurry(out)
		}
	}
	if relayed {
		r.counters.Relayed++
	}
}

func (r *Router) helloType() uint8 {
	if r.linkQuality() {
		return wire.TypeLQHello
	}
	return wire.TypeHello
}

func (r *Router) tcType() uint8 {
	if r.linkQuality() {
		return wire.TypeLQTC
	}
	return wire.TypeTC
}
