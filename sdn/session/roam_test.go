package session

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/controller"
)

func TestRoamerMovesOnlyForALastingGain(t *testing.T) {
	const ms, never = int64(time.Millisecond), -1
	for name, c := range map[string]struct {
		roamer
		here   int64
		there  []int64 // in each round
		moveAt int
	}{
		"a new router takes the nearest at once": {roamer{}, 2, []int64{1}, 0},
		"a tie":                                  {roamer{}, 2, []int64{2, 2, 2, 2}, never},
		"one hop nearer":                         {roamer{settled: true}, 2, []int64{1, 1, 1, 1}, never},
		"two hops nearer":                        {roamer{settled: true}, 3, []int64{1, 1, 1}, 2},
		"two hops of many":                       {roamer{settled: true}, 12, []int64{10, 10, 10, 10}, never},
		"a restless link":                        {roamer{settled: true}, 4, []int64{1, 1, 4, 1, 1, 4, 1, 1, 1}, 8},
		"half the round trip":                    {roamer{by: ByRoundTrip, settled: true}, 40 * ms, []int64{20 * ms, 20 * ms, 20 * ms}, 2},
		"a tenth less":                           {roamer{by: ByRoundTrip}, 40 * ms, []int64{36 * ms, 36 * ms, 36 * ms, 36 * ms}, never},
		"half of next to nothing":                {roamer{by: ByRoundTrip}, 2 * ms, []int64{ms, ms, ms, ms}, never},
	} {
		there, got := netip.AddrPortFrom(far, 1), never
		for round, distance := range c.there {
			if to, move := c.choose(sighting{island: "a", distance: c.here}, []sighting{{there, "b", distance}}); move && to == there {
				got = round
				break
			}
		}
		if got != c.moveAt {
			t.Errorf("%s: moved in round %d, want %d", name, got, c.moveAt)
		}
	}
}

func TestIslandIsAsNearAsItsNearestMember(t *testing.T) {
	var r roamer
	seen := []sighting{{netip.AddrPortFrom(near, 1), "a", 1}, {netip.AddrPortFrom(far, 1), "b", 3}}
	for range 2 * roamRounds {
		if to, move := r.choose(sighting{island: "a", distance: 9}, seen); move {
			t.Fatalf("a far leader made the router move to %v", to)
		}
	}
}

// coast is a controller whose distance a test sets.
type coast struct {
	net.Listener
	addr  netip.AddrPort
	hops  atomic.Int64
	delay time.Duration
	// joins counts the sessions that it was asked for.
	joins atomic.Int64
}

func (m *mesh) newCoast(n byte, hops int64, delay time.Duration) *coast {
	c := &coast{delay: delay}
	c.hops.Store(hops)
	c.Listener, c.addr = m.listen(netip.AddrPortFrom(loopback(n), 0))
	id := m.load(pki.Controller, c.addr.Addr())
	cfg := controller.Config{Policy: gateway.RoundRobin, TrustsTopology: func(netip.Addr) bool { c.joins.Add(1); return false }}
	m.spawn(func(ctx context.Context) error { return controller.Serve(ctx, c, id, cfg, m.Log()) })
	return c
}

func (c *coast) Accept() (net.Conn, error) {
	conn, err := c.Listener.Accept()
	return slowConn{conn, c.delay}, err
}

type slowConn struct {
	net.Conn
	delay time.Duration
}

func (c slowConn) Write(data []byte) (int, error) {
	time.Sleep(c.delay)
	return c.Conn.Write(data)
}

// traveller is a router with routes to the coasts.
type traveller struct {
	*router
	coasts []*coast
}

func (m *mesh) newTraveller(by Measure, coasts ...*coast) traveller {
	r := traveller{m.newRouter(near), coasts}
	r.cfg.NearestBy, r.cfg.RoamAfter = by, 30*time.Millisecond
	m.spawn(func(ctx context.Context) error { return r.Run(ctx, r) })
	return r
}

func (r traveller) Snapshot(context.Context) (*olsr.Snapshot, error) {
	snap := &olsr.Snapshot{MainAddr: r.addr}
	for _, c := range r.coasts {
		snap.Routes = append(snap.Routes, olsr.Route{Dst: netip.PrefixFrom(c.addr.Addr(), 32), Hops: int(c.hops.Load())})
	}
	return snap, nil
}

// awaitJoin advertises a coast until it has had so many sessions.
func (r traveller) awaitJoin(c *coast, joins int64) {
	r.Helper()
	r.await("a session with "+c.addr.String(), func() bool {
		r.Flood(olsr.Message{Validity: time.Minute, Body: api.Advert{Controllers: []netip.AddrPort{c.addr}}.Marshal()})
		return c.joins.Load() >= joins && r.Mode() == api.Normal
	})
}

func TestRouterMovesWhenItRoams(t *testing.T) {
	m := newMesh(t)
	west, east := m.newCoast(20, 5, 0), m.newCoast(21, 1, 0)
	r := m.newTraveller(ByHops, west, east)
	r.awaitJoin(west, 1)
	r.awaitJoin(east, 1)
	joins := west.joins.Load()
	east.hops.Store(5)
	west.hops.Store(1)
	r.awaitJoin(west, joins+1)
}

func TestRouterMovesToAShorterRoundTrip(t *testing.T) {
	m := newMesh(t)
	slow, quick := m.newCoast(20, 1, 150*time.Millisecond), m.newCoast(21, 5, 0)
	r := m.newTraveller(ByRoundTrip, slow, quick)
	r.awaitJoin(slow, 1)
	r.awaitJoin(quick, 1)
}

func TestRelayCannotPassForANearController(t *testing.T) {
	m := newMesh(t)
	listener, relay := m.listen(netip.AddrPortFrom(loopback(66), 0))
	go func() {
		in, err := listener.Accept()
		if err != nil {
			return
		}
		defer in.Close()
		if out, err := net.Dial("tcp", m.controller.String()); err == nil {
			defer out.Close()
			go func() { _, _ = io.Copy(out, in) }()
			_, _ = io.Copy(in, out)
		}
	}()
	s := scout{
		finder: newFinder(Config{}, m.load(pki.Router, near).ClientConfig(api.ALPN), m.Log()),
		self:   near, surveys: map[netip.AddrPort]survey{},
	}
	if direct, relayed := s.survey(t.Context(), m.controller), s.survey(t.Context(), relay); !direct.ok || relayed.ok {
		t.Errorf("the controller gave %+v, and a relay to it %+v", direct, relayed)
	}
}
