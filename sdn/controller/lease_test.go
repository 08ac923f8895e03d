package controller

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

// tenant leases flows in a diamond of 10 Mbit/s links, and does the desk's work on the virtual clock.
type tenant struct{ admin }

var shortWay, longWay = []int{1, 2, 3, 4}, []int{1, 5, 6, 7, 4}

func newTenant(t *testing.T) tenant {
	w := diamond(t)
	w.cfg.Balance.Threshold = 100 // nothing moves but by a lease
	w.start()
	return tenant{admin{w, store.Memory()}}
}

func (w tenant) write(change func(*store.Tx)) {
	if err := w.store.Update(w.Context(), func(tx *store.Tx) error { change(tx); return nil }); err != nil {
		w.Fatal(err)
	}
	w.core.takeStored(w.now, w.store.Content())
	w.advance()
}

// lease is for a connection, or with no stream for a new one from 1 to 4.
func (w tenant) lease(s *stream, q api.LeaseRequest) (id string, err error) {
	if s == nil {
		s = w.send(1, 4, 0)
		w.streams = w.streams[:len(w.streams)-1]
	}
	q.Src, q.Dst, q.Proto, q.SrcPort, q.DstPort = s.key.Src, s.key.Dst, "tcp", s.key.SrcPort, s.key.DstPort
	if s.key.Proto == 0 {
		q.Proto = ""
	}
	r, err := lease.New(fmt.Sprint(s.key), "app", q, w.now)
	if err != nil {
		return "", err
	}
	way, err := w.core.wayOf(&leased{Record: r})
	if err != nil {
		return "", err
	}
	if r.Hops, err = w.core.survey(w.now).place(way); err == nil {
		w.write(func(tx *store.Tx) { lease.Table.Put(tx, r.ID, r) })
	}
	return r.ID, err
}

func (w tenant) mustLease(s *stream, q api.LeaseRequest) string {
	w.Helper()
	id, err := w.lease(s, q)
	if err != nil {
		w.Fatal(err)
	}
	return id
}

func (w tenant) pass(d time.Duration) {
	for range d / time.Second {
		w.flow(time.Second)
		if s := w.core.reviewLeases(w.now); s != nil {
			r := s.review()
			w.core.reviewed(r)
			w.write(func(tx *store.Tx) { r.save(tx, w.now) })
		}
	}
}

func (w tenant) want(id string, state api.LeaseState, routers []int) api.Lease {
	w.Helper()
	got := api.Lease{State: api.Ended}
	if i := slices.IndexFunc(w.core.leasing.shown, func(l api.Lease) bool { return l.ID == id }); i >= 0 {
		got = w.core.leasing.shown[i]
	}
	if got.State != state || !slices.EqualFunc(got.Path, routers, func(a netip.Addr, n int) bool { return a == addr(n) }) {
		w.Fatalf("the lease is %s (%s) by %v, want %s by %v", got.State, got.Reason, got.Path, state, routers)
	}
	return got
}

func (w tenant) wantPriority(s *stream, want api.Priority) {
	w.Helper()
	if got := w.core.prioritiesInForce().Of(s.key); got != want {
		w.Fatalf("the priority is %s, want %s", got, want)
	}
}

var aside = api.LeaseRequest{Kind: "video", Routing: "fewest-intersections"}

func TestALeaseSteersAndRanksOnlyInItsTime(t *testing.T) {
	w := newTenant(t)
	other, own := w.send(1, 4, 5*mbit), w.send(1, 4, mbit)
	w.pass(2 * time.Second)
	q := aside
	q.Start, q.DurationSeconds = w.now.Add(20*time.Second), 30
	id := w.mustLease(own, q)
	w.pass(19 * time.Second)
	w.want(id, api.Scheduled, longWay)
	w.wantPath(own)
	w.wantPriority(own, api.Ordinary)

	w.pass(time.Second)
	for range 28 {
		w.wantPath(own, 1, 6, 4)
		w.wantPath(other)
		w.wantPriority(own, api.High)
		w.wantPriority(other, api.Ordinary)
		w.pass(time.Second)
		w.want(id, api.Active, longWay)
	}
	w.pass(2 * time.Second)
	w.want(id, api.Ended, nil)
	w.wantPath(own)
	w.wantPriority(own, api.Ordinary)
	if w.pass(20 * time.Second); len(w.agent(6).paths) != 2 || len(w.core.leasing.flows)+len(w.core.leasing.held) > 0 {
		t.Errorf("the lease has left something behind:\n%s", w.dump())
	}
}

func TestTheNarrowerLeaseWins(t *testing.T) {
	w := newTenant(t)
	exception, rest := w.send(1, 4, mbit), w.send(1, 4, mbit)
	w.mustLease(&stream{key: api.FlowKey{Src: rest.key.Src, Dst: rest.key.Dst}}, api.LeaseRequest{Kind: "bulk"})
	w.mustLease(exception, api.LeaseRequest{Routing: "fewest-intersections"})
	w.pass(3 * time.Second)
	w.wantPriority(rest, api.Low)
	w.wantPath(rest)
	w.wantPriority(exception, api.Ordinary)
	w.wantPath(exception, 1, 6, 4)
}

func BenchmarkFollowAllLeases(b *testing.B) {
	w := tenant{admin{diamond(b), store.Memory()}}
	w.afterEach = nil
	for range api.MaxLeases {
		w.mustLease(w.send(1, 4, 1000), api.LeaseRequest{Rate: 1000, Priority: "high", Routing: "fewest-intersections"})
	}
	w.pass(3 * time.Second)
	for b.Loop() {
		w.core.followLeases(w.now)
	}
}

func TestTrafficIsNotInTheWayOfItsOwnLease(t *testing.T) {
	for _, routing := range []string{"fewest-intersections", "minimum-load", "capacity"} {
		w := newTenant(t)
		own := w.send(1, 4, 6*mbit)
		w.pass(2 * time.Second)
		id := w.mustLease(own, api.LeaseRequest{Routing: routing})
		for range 25 {
			w.pass(time.Second)
			w.want(id, api.Active, shortWay)
		}
	}
}

func TestOnlyReservationsKeepALeaseOut(t *testing.T) {
	w := newTenant(t)
	w.send(1, 4, 10*mbit)
	w.pass(2 * time.Second)
	w.mustLease(nil, api.LeaseRequest{Rate: 5 * mbit, DurationSeconds: 60})
	w.mustLease(nil, api.LeaseRequest{Rate: 5 * mbit, Start: w.now.Add(time.Minute)})
	_, err := w.lease(nil, api.LeaseRequest{Rate: 3*mbit + 1})
	refusal, _ := errors.AsType[*rest.Error](err)
	if refusal == nil || *refusal.Bottleneck != (rest.Bottleneck{From: addr(1), To: addr(2), Free: 3 * mbit}) {
		t.Fatalf("got %+v", refusal)
	}
	w.want(w.mustLease(nil, api.LeaseRequest{Rate: 3 * mbit}), api.Active, shortWay)
	w.want(w.mustLease(nil, api.LeaseRequest{Rate: 3 * mbit, Routing: "minimum-load"}), api.Pending, longWay)
}

func TestALeaseOutlastsItsPathAndTheController(t *testing.T) {
	w := newTenant(t)
	w.send(1, 4, 5*mbit)
	own := w.send(1, 4, mbit)
	w.pass(2 * time.Second)
	id := w.mustLease(own, aside)
	w.pass(3 * time.Second)

	w.restart()
	w.core.takeStored(w.now, w.store.Content())
	w.connect(w.agent(1))
	w.pass(10 * time.Second)
	w.want(id, api.Degraded, shortWay)
	if r, _ := lease.Table.Get(w.store.Content(), id); len(r.Hops) != 3 {
		t.Fatalf("the lease has not waited for its routers: %v", r.Hops)
	}
	w.connect(w.agent(4))
	w.connect(w.agent(6))
	clear(w.verdicts)
	w.pass(3 * time.Second)
	w.want(id, api.Active, longWay)
	w.wantPath(own, 1, 6, 4)
	w.wantPriority(own, api.High)

	w.deaf[addr(6)], w.afterEach = true, nil
	w.pass(time.Second)
	w.wantPath(own)
	w.want(id, api.Degraded, shortWay)
	w.pass(5 * time.Second)
	w.want(id, api.Active, shortWay)
	clear(w.deaf)
	w.pass(shunTime + 2*reviewInterval)
	w.want(id, api.Active, longWay)
	w.wantPath(own, 1, 6, 4)
}

func TestALeaseWithNoPolicyFollowsTheMeshs(t *testing.T) {
	w := newTenant(t)
	plain, fixed := w.send(1, 4, mbit), w.send(1, 4, mbit)
	id := w.mustLease(plain, api.LeaseRequest{})
	w.mustLease(fixed, api.LeaseRequest{Routing: "olsr"})
	w.set(policy.LinkCost, shunRouter2)
	w.pass(4 * time.Second)
	w.want(id, api.Active, longWay)
	w.wantPath(plain, 1, 6, 4)
	w.wantPath(fixed)
	w.set(policy.LinkCost, "")
	w.pass(2 * time.Second)
	w.wantPath(plain)
}

func TestALeaseSaysWhenItsLinkHasShrunk(t *testing.T) {
	w := newTenant(t)
	id := w.mustLease(nil, api.LeaseRequest{Rate: 7 * mbit})
	w.link(2, 3, 1800)
	w.feed()
	w.pass(reviewInterval + time.Second)
	w.want(id, api.Degraded, shortWay)
}

func TestADownloadIsLeasedAtItsGateway(t *testing.T) {
	w := newTenant(t)
	w.agent(4).capacity = 5 * mbit
	w.start()
	big, small := w.download(1, 4, 3*mbit), w.download(1, 4, mbit)
	w.pass(2 * time.Second)
	id := w.mustLease(small, aside)
	w.pass(10 * time.Second)
	w.want(id, api.Active, []int{4, 7, 6, 5, 1})
	w.wantPath(small, 4, 6, 1)
	w.wantPath(big, 4, 1)
	const want = "the uplink of 10.0.0.4: it has 2 Mbit/s left"
	if _, err := w.lease(big, api.LeaseRequest{Rate: 3 * mbit}); !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestAnApplicationThatSendsMoreThanItsQuotaLosesItsPriority(t *testing.T) {
	w := newTenant(t)
	own := w.send(1, 4, 5*mbit)
	id := w.mustLease(own, api.LeaseRequest{Kind: "voice"})
	for _, step := range []struct {
		rate     uint64
		time     time.Duration
		state    api.LeaseState
		priority api.Priority
	}{
		{5 * mbit, 20 * time.Second, api.Active, api.Realtime},
		{9 * mbit, 3 * time.Second, api.Active, api.Realtime},
		{9 * mbit, time.Minute, api.Degraded, api.Ordinary},
		{mbit, 20 * time.Second, api.Degraded, api.Ordinary},
		{mbit, 15 * time.Second, api.Active, api.Realtime},
	} {
		own.rate = step.rate
		w.pass(step.time)
		w.want(id, step.state, shortWay)
		w.wantPriority(own, step.priority)
	}
}

func TestAStreamCountsTowardsItsOwnersQuota(t *testing.T) {
	w := newTenant(t)
	r, err := lease.New("stream", "app", api.LeaseRequest{Src: hostAt(1), Dst: group, Receivers: []netip.Addr{hostAt(4)}, Kind: "video"}, w.now)
	if err != nil {
		t.Fatal(err)
	}
	w.write(func(tx *store.Tx) { lease.Table.Put(tx, r.ID, r) })
	for _, step := range []struct {
		rate     uint64
		priority api.Priority
	}{{5 * mbit, api.High}, {9 * mbit, api.Ordinary}, {mbit, api.High}} {
		w.agent(1).say(api.Message{Readings: &api.Readings{List: []api.Reading{{Meter: api.Meter{Flow: r.Key()}, Rate: step.rate}}}})
		w.pass(demotionTime + 2*time.Second)
		w.wantPriority(&stream{key: r.Key()}, step.priority)
	}
}

func TestEveryKindOfLeaseGoesAroundAvoidedRouters(t *testing.T) {
	back := []int{4, 7, 6, 5, 1}
	for _, routing := range path.Routings() {
		w := newTenant(t)
		w.cfg.Avoid = []netip.Addr{addr(3)}
		w.start()
		q := api.LeaseRequest{Rate: mbit, Routing: string(routing)}
		inside, download := w.send(1, 4, mbit), w.download(1, 4, mbit)
		first, second := w.mustLease(inside, q), w.mustLease(download, q)
		unused := w.mustLease(&stream{key: w.question(1).Key}, q)
		w.pass(2 * reviewInterval)
		w.want(first, api.Active, longWay)
		w.wantPath(inside, 1, 6, 4)
		w.want(second, api.Active, back)
		w.wantPath(download, 4, 6, 1)
		w.want(unused, api.Active, longWay)
	}
}

func TestALeaseKeepsToOLSRWhereNoWayGoesAround(t *testing.T) {
	for _, avoid := range [][]netip.Addr{{addr(3), addr(7)}, {addr(1), addr(4)}} {
		w := newTenant(t)
		w.cfg.Avoid = avoid
		w.start()
		id := w.mustLease(w.send(1, 4, mbit), api.LeaseRequest{Rate: mbit})
		w.pass(2 * reviewInterval)
		w.want(id, api.Active, shortWay)
	}
}

func TestAStreamReservesTheDetourThatItTakes(t *testing.T) {
	w := newTenant(t)
	w.cfg.Avoid = []netip.Addr{addr(3)}
	w.start()
	r, err := lease.New("stream", "app", api.LeaseRequest{Src: hostAt(1), Dst: group, Receivers: []netip.Addr{hostAt(4)}, Rate: 5 * mbit}, w.now)
	if err != nil {
		t.Fatal(err)
	}
	w.write(func(tx *store.Tx) { lease.Table.Put(tx, r.ID, r) })
	w.pass(3 * time.Second)
	if got := w.want(r.ID, api.Active, nil).Tree; len(got) != 1 || !slices.Contains(got[0], addr(6)) {
		t.Errorf("the tree is %v", got)
	}
	_, err = w.lease(nil, api.LeaseRequest{Rate: 4 * mbit})
	if want := "from 10.0.0.1 to 10.0.0.5"; !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}
