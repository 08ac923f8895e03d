package controller

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// traffic adds packets to a world. They follow what the model agents hold, and
// between them shortest routes that are worked out here, not by package path.
type traffic struct {
	*world
	streams []*stream
	// deaf routers drop tunnel packets, as a firewall may.
	deaf map[netip.Addr]bool
	// narrow limits what paths through a router deliver, in bit/s.
	narrow   map[netip.Addr]uint64
	costs    map[hop]uint64
	routed   int // the edits that costs reflect
	read     map[netip.Addr]map[api.Meter]uint64
	verdicts map[api.PathID]bool
}

type stream struct {
	key      api.FlowKey
	from, to netip.Addr
	rate     uint64
	internet bool // from or to is its gateway
}

const mbit = 1e6

// newTraffic turns balancing on, with links of 10 Mbit/s.
func newTraffic(w *world) *traffic {
	w.cfg.Balance = &Balance{Threshold: 0.8, LinkRate: 10 * mbit}
	return &traffic{
		world: w, deaf: map[netip.Addr]bool{}, narrow: map[netip.Addr]uint64{},
		read: map[netip.Addr]map[api.Meter]uint64{}, verdicts: map[api.PathID]bool{},
	}
}

func (t *traffic) send(from, to int, rate uint64) *stream {
	key := t.question(from).Key
	key.Dst = clientsOf(to).Addr().Next()
	t.streams = append(t.streams, &stream{key: key, from: addr(from), to: addr(to), rate: rate})
	return t.streams[len(t.streams)-1]
}

// download opens an Internet flow, and returns its replies.
func (t *traffic) download(router, gateway int, rate uint64) *stream {
	key := t.open(router, gateway).Key
	t.streams = append(t.streams, &stream{key.Reverse(), addr(gateway), addr(router), rate, true})
	return t.streams[len(t.streams)-1]
}

// reroute is OLSR converging, by Floyd and Warshall.
func (t *traffic) reroute() {
	if t.routed == t.edits {
		return
	}
	t.routed = t.edits
	all := sortedAddrs(t.mesh)
	const none = 1 << 40
	cost := make([][]uint64, len(all))
	for i, a := range all {
		cost[i] = slices.Repeat([]uint64{none}, len(all))
		cost[i][i] = 0
		for _, l := range t.mesh[a].Links {
			cost[i][slices.Index(all, l.To)] = uint64(l.Cost)
		}
	}
	for via := range all {
		for i := range all {
			for j := range all {
				cost[i][j] = min(cost[i][j], cost[i][via]+cost[via][j])
			}
		}
	}
	t.costs = map[hop]uint64{}
	for i := range all {
		for j := range all {
			if cost[i][j] < none {
				t.costs[hop{all[i], all[j]}] = cost[i][j]
			}
		}
	}
}

func (t *traffic) reaches(from, to netip.Addr) bool {
	_, ok := t.costs[hop{from, to}]
	return ok
}

func (t *traffic) nextHops(at, to netip.Addr) (next []netip.Addr) {
	for _, l := range t.mesh[at].Links {
		if uint64(l.Cost)+t.costs[hop{l.To, to}] == t.costs[hop{at, to}] {
			next = append(next, l.To)
		}
	}
	return next
}

func (t *traffic) sdn(at netip.Addr) *modelAgent {
	if i := slices.IndexFunc(t.agents, func(a *modelAgent) bool { return a.addr == at }); i >= 0 {
		return t.agents[i]
	}
	return nil
}

// pathAt returns the path that a router puts a stream on, if any.
func (t *traffic) pathAt(at netip.Addr, s *stream) (p api.Path) {
	a := t.sdn(at)
	if a == nil {
		return p
	}
	if reply, ok := a.replies[s.key]; ok {
		return a.paths[reply.Path]
	}
	return a.paths[a.flows[s.key].Path]
}

// broken says why a packet would not come through a path.
func (t *traffic) broken(p api.Path) error {
	for _, hop := range p.Hops[1:] {
		if !t.reaches(p.Entry(), hop) || t.deaf[hop] || !slices.Equal(t.sdn(hop).paths[p.ID].Hops, p.Hops) {
			return fmt.Errorf("%v drops what is on %v", hop, p)
		}
	}
	return nil
}

// follow tries every way of breaking ties.
func (t *traffic) follow(s *stream, at netip.Addr, trail []netip.Addr) error {
	if slices.Contains(trail, at) {
		return fmt.Errorf("it loops: %v, %v", trail, at)
	}
	trail = append(trail, at)
	if p := t.pathAt(at, s); p.ID != 0 && at != s.to {
		if err := t.broken(p); err != nil {
			return err
		}
		at = p.Exit()
	}
	for _, next := range t.nextHops(at, s.to) {
		if err := t.follow(s, next, trail); err != nil {
			return err
		}
	}
	return nil
}

func (t *traffic) checkDelivery() {
	t.Helper()
	for _, s := range t.streams {
		if !t.reaches(s.from, s.to) {
			continue
		}
		if err := t.follow(s, s.from, nil); err != nil {
			t.Fatalf("OLSR would deliver %v from %v to %v, but %v", s.key, s.from, s.to, err)
		}
	}
}

// count sends a stream along one of its ways, and adds it to the meters there.
func (t *traffic) count(s *stream, meters map[netip.Addr]map[api.Meter]uint64) {
	rate := s.rate
	for at, ttl := s.from, 32; at != s.to && t.reaches(at, s.to) && ttl > 0; ttl-- {
		if a := t.sdn(at); a != nil && a.connected && a.first == nil {
			_, known := a.flows[s.key]
			if _, isReply := a.replies[s.key]; !known && !isReply {
				a.flows[s.key] = api.Flow{Key: s.key}
				a.say(api.Message{Report: &api.Report{Flows: []api.Flow{{Key: s.key}}}})
			}
			meters[at][api.Meter{Flow: s.key}] += rate
		}
		if p := t.pathAt(at, s); p.ID != 0 {
			meters[at][api.Meter{Path: p.ID}] += rate
			for _, hop := range p.Hops {
				if limit, ok := t.narrow[hop]; ok {
					rate = min(rate, limit)
				}
			}
			at = p.Exit()
			meters[at][api.Meter{Path: p.ID, In: true}] += rate
		}
		if next := t.nextHops(at, s.to); next != nil {
			at = slices.MinFunc(next, netip.Addr.Compare)
		}
	}
}

// observe has each agent report its counters and its probes.
func (t *traffic) observe() {
	meters := map[netip.Addr]map[api.Meter]uint64{}
	for _, a := range t.agents {
		meters[a.addr] = map[api.Meter]uint64{}
	}
	for _, s := range t.streams {
		t.count(s, meters)
	}
	for _, a := range t.agents {
		var list []api.Reading
		for m := range t.read[a.addr] {
			list = append(list, api.Reading{Meter: m})
		}
		for m, rate := range meters[a.addr] {
			list = append(list, api.Reading{Meter: m, Rate: rate})
		}
		if list != nil {
			a.say(api.Message{Readings: &api.Readings{List: list}})
		}
		t.probe(a)
	}
	t.read = meters
}

func (t *traffic) probe(a *modelAgent) {
	var r api.Report
	for _, id := range slices.Sorted(maps.Keys(a.paths)) {
		if a.paths[id].Entry() != a.addr {
			continue
		}
		answers := t.broken(a.paths[id]) == nil
		if said, ok := t.verdicts[id]; ok && said == answers {
			continue
		}
		if t.verdicts[id] = answers; answers {
			r.Answering = append(r.Answering, id)
		} else {
			r.Silent = append(r.Silent, id)
		}
	}
	if len(r.Answering)+len(r.Silent) > 0 {
		a.say(api.Message{Report: &r})
	}
}

// flow lets time pass. A round is decided a second after its readings were taken.
func (t *traffic) flow(d time.Duration) {
	t.reroute()
	for range d / time.Second {
		t.observe()
		t.drain()
		t.decide()
		t.run(time.Second)
	}
}

func (w *world) decide() {
	if round := w.round; round != nil {
		w.round = nil
		round.Run()
		w.core.Balanced(w.now, round)
		w.advance()
	}
}

// diamond has OLSR's route 1-2-3-4 and a longer one, 1-5-6-7-4. Only 1, 4 and 6 are SDN routers.
func diamond(tb testing.TB) *traffic {
	t := newTraffic(newWorld(tb, 1, [][2]int{{1, 2}, {2, 3}, {3, 4}, {1, 5}, {5, 6}, {6, 7}, {7, 4}}...))
	t.upgrade(1, 4, 6)
	t.makeGateways(4)
	t.start()
	t.afterEach = func() {
		t.checkNoBlackHole()
		t.checkDelivery()
	}
	return t
}

// wantPath takes no hops for OLSR's route.
func (t *traffic) wantPath(s *stream, hops ...int) {
	t.Helper()
	var got []int
	for _, hop := range t.pathAt(s.from, s).Hops {
		got = append(got, number(hop))
	}
	if !slices.Equal(got, hops) {
		t.Fatalf("the flow of %d bit/s goes by %v, want %v", s.rate, got, hops)
	}
}
