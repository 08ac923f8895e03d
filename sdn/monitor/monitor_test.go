package monitor

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

func tick(n int) time.Time { return epoch.Add(time.Duration(n) * MinInterval) }

func TestPacerFollowsThePapersRule(t *testing.T) {
	var p Pacer
	var reads []int
	var bytes uint64
	for n := range 60 {
		if n == 40 || n == 41 {
			bytes += 1e5
		}
		bytes += 100 // the router's own traffic
		if p.Due(tick(n), bytes) {
			reads = append(reads, n)
		}
	}
	// It doubles up to 5 s. The burst is read at once, and then it doubles from 0.5 s again.
	if want := []int{0, 1, 3, 7, 15, 25, 35, 40, 41, 42, 44, 48, 56}; !slices.Equal(reads, want) {
		t.Errorf("read at the ticks %v, want %v", reads, want)
	}
}

func TestPacerScalesToTheLinkAndTheRouter(t *testing.T) {
	for rate, want := range map[uint64]float64{1e5: minThreshold, 1e7: 1e5, 1e9: maxThreshold} {
		var p Pacer
		p.Due(tick(0), 0)
		p.Due(tick(2), rate/8)
		if p.Threshold() != want {
			t.Errorf("at %d bit/s the threshold is %g, want %g", rate, p.Threshold(), want)
		}
		p.Took(100 * time.Millisecond)
		if p.Due(tick(5), rate) || !p.Due(tick(6), 2*rate) {
			t.Error("a reading of 0.1 s is not followed by a rest of 2 s")
		}
	}
}

// Meters come, go and come again faster than reports can tell, and polls
// interfere. Once all is steady, the store must be right, and hold nothing else.
func TestStoreEndsUpRight(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var r Reporter
		var s Store
		live := map[api.Meter]uint64{} // bytes a tick
		for n := range 100 {
			for range 200 * min(max(40-n, 0), 1) {
				switch id := flowMeter(rng.IntN(400)); rng.IntN(4) {
				case 0:
					delete(live, id)
					r.End(id)
				case 1:
					s.Put(tick(n), router, r.Answer(tick(n), []api.Meter{id}))
				default:
					live[id] = 1e4 * rng.Uint64N(4)
				}
			}
			if n == 20 {
				r.Restart()
				s.Forget(router)
			}
			for id, bytes := range live {
				r.Add(id, bytes, 1)
			}
			r.Finish(tick(n), minThreshold)
			list := r.Report(tick(n))
			if len(list) > api.BatchSize || n > 90 && len(list) > 0 {
				t.Fatalf("seed %d: %d readings at tick %d", seed, len(list), n)
			}
			s.Put(tick(n), router, list)
		}
		wantStored(t, seed, &s, live)
	}
}

func wantStored(t *testing.T, seed uint64, s *Store, live map[api.Meter]uint64) {
	t.Helper()
	for id, bytes := range live {
		if got, want := float64(s.Rate(router, id)), float64(16*bytes); differ(got, want, tolerance, 1) {
			t.Fatalf("seed %d: %v has %g bit/s, and the store says %g", seed, id.Flow, want, got)
		}
	}
	for record := range s.All(router) {
		if _, ok := live[record.Meter]; !ok {
			t.Fatalf("seed %d: the store still has %v", seed, record.Flow)
		}
	}
}

func TestAFlowTooShortToBeReadHasItsFinalCount(t *testing.T) {
	var r Reporter
	var s Store
	removed, vanished := flowMeter(1), flowMeter(2)
	r.Add(removed, 700, 3)
	r.End(removed)
	r.Add(vanished, 700, 3)
	r.Sweep()
	r.Sweep()
	s.Put(epoch, router, r.Report(epoch))
	for _, id := range []api.Meter{removed, vanished} {
		if at, last, _ := s.Ended(id.Flow); at != router || last.Bytes != 700 || last.Packets != 3 {
			t.Errorf("got %+v at %v", last, at)
		}
	}
}

func TestAnIdleGatewayWithJitteryPathsStaysQuiet(t *testing.T) {
	const (
		paths, seconds = 500, 300
		headers        = 52 + 22 // IP and TCP, TLS
		// The limit is 150 bytes a second, of which keepalives and their acknowledgements take 66.
		budget = 150 - 66
	)
	rng := rand.New(rand.NewPCG(1, 0))
	var r Reporter
	var s Store
	sent := 0
	for n := range 2 * (20 + seconds) {
		r.Add(api.Meter{Link: router}, rng.Uint64N(400), 1)
		for id := api.PathID(1e7); id < 1e7+paths; id++ {
			r.Add(api.Meter{Path: id}, 0, 0)
			r.Probed(id, tick(n-3), time.Duration(1+rng.IntN(90))*time.Millisecond)
		}
		r.Finish(tick(n), minThreshold)
		list := r.Report(tick(n))
		if s.Put(tick(n), router, list); n >= 2*20 && len(list) > 0 {
			frame, _ := api.AppendMessage(nil, api.Message{Readings: &api.Readings{List: list}})
			sent += headers + len(frame)
		}
	}
	if sent == 0 || sent > budget*seconds || s.records != paths {
		t.Errorf("%d bytes a second, and %d paths have a round trip", sent/seconds, s.records)
	}
}

func TestStoreIsBounded(t *testing.T) {
	var s Store
	readings := make([]api.Reading, maxRecordsPerRouter+1)
	for i := range readings {
		readings[i] = api.Reading{Meter: flowMeter(i), Rate: 1}
	}
	if s.Put(epoch, router, readings); s.records != maxRecordsPerRouter {
		t.Errorf("one router has %d records", s.records)
	}
	for i := range byte(6) {
		s.Put(epoch, netip.AddrFrom4([4]byte{10, 1, 0, i}), readings)
	}
	if s.records != maxRecords {
		t.Errorf("all have %d records", s.records)
	}
	for i := range readings {
		readings[i].Final = true
	}
	s.Put(epoch, router, readings)
	_, _, oldest := s.Ended(readings[0].Flow)
	_, _, newest := s.Ended(readings[len(readings)-1].Flow)
	if oldest || !newest || len(s.endingOf) != maxEnded || s.records != maxRecords-maxRecordsPerRouter {
		t.Errorf("%d flows have ended, the oldest %v and the newest %v; %d records", len(s.endingOf), oldest, newest, s.records)
	}
	s.Put(epoch, router, []api.Reading{{}, {Meter: api.Meter{Path: 1, Link: router}}})
	if len(s.routers[router]) > 0 {
		t.Error("a meter that names nothing, or two things, was stored")
	}
}

func TestTheFinalCountIsThatOfTheRouterThatSawMost(t *testing.T) {
	ingress, transit := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	key, start := api.FlowKey{Src: ingress, Dst: transit}, time.Unix(1e9, 0)
	var s Store
	for _, c := range []struct {
		router      netip.Addr
		after       time.Duration
		bytes, want uint64
	}{
		{transit, 0, 5, 5},
		{ingress, 0, 900, 900},
		{transit, time.Second, 700, 900},
		{transit, time.Minute, 20, 20}, // a later flow between the same addresses
	} {
		s.Put(start.Add(c.after), c.router, []api.Reading{{Meter: api.Meter{Flow: key}, Bytes: c.bytes, Final: true}})
		if _, last, _ := s.Ended(key); last.Bytes != c.want {
			t.Errorf("after %+v it is %d", c, last.Bytes)
		}
	}
}
