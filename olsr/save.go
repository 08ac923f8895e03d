package olsr

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// Saved state is a header, records, and a CRC-32 of all before it. Each record
// is an OLSR message, so the wire format and its checks serve here too.
//
//	header     version, address size, metric, 0
//	self       originator: our main address; sequence number: the last used;
//	           body: ANSN, and the number of TCs sent on schedule
//	interface  sequence number: the last packet's; body: its name, padded with zeros
//	link       originator: the neighbour's interface address; TTL: our LQ; hops: 1
//	           if it answers probes. It belongs to the interface before it, and
//	           is followed by the HELLO that the neighbour would send.
//
// TC, MID and HNA messages follow, each with the validity that is left.
const (
	stateVersion    = 1
	stateHeaderSize = 4

	recordSelf      = 253
	recordInterface = 254
	recordLink      = 255
)

// Save appends the state that lets a successor carry on unnoticed.
func (r *Router) Save(now time.Time, buf []byte) []byte {
	r.begin(now)
	start := len(buf)
	// Room for all but the links, since growing by steps would make much garbage.
	perMessage := r.family.HeaderSize() + 2*int(r.family)
	buf = slices.Grow(buf, 1024+(len(r.nodes.all)+r.routes.claimCount)*perMessage+r.edgeCount*r.family.EntrySize(true))
	buf = append(buf, stateVersion, byte(r.family), byte(r.cfg.Metric), 0)
	if r.self.addr.IsValid() {
		body := binary.BigEndian.AppendUint16(r.body[:0], r.origin.ansn)
		body = binary.BigEndian.AppendUint16(body, uint16(min(r.origin.periodic, fisheyeDelay)))
		buf = (&wire.Message{Type: recordSelf, Originator: r.self.addr, Seq: r.origin.seq, Body: body}).Append(buf)
		for _, i := range r.ifaces {
			buf = r.saveInterface(buf, i)
		}
		for _, n := range r.nodes.all {
			if n != r.self {
				buf = r.saveNode(buf, n)
			}
		}
	}
	return binary.BigEndian.AppendUint32(buf, crc32.ChecksumIEEE(buf[start:]))
}

func (r *Router) saveInterface(buf []byte, i *iface) []byte {
	name := append([]byte(i.Name), make([]byte, -len(i.Name)&3)...)
	buf = (&wire.Message{Type: recordInterface, Originator: i.Addr, Seq: i.packetSeq, Body: name}).Append(buf)
	for _, l := range r.links {
		if l.iface != i || !l.symmetric(r.now) || l.probing.dead {
			continue
		}
		record := wire.Message{Type: recordLink, Originator: l.id.Remote, TTL: l.lq}
		if l.probing.armed {
			record.Hops = 1
		}
		buf = r.saveMessage(record.Append(buf), r.helloType(), l.neighbor.node, l.symUntil, r.helloOf(l))
	}
	return buf
}

// helloOf returns the body of a HELLO that says what we know over l.
func (r *Router) helloOf(l *link) []byte {
	n := l.neighbor
	own := wire.HelloLink{
		Link: wire.LinkSymmetric, Neighbor: wire.NeighborSymmetric,
		Addr: l.iface.Addr, Quality: r.cfg.Metric.encode(l.nlq, l.lq),
	}
	if r.now < n.selectorUntil {
		own.Neighbor = wire.NeighborMPR
	}
	r.hello = wire.Hello{Interval: wire.TimeOf(l.interval), Willingness: n.willingness, Links: append(r.hello.Links[:0], own)}
	for _, t := range n.twoHop {
		r.hello.Links = append(r.hello.Links, wire.HelloLink{Neighbor: wire.NeighborSymmetric, Addr: t.addr, Quality: t.quality})
	}
	return r.hello.Append(r.body[:0], r.linkQuality())
}

func (r *Router) saveNode(buf []byte, n *node) []byte {
	if len(n.edges) > 0 {
		r.tc = wire.TC{ANSN: n.tc.ansn, Lower: wire.BorderOpen, Upper: wire.BorderOpen, Neighbors: r.tc.Neighbors[:0]}
		for i := range n.edges {
			e := &n.edges[i]
			r.tc.Neighbors = append(r.tc.Neighbors, wire.TCNeighbor{Addr: e.addr, Quality: r.cfg.Metric.encode(e.lq, e.nlq)})
		}
		buf = r.saveMessage(buf, r.tcType(), n, n.tc.expires, r.tc.Append(r.body[:0], r.linkQuality()))
	}
	for _, c := range n.claims[1:] {
		prefix := c.dest.prefix
		if c.kind == claimAlias {
			mid := wire.MID{Addrs: []netip.Addr{prefix.Addr()}}
			buf = r.saveMessage(buf, wire.TypeMID, n, c.expires, mid.Append(r.body[:0]))
			continue
		}
		hna := wire.HNA{Networks: []wire.Network{wire.NetworkOf(prefix)}}
		if c.kind == claimGateway {
			hna.Networks[0] = c.gateway.Network(prefix)
		}
		buf = r.saveMessage(buf, wire.TypeHNA, n, c.expires, hna.Append(r.body[:0]))
	}
	return buf
}

func (r *Router) saveMessage(buf []byte, typ uint8, n *node, expires instant, body []byte) []byte {
	r.body = body
	m := wire.Message{Type: typ, Validity: wire.TimeOf(expires - r.now), Originator: n.addr, Hops: n.tc.hops, Seq: n.tc.seq, Body: body}
	return m.Append(buf)
}
