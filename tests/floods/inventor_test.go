package floods_test

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/wire"
)

// inventor plays a neighbour that makes up routers. It runs in a node with no daemon.
type inventor struct {
	t            *testing.T
	conn         net.PacketConn
	self, victim netip.Addr
	packet       wire.Packet
	size         int
	seq          uint16
	invented     int
}

// invention returns the messages of the nth invented router.
type invention func(x *inventor, n int) []wire.Message

const (
	packetRoom = 1400
	branches   = 8
)

var perfect = wire.Quality{255, 255}

// inventedAddr is in 100.64.0.0/10.
func inventedAddr(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{100, 64 | byte(n>>16), byte(n >> 8), byte(n)})
}

func newInventor(t *testing.T, at, victim *lab.Node) *inventor {
	conn, err := at.ListenPacket("udp4", ":698")
	labtest.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return &inventor{t: t, conn: conn, self: at.Addr, victim: victim.Addr}
}

func (x *inventor) message(typ uint8, origin netip.Addr, body []byte) wire.Message {
	x.seq++
	return wire.Message{Type: typ, Validity: wire.TimeOf(time.Hour), Originator: origin, TTL: 255, Seq: x.seq, Body: body}
}

func (x *inventor) hello(origin netip.Addr) wire.Message {
	hello := wire.Hello{Interval: wire.TimeOf(time.Minute), Willingness: 3, Links: []wire.HelloLink{
		{Link: wire.LinkSymmetric, Neighbor: wire.NeighborMPR, Addr: x.victim, Quality: perfect},
	}}
	return x.message(wire.TypeLQHello, origin, hello.Append(nil, true))
}

func (x *inventor) tc(origin netip.Addr, links ...netip.Addr) wire.Message {
	tc := wire.TC{ANSN: 1, Lower: wire.BorderOpen, Upper: wire.BorderOpen}
	for _, to := range links {
		tc.Neighbors = append(tc.Neighbors, wire.TCNeighbor{Addr: to, Quality: perfect})
	}
	return x.message(wire.TypeLQTC, origin, tc.Append(nil, true))
}

func (x *inventor) hna(origin netip.Addr, networks ...netip.Prefix) wire.Message {
	var hna wire.HNA
	for _, network := range networks {
		hna.Networks = append(hna.Networks, wire.NetworkOf(network))
	}
	return x.message(wire.TypeHNA, origin, hna.Append(nil))
}

// strangers claim a link that nobody confirms.
func strangers(x *inventor, n int) []wire.Message {
	return []wire.Message{x.tc(inventedAddr(n), x.self)}
}

// renames are HELLOs, each under another main address.
func renames(x *inventor, n int) []wire.Message { return []wire.Message{x.hello(inventedAddr(n))} }

// tree is the costly kind. Its routers hang below the inventor and confirm each
// other's links, so each gets a route, and so does each of its networks.
func tree(x *inventor, n int) []wire.Message {
	links := []netip.Addr{x.self}
	if n > 0 {
		links[0] = inventedAddr((n - 1) / branches)
	}
	var networks []netip.Prefix
	for i := range branches {
		links = append(links, inventedAddr(branches*n+i+1), inventedAddr(n+i+1))
		networks = append(networks, netip.PrefixFrom(inventedAddr(1<<21|branches*n+i), 32))
	}
	return []wire.Message{x.tc(inventedAddr(n), links...), x.hna(inventedAddr(n), networks...)}
}

// greet makes the inventor a neighbour with a route, once it has been called a few times.
func (x *inventor) greet() {
	x.send(x.hello(x.self), x.tc(x.self, x.victim, inventedAddr(0)))
	x.flush()
}

func (x *inventor) invent(kind invention, count int) {
	for range count {
		x.send(kind(x, x.invented)...)
		x.invented++
	}
	x.greet()
}

func (x *inventor) send(messages ...wire.Message) {
	for _, m := range messages {
		if x.size+m.Size() > packetRoom {
			x.flush()
		}
		x.packet.Messages, x.size = append(x.packet.Messages, m), x.size+m.Size()
	}
}

func (x *inventor) flush() {
	x.packet.Seq++
	_, err := x.conn.WriteTo(x.packet.Append(nil), net.UDPAddrFromAddrPort(netip.AddrPortFrom(x.victim, labtest.OLSRPort)))
	labtest.Must(x.t, err)
	x.packet.Messages, x.size = x.packet.Messages[:0], 0
}
