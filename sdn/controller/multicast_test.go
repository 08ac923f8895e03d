package controller

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

var group = netip.MustParseAddr("239.1.2.3")

func hostAt(router int) netip.Addr { return clientsOf(router).Addr().Next() }

func streamTo(routers ...int) multicastStream {
	s := multicastStream{Source: hostAt(1), Group: group}
	for _, n := range routers {
		s.Receivers = append(s.Receivers, hostAt(n))
	}
	return s
}

// newForest has the legacy routers 2 and 6.
//
//	1 - 2 - 3 - 4
//	        |\
//	        5 6 - 7
//	           \
//	            8
func newForest(t *testing.T, seed uint64) *world {
	w := newWorld(t, seed, [][2]int{{1, 2}, {2, 3}, {3, 4}, {3, 5}, {3, 6}, {6, 7}, {6, 8}}...)
	w.upgrade(1, 3, 4, 5, 7, 8)
	w.start()
	return w
}

func (w *world) stream(streams ...multicastStream) {
	w.core.setStreams(streams)
	w.advance()
}

func (a *modelAgent) applyBranches(u api.Update) {
	a.branches = slices.DeleteFunc(a.branches, func(b api.Branch) bool { return slices.Contains(u.DropTrees, b.Tree) })
	a.branches = append(a.branches, u.Branches...)
}

// heard sends a packet into each tree that has a root, and counts what each host gets.
func (w *world) heard() map[netip.Addr]int {
	counts := map[netip.Addr]int{}
	var arrive func(at *modelAgent, from netip.Addr, id api.TreeID)
	arrive = func(at *modelAgent, from netip.Addr, id api.TreeID) {
		for _, b := range at.branches {
			if b.Parent != from || from.IsValid() && b.Tree != id {
				continue
			}
			for _, host := range b.Receivers {
				counts[host]++
			}
			for _, child := range b.Children {
				leads := func(p api.Path) bool {
					return p.Entry() == at.addr && p.Exit() == child && w.agentAt(child).paths[p.ID].Valid()
				}
				if slices.ContainsFunc(slices.Collect(maps.Values(at.paths)), leads) {
					arrive(w.agentAt(child), at.addr, b.Tree)
				}
			}
		}
	}
	for _, a := range w.agents {
		arrive(a, netip.Addr{}, 0)
	}
	return counts
}

func (w *world) wantHeard(routers ...int) {
	w.Helper()
	want := map[netip.Addr]int{}
	for _, n := range routers {
		want[hostAt(n)] = 1
	}
	if got := w.heard(); !maps.Equal(got, want) {
		w.Fatalf("a packet reaches %v, want %v", got, want)
	}
}

// alwaysHeard fails at the first message after which one of these hosts would not get a packet exactly once.
func (w *world) alwaysHeard(routers ...int) {
	w.afterEach = func() {
		for _, n := range routers {
			if got := w.heard()[hostAt(n)]; got != 1 {
				w.Fatalf("the host at %d gets a packet %d times", n, got)
			}
		}
	}
}

func (w *world) wantStatus(state api.LeaseState, reason string) [][]netip.Addr {
	w.Helper()
	got, why, routes := w.core.streamStatus(hostAt(1), group)
	if got != state || !strings.Contains(why, reason) {
		w.Fatalf("the stream is %s (%s), want %s (%s)", got, why, state, reason)
	}
	return routes
}

func TestStreamBeginsAndEnds(t *testing.T) {
	w := newForest(t, 1)
	w.stream(streamTo(1, 4, 5, 7, 8))
	w.wantStatus(api.Pending, "")
	w.drain()
	w.wantHeard(1, 4, 5, 7, 8)
	const want = "[[10.0.0.1 10.0.0.2 10.0.0.3] [10.0.0.3 10.0.0.4] [10.0.0.3 10.0.0.5] [10.0.0.3 10.0.0.6 10.0.0.7] [10.0.0.7 10.0.0.6 10.0.0.8]]"
	if got := fmt.Sprint(w.wantStatus(api.Active, "")); got != want {
		t.Errorf("the tree is %s", got)
	}

	before := w.core.version
	w.link(3, 4, 1100)
	w.feed()
	w.stream(streamTo(8, 7, 5, 4, 1, 1))
	if w.run(5 * time.Second); w.core.version != before {
		t.Error("the same receivers and a slightly worse link made updates")
	}

	w.stream()
	w.drain()
	w.wantHeard()
	w.run(15 * time.Second)
	for _, a := range w.agents {
		if len(a.branches)+len(a.paths)+len(w.core.multicast.casts)+len(w.core.tunnels) > 0 {
			t.Errorf("%v still holds %v and %v, or the controller something", a.addr, a.branches, a.paths)
		}
	}
}

func TestStreamIsHeardOnceWhateverChanges(t *testing.T) {
	for seed := range uint64(25) {
		w := newForest(t, seed)
		w.stream(streamTo(4, 8))
		w.drain()
		w.alwaysHeard(4, 8)
		routers := []int{4, 8}
		for range 40 {
			switch a := w.agents[w.rng.IntN(len(w.agents))]; w.rng.IntN(8) {
			case 0:
				w.link(1, 8, w.rng.Uint32N(2)*1024)
				w.feed()
			case 1:
				w.disconnect(a)
				w.connect(a)
				w.feed()
			case 2:
				w.run(time.Second)
			default:
				routers = append([]int{4, 8}, []int{1, 3, 5, 7}[w.rng.IntN(3):2+w.rng.IntN(3)]...)
				w.stream(streamTo(routers...))
			}
			for range w.rng.IntN(30) {
				w.deliver()
			}
			if len(w.agent(1).branches) > 1 || len(w.agent(4).branches) > maxOldTrees+2 {
				t.Fatalf("seed %d: trees pile up: %v", seed, w.agent(4).branches)
			}
		}
		w.run(20 * time.Second)
		w.wantHeard(routers...)
		w.wantStatus(api.Active, "")
	}
}

func TestStreamOutlivesTheController(t *testing.T) {
	for seed := range uint64(10) {
		w := newForest(t, seed)
		w.stream(streamTo(4, 5, 8))
		w.drain()
		w.alwaysHeard(4, 5, 8)
		w.restart()
		w.stream(streamTo(4, 5, 8))
		for _, i := range w.rng.Perm(len(w.agents)) {
			w.connect(w.agents[i])
			w.run(time.Second)
		}
		w.run(time.Minute)
		w.wantStatus(api.Active, "")
		if held := w.agent(4).branches; len(held) != 1 {
			t.Fatalf("seed %d: a router holds %v", seed, held)
		}

		// This controller knows of no stream, as when the lease ran out meanwhile.
		w.afterEach = nil
		w.start()
		w.run(time.Minute)
		if w.wantHeard(); len(w.agent(4).branches) > 0 {
			t.Fatalf("seed %d: the tree stays", seed)
		}
	}
}

func TestStreamGoesAroundALostRouter(t *testing.T) {
	w := newForest(t, 1)
	w.stream(streamTo(4, 7, 8))
	w.drain()
	w.alwaysHeard(4)
	w.disconnect(w.agent(7))
	w.feed(7)
	w.run(2 * time.Second)
	w.wantHeard(4, 8)
	w.wantStatus(api.Degraded, "the receiver 172.16.7.1 is in no network")
}

func TestStreamsThatCannotBeServed(t *testing.T) {
	w := newForest(t, 1)
	with := func(change func(*multicastStream)) multicastStream { s := streamTo(4); change(&s); return s }
	for want, s := range map[string]multicastStream{
		"the receiver 172.16.6.1 is behind 10.0.0.6, which is not an SDN router": streamTo(4, 6),
		"the receiver 172.16.99.1 is in no network":                              streamTo(99),
		"65 receivers":                        streamTo(make([]int, api.MaxReceivers+1)...),
		"the sender 172.16.2.1 is behind":     with(func(s *multicastStream) { s.Source = hostAt(2) }),
		"the sender 10.0.0.1 is a router":     with(func(s *multicastStream) { s.Source = addr(1) }),
		"224.0.0.251 is not a multicast":      with(func(s *multicastStream) { s.Group = netip.MustParseAddr("224.0.0.251") }),
		"ff02::fb is not a multicast":         with(func(s *multicastStream) { s.Group = netip.MustParseAddr("ff02::fb") }),
		"172.16.1.1 is not a host's address":  with(func(s *multicastStream) { s.Group = netip.MustParseAddr("ff15::1") }),
		"239.1.2.3 is not a host's address o": with(func(s *multicastStream) { s.Receivers[0] = group }),
	} {
		if _, err := w.core.planStream(s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
