package controller

import (
	"fmt"
	"net/netip"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

func TestSmallestFlowLeavesABusyLinkAndReturnsWithHysteresis(t *testing.T) {
	w := diamond(t)
	big, small := w.send(1, 4, 5*mbit), w.send(1, 4, 2.5*mbit)
	for _, step := range []struct {
		big  uint64
		hops []int
	}{
		{5 * mbit, nil},            // 75 % is below the threshold
		{6 * mbit, []int{1, 6, 4}}, // 85 % is above
		{5 * mbit, []int{1, 6, 4}}, // 75 % is not clearly below
		{4 * mbit, nil},
	} {
		big.rate = step.big
		w.flow(20 * time.Second)
		w.wantPath(big)
		w.wantPath(small, step.hops...)
	}
	if n := len(w.agent(6).paths); n != 2 {
		t.Errorf("the waypoint holds %d paths, want only the two with its gateway", n)
	}
}

func TestDownloadsAreSteeredAtTheirGateway(t *testing.T) {
	w := diamond(t)
	big, small := w.download(1, 4, 7*mbit), w.download(1, 4, 6*mbit)
	w.flow(20 * time.Second)
	w.wantPath(big, 4, 1)
	w.wantPath(small, 4, 6, 1)
	big.rate = 0
	w.flow(20 * time.Second)
	w.wantPath(small, 4, 1)
}

func TestNoTrafficEntersAPathThatDoesNotAnswer(t *testing.T) {
	w := diamond(t)
	w.deaf[addr(6)] = true
	w.send(1, 4, 7*mbit)
	small := w.send(1, 4, 6*mbit)
	w.flow(20 * time.Second)
	w.wantPath(small)
	clear(w.deaf)
	w.flow(shunTime)
	w.wantPath(small, 1, 6, 4)

	w.deaf[addr(6)], w.afterEach = true, nil
	w.flow(time.Second)
	w.wantPath(small)
}

func TestALaneThatLosesTrafficIsMeasuredAndLeft(t *testing.T) {
	w := diamond(t)
	w.narrow[addr(6)] = 1 * mbit
	w.send(1, 4, 5*mbit)
	small := w.send(1, 4, 4*mbit)
	w.flow(5 * time.Second)
	w.wantPath(small, 1, 6, 4)
	w.flow(15 * time.Second)
	for range 60 {
		w.wantPath(small)
		w.flow(time.Second)
	}
}

func TestFlowsStayWhereADetourWouldNotHelp(t *testing.T) {
	for name, edit := range map[string]func(*traffic){
		"both ways share the source's air": func(w *traffic) {
			w.link(2, 4, 1024)
			w.cfg.Balance.SharedAirtime = true
		},
		"the detour is known to be narrow": func(w *traffic) {
			w.cfg.Balance.Links = map[[2]netip.Addr]Link{{addr(7), addr(6)}: {Rate: 1 * mbit}}
		},
		"the detour has a high ETX":   func(w *traffic) { w.link(5, 6, 2200) },
		"the detour is to be avoided": func(w *traffic) { w.cfg.Avoid = []netip.Addr{addr(7)} },
		"a legacy link is loaded":     func(w *traffic) { w.send(5, 7, 6*mbit) },
	} {
		t.Run(name, func(t *testing.T) {
			w := diamond(t)
			edit(w)
			w.start()
			a, b := w.send(1, 4, 4.5*mbit), w.send(1, 4, 4*mbit)
			w.flow(20 * time.Second)
			w.wantPath(a)
			w.wantPath(b)
		})
	}
}

// Router 3 ends the path of a flow to 4. Once its own route to 4 leads back
// through 1, the flow would go round for ever.
func TestPathIsLeftWhenAChangeMakesItALoop(t *testing.T) {
	w := newTraffic(newWorld(t, 1, [][2]int{{1, 2}, {2, 4}, {1, 3}, {3, 5}, {5, 4}}...))
	w.upgrade(1, 3)
	w.start()
	w.send(1, 4, 7*mbit)
	small := w.send(1, 4, 6*mbit)
	w.flow(10 * time.Second)
	w.wantPath(small, 1, 3)
	w.link(3, 5, 2048) // a tie is enough
	w.feed()
	w.drain()
	w.wantPath(small)
}

func TestPathThatEndsShortIsLeftWhenTheTopologyFeedIsLost(t *testing.T) {
	w := newTraffic(newWorld(t, 1, [][2]int{{1, 2}, {2, 4}, {1, 3}, {3, 5}, {5, 4}, {1, 6}}...))
	w.upgrade(6, 1, 3)
	w.start()
	w.send(1, 4, 7*mbit)
	small := w.send(1, 4, 6*mbit)
	w.flow(10 * time.Second)
	w.wantPath(small, 1, 3)
	w.disconnect(w.agent(6))
	for range 20 {
		w.flow(time.Second)
		w.wantPath(small)
	}
}

// Routers report a change only if it is large, each by its own threshold.
func TestReadingsThatLagAreNoLoss(t *testing.T) {
	w := diamond(t)
	w.narrow[addr(6)] = 300_000 // what the exit reported last
	w.send(1, 4, 7.8*mbit)
	small := w.send(1, 4, 550_000)
	w.flow(30 * time.Second)
	w.wantPath(small, 1, 6, 4)
	if len(w.core.measured) > 0 {
		t.Errorf("links are taken to be narrow: %v", w.core.measured)
	}
}

// A router with a full table sends TCP along with the other traffic between two
// addresses. A second router that steered the connection could send it back.
func TestOneRouterSteersBetweenTwoAddresses(t *testing.T) {
	w := diamond(t)
	w.send(1, 4, 7*mbit)
	small := w.send(1, 4, 6*mbit)
	small.key = api.FlowKey{Src: small.key.Src, Dst: small.key.Dst}
	w.flow(10 * time.Second)
	w.wantPath(small, 1, 6, 4)
	for src, want := range map[netip.Addr]bool{small.key.Src: false, small.key.Src.Next(): true} {
		key := api.FlowKey{Src: src, Dst: small.key.Dst, Proto: 6, SrcPort: 9, DstPort: 9}
		w.agent(6).say(api.Message{Report: &api.Report{Flows: []api.Flow{{Key: key}}}})
		w.drain()
		r := w.core.riderAt(w.core.agents[addr(6)], key)
		w.core.Balanced(w.now, &Round{sightings: []sighting{{rider: r, chosen: []netip.Addr{addr(6), addr(1), addr(4)}}}})
		if moves := w.core.moves[r] != nil; moves != want {
			t.Errorf("%v moves: %v", key, moves)
		}
	}
}

// Router 8 has a second interface, in a network that 4 announces. OLSR routes that
// address to 8, so a lane to 4 would have its packets come back by 1.
func TestARoutersOtherAddressIsAtHomeThere(t *testing.T) {
	w := diamond(t)
	alias := clientsOf(4).Addr().Next()
	w.link(1, 8, 1024)
	w.mesh[addr(8)].Aliases = []netip.Addr{alias}
	w.feed()
	big, small := w.send(1, 8, 7*mbit), w.send(1, 8, 6*mbit)
	big.key.Dst, small.key.Dst = alias, alias
	w.flow(10 * time.Second)
	w.wantPath(small)
	if homes := w.core.view.homes(alias); len(homes) != 1 || homes[0] != addr(8) {
		t.Errorf("it is at home at %v", homes)
	}
}

func TestLinkCountersShowLoadThatNoFlowExplains(t *testing.T) {
	w := diamond(t)
	small := w.send(1, 4, 2*mbit)
	w.agent(4).say(api.Message{Readings: &api.Readings{List: []api.Reading{
		{Meter: api.Meter{Link: addr(3), In: true}, Rate: 9 * mbit},
	}}})
	w.flow(4 * time.Second)
	w.wantPath(small, 1, 6, 4)
}

func TestAConfiguredLinkThatDoesNotExistIsNamedOnce(t *testing.T) {
	w := diamond(t)
	w.cfg.Balance.Links = map[[2]netip.Addr]Link{{addr(2), addr(1)}: {}, {addr(1), addr(4)}: {}}
	for range 2 {
		w.core.network(w.now)
	}
	if got := w.core.Advance(w.now).Events; len(got) != 1 || !strings.Contains(got[0].What, "10.0.0.1 and 10.0.0.4") {
		t.Errorf("the warnings are %v", got)
	}
}

func (t *traffic) anyRouter() int { return 1 + t.rng.IntN(len(t.mesh)) }

// fail does one random harm, and may cut the mesh in two.
func (t *traffic) fail() {
	router, a := addr(t.anyRouter()), t.agents[t.rng.IntN(len(t.agents))]
	switch links := t.mesh[router].Links; t.rng.IntN(8) {
	case 0:
		t.restart()
		for _, a := range t.agents {
			t.connect(a)
		}
	case 1:
		if a != t.agents[0] { // which feeds the topology
			t.disconnect(a)
		}
	case 2:
		t.deaf[a.addr] = !t.core.view.isGateway(a.addr) && len(a.replies)+len(a.flows) == 0
	case 3:
		for _, l := range links {
			t.link(number(router), number(l.To), 0)
		}
	case 4, 5:
		t.changeLink()
	default:
		if len(links) > 0 {
			t.link(number(router), number(links[t.rng.IntN(len(links))].To), 0)
		}
	}
	t.feed()
}

// On random graphs with random SDN routers: while the mesh stands still, no
// packet is lost at any step of any move. After each failure, as soon as the
// controller has heard of it, nothing loops and all arrives that OLSR would deliver.
func TestSteeringNeverLoopsOrDrops(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // it makes much garbage, and keeps little
	var seeds, rides, short, replies int
	for seed := range uint64(2000) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			seeds++
			w := newTraffic(randomWorld(t, seed, 6+int(seed%9), 1))
			w.agents = w.agents[:1+w.rng.IntN(len(w.agents))]
			w.cfg.Balance.SharedAirtime = seed%4 == 0
			switch seed % 10 {
			case 1:
				w.cfg.Failover = Failover{Pairs: [][2]netip.Addr{{w.agents[0].addr, addr(w.anyRouter())}}, Busiest: 1, Backups: 2}
			case 2:
				w.cfg.Avoid = []netip.Addr{addr(w.anyRouter())}
			}
			w.start()
			for range 6 {
				w.send(w.anyRouter(), w.anyRouter(), (1+w.rng.Uint64N(8))*mbit)
			}
			if last := w.agents[len(w.agents)-1]; last != w.agents[0] {
				w.download(number(last.addr), number(w.agents[0].addr), 3*mbit)
			}
			w.afterEach = w.checkDelivery
			w.flow(4 * time.Second)
			w.afterEach = nil
			for range 3 {
				for r, lane := range w.core.rides {
					rides++
					if r.reply {
						replies++
					} else if lane.exit != w.core.view.homes(r.Key.Dst)[0] {
						short++
					}
				}
				w.fail()
				w.flow(time.Second)
				w.checkDelivery()
				w.now = w.now.Add(settleTime)
				w.flow(3 * time.Second)
				w.checkDelivery()
			}
			w.checkLanesAreGivenUp()
		})
	}
	t.Logf("failures met %d steered flows: %d downloads, and %d on paths that end short", rides, replies, short)
	if replies < seeds/20 || short < seeds/20 {
		t.Error("too few flows were steered for this to be a test")
	}
}

func (t *traffic) checkLanesAreGivenUp() {
	t.streams = nil
	for _, a := range t.agents {
		if !a.connected {
			t.connect(a)
		}
	}
	for range 4 {
		t.now = t.now.Add(sessionGrace)
		t.flow(2 * time.Second)
	}
	for e := range t.core.tunnels {
		if e.lane != "" && e.rank == 0 {
			t.Fatalf("the lane %v outlives all traffic", e.lane)
		}
	}
}
