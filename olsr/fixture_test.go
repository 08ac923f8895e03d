package olsr

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// fixture is one router, with made-up neighbours that have chosen it as MPR.
type fixture struct {
	*Router
	clock time.Time
	seq   uint16
}

func routerAddr(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
}

// newFixture returns router 1, with routers 2 and up as its neighbours.
func newFixture(cfg Config, neighbors int) *fixture {
	f := newColdFixture(cfg)
	for range 40 {
		for n := range neighbors {
			f.greet(2+n, time.Hour)
		}
		f.run(time.Second)
	}
	return f
}

func newColdFixture(cfg Config) *fixture {
	f := &fixture{clock: time.Unix(1_000_000_000, 0)}
	f.Router = New(f.clock, cfg, rand.New(rand.NewPCG(1, 1)))
	f.SetInterfaces(f.clock, []Interface{DefaultInterface("mesh0", routerAddr(1))})
	return f
}

// run returns the messages sent in that time.
func (f *fixture) run(d time.Duration) (sent []wire.Message) {
	for end := f.clock.Add(d); ; {
		out := f.Advance(f.clock)
		for _, p := range out.Send {
			var packet wire.Packet
			if err := packet.Decode(f.family, append([]byte(nil), p.Data...)); err != nil {
				panic(err)
			}
			sent = append(sent, packet.Messages...)
		}
		if out.Wake.After(end) {
			f.clock = end
			return sent
		}
		f.clock = out.Wake
	}
}

// deliver sends messages from a neighbour. The leap in packet numbers keeps the link's quality out of it.
func (f *fixture) deliver(from int, messages ...wire.Message) {
	f.seq += 1000
	packet := wire.Packet{Seq: f.seq, Messages: messages}
	f.Receive(f.clock, "mesh0", routerAddr(from), packet.Append(nil))
}

func (f *fixture) message(typ uint8, origin int, body []byte) wire.Message {
	f.seq++
	return wire.Message{Type: typ, Validity: wire.TimeOf(time.Hour), Originator: routerAddr(origin), TTL: 200, Seq: f.seq, Body: body}
}

func entry(router int, link wire.LinkType, neighbor wire.NeighborType) wire.HelloLink {
	return wire.HelloLink{Link: link, Neighbor: neighbor, Addr: routerAddr(router), Quality: wire.Quality{255, 255}}
}

func (f *fixture) helloFrom(origin int, links ...wire.HelloLink) wire.Message {
	return f.helloEach(time.Hour, origin, links...)
}

func (f *fixture) helloEach(interval time.Duration, origin int, links ...wire.HelloLink) wire.Message {
	hello := wire.Hello{Interval: wire.TimeOf(interval), Willingness: 3, Links: links}
	return f.message(f.helloType(), origin, hello.Append(nil, f.linkQuality()))
}

func (f *fixture) greet(from int, interval time.Duration) {
	f.deliver(from, f.helloEach(interval, from, entry(1, wire.LinkSymmetric, wire.NeighborMPR)))
}

// advertise returns a whole TC that lists routers at their link qualities.
func (f *fixture) advertise(origin int, ansn uint16, links map[int]uint8) wire.Message {
	tc := wire.TC{ANSN: ansn, Lower: wire.BorderOpen, Upper: wire.BorderOpen}
	for to, lq := range links {
		tc.Neighbors = append(tc.Neighbors, wire.TCNeighbor{Addr: routerAddr(to), Quality: wire.Quality{lq, 255}})
	}
	return f.message(wire.TypeLQTC, origin, tc.Append(nil, true))
}

func (f *fixture) announce(origin int, networks ...string) wire.Message {
	var hna wire.HNA
	for _, n := range networks {
		hna.Networks = append(hna.Networks, wire.NetworkOf(netip.MustParsePrefix(n)))
	}
	return f.message(wire.TypeHNA, origin, hna.Append(nil))
}

func (f *fixture) routesTo(n int) bool {
	f.run(0)
	d := f.routes.dests[hostPrefix(routerAddr(n))]
	return d != nil && d.via != nil
}
