//go:build bench

package bench

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/wire"
)

// A stream runs in ticks. Its timers are olsrd's defaults.
const (
	tick       = 50 * time.Millisecond
	helloTicks = 40
	tcTicks    = 100
	// holdTicks is how long a neighbour gathers messages, unless a packet fills first.
	holdTicks = 5

	maxPayload    = 1500 - 28
	maxEntries    = 150 // in one message
	hnaEvery      = 4   // one node in so many announces a network
	qualityWindow = 64  // packets that a router measures a link by
	// A measured quality keeps this much of its error from one TC to the next: 5 s of a 32 s window are new.
	qualityMemory = 1 - 5.0/32
	// worstQuality keeps every link above the 0.1 at which olsrd drops it.
	worstQuality = 0.15
)

// radio is one direction of a link, whose measured quality wanders about its true one.
type radio struct{ mean, now float64 }

func (r *radio) drift(rng *rand.Rand) {
	deviation := math.Sqrt(r.mean * (1 - r.mean) / qualityWindow * (1 - qualityMemory*qualityMemory))
	r.now = min(max(r.mean+qualityMemory*(r.now-r.mean)+deviation*rng.NormFloat64(), worstQuality), 1)
}

type adjacency struct {
	addr    netip.Addr
	in, out *radio
}

func (a adjacency) quality() wire.Quality {
	return wire.Quality{byte(a.in.now * 255), byte(a.out.now * 255)}
}

// speaker is a router that exists only in the stream.
type speaker struct {
	addr      netip.Addr
	links     []adjacency // sorted by address, as olsrd sends them
	hna       netip.Prefix
	seq, ansn uint16
	said      []wire.TCNeighbor
}

func (s *speaker) message(kind uint8, validity time.Duration, body []byte) wire.Message {
	s.seq++
	return wire.Message{Type: kind, Validity: wire.TimeOf(validity), Originator: s.addr, TTL: 250, Hops: 5, Seq: s.seq, Body: body}
}

func (s *speaker) tcs() (messages []wire.Message) {
	var all []wire.TCNeighbor
	for _, link := range s.links {
		all = append(all, wire.TCNeighbor{Addr: link.addr, Quality: link.quality()})
	}
	if !slices.Equal(all, s.said) {
		s.said, s.ansn = all, s.ansn+1
	}
	lower := wire.BorderOpen
	for start := 0; start < len(all); start += maxEntries {
		end, upper := min(start+maxEntries, len(all)), wire.BorderOpen
		if end < len(all) {
			upper = wire.BorderBetween(all[end-1].Addr, all[end].Addr)
		}
		tc := wire.TC{ANSN: s.ansn, Lower: lower, Upper: upper, Neighbors: all[start:end]}
		messages, lower = append(messages, s.message(wire.TypeLQTC, 300*time.Second, tc.Append(nil, true))), upper
	}
	return messages
}

func (s *speaker) hello() wire.Message {
	hello := wire.Hello{Interval: wire.TimeOf(helloTicks * tick), Willingness: 3}
	for _, link := range s.links {
		hello.Links = append(hello.Links, wire.HelloLink{Link: wire.LinkSymmetric, Neighbor: wire.NeighborSymmetric, Addr: link.addr, Quality: link.quality()})
	}
	m := s.message(wire.TypeLQHello, 20*time.Second, hello.Append(nil, true))
	m.TTL, m.Hops = 1, 0
	return m
}

// relay is a speaker next to the router under test. It passes on every message of the mesh.
type relay struct {
	*speaker
	conn   net.PacketConn
	packet wire.Packet
	size   int
	err    error
}

func (r *relay) queue(messages ...wire.Message) {
	for _, m := range messages {
		if wire.PacketHeaderSize+r.size+m.Size() > maxPayload {
			r.flush()
		}
		r.packet.Messages, r.size = append(r.packet.Messages, m), r.size+m.Size()
	}
}

func (r *relay) flush() {
	if r.size == 0 {
		return
	}
	r.packet.Seq++
	if _, err := r.conn.WriteTo(r.packet.Append(nil), &net.UDPAddr{IP: net.IPv4bcast, Port: labtest.OLSRPort}); err != nil {
		r.err = err
	}
	r.packet.Messages, r.size = r.packet.Messages[:0], 0
}

// stream plays a whole mesh to one router, through two neighbours. The same graph and seed give the same packets.
type stream struct {
	mu       sync.Mutex
	rng      *rand.Rand
	speakers []*speaker
	relays   [2]*relay
	// beacon is a leaf behind both relays. Its route follows the quality of lever, its link from the first.
	beacon netip.Addr
	lever  *radio
}

func newStream(g graph, seed uint64, listener netip.Addr, relayAddrs [2]netip.Addr) *stream {
	s := &stream{rng: rand.New(rand.NewPCG(seed, 2))}
	for i := range g.size + 1 {
		sp := &speaker{addr: netip.AddrFrom4([4]byte{10, 1, byte(i / 250), byte(i%250 + 1)})}
		if k := i / hnaEvery; i%hnaEvery == 0 {
			sp.hna = netip.PrefixFrom(netip.AddrFrom4([4]byte{172, byte(16 + k>>8), byte(k), 0}), 24)
		}
		s.speakers = append(s.speakers, sp)
	}
	for i, index := range ordinaryNodes(g) {
		s.speakers[index].addr = relayAddrs[i]
		s.relays[i] = &relay{speaker: s.speakers[index]}
	}
	for _, e := range g.edges {
		join(s.speakers[e.a], s.speakers[e.b], e.cost)
	}
	beacon := s.speakers[g.size]
	s.beacon, s.lever = beacon.addr, join(s.relays[0].speaker, beacon, 1)
	join(s.relays[1].speaker, beacon, 4)
	for _, r := range s.relays {
		join(r.speaker, &speaker{addr: listener}, 1)
	}
	for _, sp := range s.speakers {
		slices.SortFunc(sp.links, func(a, b adjacency) int { return a.addr.Compare(b.addr) })
	}
	return s
}

// ordinaryNodes picks two nodes that are neither leaves nor hubs.
func ordinaryNodes(g graph) []int {
	degree := make([]int, g.size)
	for _, e := range g.edges {
		degree[e.a]++
		degree[e.b]++
	}
	var picked []int
	for k := 0; k < g.size && len(picked) < 2; k++ {
		if i := (g.size/2 + k) % g.size; degree[i] >= 3 && degree[i] <= 10 {
			picked = append(picked, i)
		}
	}
	return picked
}

// join links two speakers, and returns the direction that b measures.
func join(a, b *speaker, cost float64) *radio {
	quality := max(1/math.Sqrt(max(cost, 1)), worstQuality)
	ab, ba := &radio{quality, quality}, &radio{quality, quality}
	a.links = append(a.links, adjacency{b.addr, ba, ab})
	b.links = append(b.links, adjacency{a.addr, ab, ba})
	return ab
}

// routes is how many routes the listener should end up with.
func (s *stream) routes() int { return len(s.speakers) + (len(s.speakers)+hnaEvery-1)/hnaEvery }

func (s *stream) play(ctx context.Context) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for now := 0; ; now++ {
		select {
		case <-ctx.Done():
			return errors.Join(s.relays[0].err, s.relays[1].err)
		case <-ticker.C:
			s.step(now)
		}
	}
}

func (s *stream) step(now int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var messages []wire.Message
	for i := now % tcTicks; i < len(s.speakers); i += tcTicks {
		sp := s.speakers[i]
		for _, link := range sp.links {
			if link.in != s.lever {
				link.in.drift(s.rng)
			}
		}
		messages = append(messages, sp.tcs()...)
		if sp.hna.IsValid() {
			hna := wire.HNA{Networks: []wire.Network{wire.NetworkOf(sp.hna)}}
			messages = append(messages, sp.message(wire.TypeHNA, 300*time.Second, hna.Append(nil)))
		}
	}
	for i, r := range s.relays {
		if now%helloTicks == 0 {
			r.queue(r.hello())
		}
		r.queue(messages...)
		if now%holdTicks == 2*i {
			r.flush()
		}
	}
}

// steerBeacon sends the one TC that moves the beacon's route to a relay, and returns when it left.
func (s *stream) steerBeacon(to int) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	// The second relay's link costs about 4, and this one then 1 or 6.7.
	s.lever.now = []float64{1, worstQuality}[to]
	r := s.relays[0]
	r.queue(r.tcs()...)
	sent := time.Now()
	r.flush()
	return sent
}

// startListener starts a contestant that hears the graph, and waits until it has every route.
func startListener(t *testing.T, c contestant, g graph, run int) (*lab.Node, *stream) {
	sc := mesh(c, 3, "r2-r1-r3")
	sc.Routers[1].Kind, sc.Routers[2].Kind = lab.None, lab.None
	l := labtest.Start(t, sc)
	nodes := l.Routers()
	s := newStream(g, uint64(run), nodes[0].Addr, [2]netip.Addr{nodes[1].Addr, nodes[2].Addr})
	for i, r := range s.relays {
		conn, err := nodes[i+1].ListenPacket("udp4", netip.AddrPortFrom(r.addr, labtest.OLSRPort).String())
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		r.conn = conn
	}
	done := make(chan error)
	go func() { done <- s.play(t.Context()) }()
	t.Cleanup(func() { must(t, <-done) })

	time.Sleep(override(warmUpOverride, settleTime))
	for deadline := time.Now().Add(labtest.Patience); ; time.Sleep(2 * time.Second) {
		routes, err := nodes[0].Routes()
		must(t, errors.Join(err, l.Crashed()))
		if len(routes) == s.routes() {
			return nodes[0], s
		}
		if time.Now().After(deadline) {
			t.Fatalf("%d routes in the kernel, want %d", len(routes), s.routes())
		}
	}
}
