package controller

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/sdn/api"
)

// twoIslands is the line 1 to 5. West has 1 and 2, and east has 4 and the gateway, 5.
func twoIslands(t testing.TB) (g *archipelago, west, east *isle) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3}, [2]int{3, 4}, [2]int{4, 5})
	w.makeGateways(5)
	w.upgrade(1, 2, 4, 5)
	g = newArchipelago(w, 2)
	g.bootAll()
	g.settle(g.isles[0], 1, 2)
	g.settle(g.isles[1], 4, 5)
	return g, g.isles[0], g.isles[1]
}

// keeps runs the clock, and fails if at any second the flow lacks a way or has another path.
func (g *archipelago) keeps(f api.Flow, d time.Duration, hops ...int) {
	g.Helper()
	for range d / time.Second {
		g.run(time.Second)
		g.wantWays(f.Key, hops...)
		if now := g.agent(hops[0]).flows[f.Key]; now != f {
			g.Fatalf("the flow %+v has become %+v", f, now)
		}
	}
}

func TestFlowUsesAnotherIslandsGateway(t *testing.T) {
	g, _, _ := twoIslands(t)
	f := g.open(1, 5)
	g.keeps(f, time.Minute, 1, 5)
	g.agent(1).end(f.Key)
	if g.drain(); len(g.agent(5).replies) != 0 {
		t.Errorf("the gateway still holds %v", g.agent(5).replies)
	}
}

func TestFlowAcrossIslandsOutlivesEitherController(t *testing.T) {
	for lost, routers := range [][]int{{1, 2}, {4, 5}} {
		g, _, _ := twoIslands(t)
		f := g.open(1, 5)
		g.kill(g.isles[lost])
		g.keeps(f, 10*time.Second, 1, 5) // until its routers have noticed
		g.settle(g.isles[1-lost], routers...)
		g.keeps(f, time.Minute, 1, 5)
		g.wantWays(g.open(2, 5).Key, 2, 5)

		g.bootAll()
		g.settle(g.isles[lost], routers...)
		g.keeps(f, time.Minute, 1, 5)
		g.checkConverged()
	}
}

func TestRoamingChangesNoFlow(t *testing.T) {
	g, west, east := twoIslands(t)
	f := g.open(1, 5)
	for _, move := range []struct {
		router int
		to     *isle
	}{{1, east}, {5, west}, {1, west}, {5, east}} {
		g.settle(move.to, move.router)
		g.keeps(f, time.Minute, 1, 5)
		g.checkConverged()
	}
}

// Three islands lie in a ring's long way round. Only the last avoids router 9, the short way.
func TestEachIslandChoosesItsStretch(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 9}, [2]int{9, 7})
	for n := 1; n < 7; n++ {
		w.link(n, n+1, 1024)
	}
	w.link(3, 9, 1024)
	w.link(5, 9, 512)
	w.link(2, 9, 512)
	w.makeGateways(7)
	w.upgrade(1, 2, 3, 4, 5, 6, 7)
	g := newArchipelago(w, 3)
	g.isles[2].cfg.Avoid = []netip.Addr{addr(9)}
	g.bootAll()
	g.settle(g.isles[0], 1, 2)
	g.settle(g.isles[1], 3, 4, 5)
	g.settle(g.isles[2], 6, 7)
	f := g.open(1, 7)
	g.run(time.Minute)
	out, back := g.ways(addr(1), f.Key)
	for _, hops := range [][]netip.Addr{out, back} {
		if _, clean := g.isles[2].walk(hops); !clean {
			t.Errorf("%v meets the router that the last island avoids", hops)
		}
	}
	middle := g.isles[1].ownStretch(addr(2), addr(5))
	if i := slices.Index(out, addr(2)); len(middle) < 3 || i < 0 || !slices.Equal(out[i:min(i+len(middle), len(out))], middle) {
		t.Errorf("the flow goes by %v, but the middle island chose %v", out, middle)
	}
}

func TestAnotherIslandsLoadAndDrainCount(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{1, 3})
	w.cfg.Policy = gateway.LeastLoaded
	w.makeGateways(2, 3)
	w.upgrade(1, 2, 3)
	w.agent(2).capacity, w.agent(3).capacity = 1e7, 1e7
	g := newArchipelago(w, 2)
	west, east := g.isles[0], g.isles[1]
	g.boot(west)
	g.boot(east)
	g.settle(west, 1)
	g.settle(east, 2, 3)
	g.agent(2).say(api.Message{Outlet: &api.Outlet{Down: 1e7}})
	g.agent(3).say(api.Message{Outlet: &api.Outlet{}})
	g.drain()
	g.meet(west, east)
	want := func(gw int, why string) {
		t.Helper()
		for range 2 {
			g.run(20 * time.Second)
			if f := g.open(1, 2, 3); f.Gateway != addr(gw) {
				t.Fatalf("%s, but a flow got %v", why, f.Gateway)
			}
		}
	}
	want(3, "2 was full before the islands met")
	g.agent(2).say(api.Message{Outlet: &api.Outlet{}})
	g.agent(3).say(api.Message{Outlet: &api.Outlet{Down: 1e7}})
	want(2, "3 is full")
	east.gateways.drains = map[netip.Addr]drain{addr(2): {}}
	want(3, "2 is drained")
}

func TestIslandsThatGiveTheSameIDDoNotClash(t *testing.T) {
	g, west, east := twoIslands(t)
	g.link(3, 6, 1024)
	g.upgrade(6)
	g.feed()
	for id, p := range g.agent(5).paths {
		if p.Entry() == addr(4) { // east's
			west.lastPath = id - 1
		}
	}
	g.settle(west, 6)
	g.run(time.Minute)
	g.wantWays(g.open(6, 5).Key, 6, 5)
	g.wantWays(g.open(4, 5).Key, 4, 5)
	if east.agents[addr(6)].ours() {
		t.Error("east takes router 6 for its own")
	}
}

// Another island's routers take no branches, so a stream through them would only seem to work.
func TestStreamStaysInItsIsland(t *testing.T) {
	_, west, _ := twoIslands(t)
	host := func(router int) netip.Addr { return clientsOf(router).Addr().Next() }
	tree, trouble := west.growTree(multicastStream{Source: host(1), Receivers: []netip.Addr{host(2), host(4)}})
	if trouble == nil || tree == nil || len(tree.served) != 1 || tree.served[addr(2)] == nil {
		t.Errorf("got the tree %+v and %v, want only router 2 served and the other named", tree, trouble)
	}
}

func TestFollowerNeitherLendsNorBorrows(t *testing.T) {
	g, west, east := twoIslands(t)
	east.setIsland(g.now, "b", false)
	g.run(time.Second)
	if west.agents[addr(5)].ready() || east.agents[addr(1)].ready() {
		t.Error("routers are still borrowed")
	}
}

// upset does one random thing, with messages still in flight.
func (g *archipelago) upset() {
	a, i, other := g.agents[g.rng.IntN(len(g.agents))], g.isles[g.rng.IntN(len(g.isles))], g.isles[g.rng.IntN(len(g.isles))]
	switch n := g.rng.IntN(40); {
	case n == 0:
		g.kill(i)
	case i.Core == nil:
		g.boot(i)
	case n < 3:
		g.part(i, other)
	case n < 5:
		g.leave(a)
	case n < 7:
		g.changeLink()
		g.feed()
	case n < 10:
		g.pass(time.Duration(g.rng.IntN(8)) * time.Second)
	case n < 12 && len(a.flows) > 0:
		a.end(sortedKeys(a.flows)[0])
	case n < 15 || !a.connected:
		g.join(a, i)
	case n < 24:
		g.meet(i, other)
	case a.first == nil:
		q := g.question(number(a.addr), number(g.agents[0].addr), number(g.agents[1].addr), number(g.agents[2].addr))
		a.say(api.Message{Question: &q})
	}
	for range g.rng.IntN(60) {
		g.deliver()
	}
}

// checkConverged wants both ways for each tunnelled flow, and nothing that no controller has a use for.
func (g *archipelago) checkConverged() {
	g.Helper()
	var tunnelled, replies, paths, wanted int
	for _, a := range g.agents {
		replies, paths = replies+len(a.replies), paths+len(a.paths)
		for key, f := range a.flows {
			if f.Path == 0 {
				continue
			}
			tunnelled++
			if out, back := g.ways(a.addr, key); out == nil || back == nil || back[len(back)-1] != a.addr {
				g.Fatalf("%v at %v goes by %v and returns by %v", f, a.addr, out, back)
			}
		}
	}
	distinct := map[string]bool{}
	for _, i := range g.isles {
		for _, t := range i.tunnels {
			if !t.settled() {
				g.Fatalf("the tunnel %v of island %s never settled", t.ends, i.cfg.Island)
			}
			if t.current != nil && !distinct[fmt.Sprint(t.current.Path)] {
				distinct[fmt.Sprint(t.current.Path)] = true
				wanted += len(t.want)
			}
		}
	}
	if replies != tunnelled || paths != wanted {
		g.Fatalf("the routers hold %d replies and %d paths, want %d and %d\n%s", replies, paths, tunnelled, wanted, g.dump())
	}
}

// Controllers die, lose each other and meet again while routers roam among them.
// No packet is ever sent into a half-installed path, and nothing is left behind.
func TestIslandChaosLosesAndLeaksNothing(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			g := newArchipelago(randomWorld(t, seed, 6+int(seed%3), 3), 2+int(seed%2))
			g.isles[0].cfg.Avoid = []netip.Addr{addr(1)}
			g.bootAll()
			for range 150 {
				g.upset()
			}
			g.bootAll()
			for _, a := range g.agents {
				if !a.connected {
					g.join(a, g.isles[0])
				}
			}
			g.run(6 * sessionGrace)
			g.checkConverged()
		})
	}
}

// FuzzHear has a controller with a good certificate say anything at all.
func FuzzHear(f *testing.F) {
	f.Add(`{"exchange":{"offer":{"version":1,"router":"10.0.0.1"}}}`)
	f.Add(`{"exchange":{"router":"10.0.0.1","tell":{"update":{"paths":[{"id":1}],"flows":[{"reply":true}],"drop_paths":[1]}}}}`)
	f.Add(`{"exchange":{"router":"10.0.0.5","said":{"leaving":true,"readings":{"poll":1}}}}`)
	f.Add(`{"exchange":{"ask":["","10.9.9.9"]}}`)
	f.Add(`{"exchange":{"stretch":["10.0.0.1","10.0.0.5"]}}`)
	f.Fuzz(func(t *testing.T, text string) {
		var m api.Message
		if json.Unmarshal([]byte(text), &m) != nil {
			return
		}
		g, west, east := twoIslands(t)
		own := g.open(1, 5)
		_ = west.hearPeer(g.now, peerID(east.ownIsland().Process), m)
		west.Advance(g.now.Add(time.Second))
		if west.agents[addr(1)].flows[own.Key] == nil || !west.agents[addr(1)].ours() {
			t.Error("another controller has taken a router or its flow")
		}
	})
}
