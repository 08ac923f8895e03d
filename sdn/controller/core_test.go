package controller

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// twoGateways has clients at 2, gateways 3 (near) and 5 (behind legacy 4), and the controller at 1.
func twoGateways(t *testing.T) *world {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3}, [2]int{2, 4}, [2]int{4, 5})
	w.makeGateways(3, 5)
	w.upgrade(1, 2, 3, 5)
	w.afterEach = w.checkNoBlackHole
	return w
}

func (w *world) wantGateways(router int, offered []int, want ...int) {
	w.Helper()
	var got []int
	for range want {
		got = append(got, int(w.open(router, offered...).Gateway.As4()[3]))
	}
	if !slices.Equal(got, want) {
		w.Fatalf("flows got the gateways %v, want %v", got, want)
	}
}

func TestFlowsTakeTurnsOnTwoWayPaths(t *testing.T) {
	w := twoGateways(t)
	w.start()
	w.wantWays(w.open(2, 3, 5).Key, 2, 3)
	w.wantWays(w.open(2, 3, 5).Key, 2, 5)
	w.wantGateways(2, []int{3, 5}, 3, 5, 3, 5)
}

func TestCapacityWeighsTurns(t *testing.T) {
	w := twoGateways(t)
	w.agent(3).capacity = 1e6
	w.mesh[addr(5)].Capacity = 2e6
	w.start()
	w.wantGateways(2, []int{3, 5}, 5, 3, 5, 5, 3, 5)
}

func TestLookupsDoNotTakeConnectionsTurns(t *testing.T) {
	w := twoGateways(t)
	w.start()
	for _, want := range []int{3, 5, 3, 5} {
		lookup := w.question(2, 3, 5)
		lookup.Key.Proto = 17
		w.ask(2, lookup)
		w.wantGateways(2, []int{3, 5}, want)
	}
}

func TestGatewayServesItsOwnClientsWithNoPath(t *testing.T) {
	w := twoGateways(t)
	w.start()
	if f := w.open(3, 3, 5); f.Gateway != addr(3) || f.Path != 0 {
		t.Fatalf("got %+v", f)
	}
	w.wantWays(w.open(3, 3, 5).Key, 3, 5)
}

func TestLegacyGatewayHasATurnOnlyWhereOLSRLeadsToIt(t *testing.T) {
	w := twoGateways(t)
	w.makeGateways(4)
	w.start()
	w.wantGateways(2, []int{4, 3}, 4, 3, 4, 3)
	w.wantGateways(2, []int{3, 4}, 3, 3, 3)
}

func TestUnusableGatewayGetsNoNewFlows(t *testing.T) {
	for name, fail := range map[string]func(*world){
		"gone from OLSR":       func(w *world) { w.feed(5) },
		"withdrew its default": func(w *world) { w.mesh[addr(5)].Networks = nil; w.feed() },
		"lost its session":     func(w *world) { w.disconnect(w.agent(5)) },
		"applies nothing":      func(w *world) { w.agent(5).stuck = true; w.connect(w.agent(5)) },
	} {
		t.Run(name, func(t *testing.T) {
			w := twoGateways(t)
			w.start()
			w.wantGateways(2, []int{3, 5}, 3, 5, 3)
			fail(w)
			w.drain()
			w.wantGateways(2, []int{3, 5}, 3, 3, 3)
		})
	}
	t.Run("the nearest, which the ingress still believes in", func(t *testing.T) {
		w := twoGateways(t)
		w.start()
		w.feed(3)
		w.drain()
		w.wantGateways(2, []int{3, 5}, 5, 5)
	})
	t.Run("known only to the ingress", func(t *testing.T) {
		w := twoGateways(t)
		w.start()
		w.wantGateways(2, []int{5}, 5, 5)
	})
}

func TestFlowOutlivesAGlitchInTheView(t *testing.T) {
	w := twoGateways(t)
	w.start()
	f := w.open(2, 3, 5)
	w.feed(2, 3, 4, 5)
	w.run(time.Minute)
	w.wantWays(f.Key, 2, 3)
}

func TestOLSRTakesOverFromAGatewayThatStoppedSDN(t *testing.T) {
	for name, stop := range map[string]func(*world){
		"silently": func(w *world) { w.disconnect(w.agent(5)); w.run(sessionGrace) },
		"saying so": func(w *world) {
			_ = w.core.Receive(w.now, addr(5), api.Message{Leaving: true})
			w.disconnect(w.agent(5))
			w.drain()
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := twoGateways(t)
			w.start()
			f := w.open(2, 5)
			stop(w)
			if out, _ := w.ways(addr(2), f.Key); out != nil {
				t.Fatalf("the flow is still tunnelled by %v", out)
			}
			w.connect(w.agent(5))
			w.run(time.Second)
			w.wantWays(f.Key, 2, 5)
		})
	}
}

func TestRestartChangesNothing(t *testing.T) {
	w := twoGateways(t)
	w.start()
	for range 5 {
		w.open(2, 3, 5)
	}
	before := w.dump()
	w.afterEach = func() {
		if now := w.dump(); now != before {
			t.Fatalf("the routers held\n%sand now hold\n%s", before, now)
		}
	}
	w.restart()
	for _, n := range []int{5, 1, 3, 2} {
		w.connect(w.agent(n))
		w.run(3 * time.Second)
	}
	w.run(time.Minute)
	w.afterEach = nil
	w.wantGateways(2, []int{3, 5}, 3, 5)
}

// detour has the short way 1-2-3 to gateway 3, the long way 1-4-5-3, and gateway 6 next to 1.
func detour(t *testing.T) *world {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3}, [2]int{1, 4}, [2]int{4, 5}, [2]int{5, 3}, [2]int{1, 6})
	w.makeGateways(3, 6)
	w.upgrade(1, 3, 5, 6)
	w.cfg.Avoid = []netip.Addr{addr(2)}
	w.afterEach = w.checkNoBlackHole
	w.start()
	return w
}

func TestChangeTouchesOnlyTheFlowsItAffects(t *testing.T) {
	w := detour(t)
	w.link(4, 5, 900) // from 1, router 5 is now clearly nearest by 4
	w.feed()
	w.run(time.Minute)
	far, near := w.open(1, 3), w.open(1, 6)
	w.wantWays(far.Key, 1, 5, 3)

	counts := func() (n int) {
		for _, a := range w.agents {
			n += a.updates
		}
		return n
	}
	before := counts()
	w.link(1, 6, 2000)
	w.link(4, 5, 950)
	w.feed()
	w.run(time.Minute)
	if counts() != before {
		t.Fatalf("a change of costs that moves no path caused %d updates", counts()-before)
	}

	w.link(2, 3, 0)
	w.feed()
	w.run(time.Minute)
	w.wantWays(far.Key, 1, 3)
	if got := w.agent(1).flows[near.Key]; got != near {
		t.Fatalf("a flow far from the change went from %v to %v", near, got)
	}
}

func TestEntryKeepsTheOldPathForAMoment(t *testing.T) {
	w := detour(t)
	old := w.open(1, 3)
	w.link(2, 3, 0)
	w.feed()
	w.run(handoverTime - time.Second)
	w.wantWays(old.Key, 1, 3)
	if _, held := w.agent(1).paths[old.Path]; !held {
		t.Fatal("the old path went with the move")
	}
	w.run(time.Second)
	if _, held := w.agent(1).paths[old.Path]; held {
		t.Fatal("the old path stays")
	}
}

func TestPathWaitsForItsFarEnd(t *testing.T) {
	w := detour(t)
	f := w.open(1, 3)
	w.agent(3).stuck = true
	w.link(2, 3, 0)
	w.feed()
	w.run(time.Minute)
	if out, _ := w.ways(addr(1), f.Key); len(out) != 3 {
		t.Fatalf("the flow moved to %v, which its gateway has not confirmed", out)
	}
}

func TestRouterSpeaksOnlyForItself(t *testing.T) {
	w := twoGateways(t)
	w.start()
	victim := w.open(2, 3)
	rogue, others := w.agent(5), fmt.Sprint(*w.agent(2), w.agent(3).replies)

	rogue.paths[7] = api.Path{ID: 7, Hops: []netip.Addr{addr(2), addr(5)}}
	rogue.paths[8] = api.Path{ID: 8, Hops: []netip.Addr{addr(2), addr(3)}}
	rogue.flows[victim.Key] = victim
	w.connect(rogue)
	w.drain()
	if f := w.ask(5, w.question(2, 3)); f.Path != 0 {
		t.Errorf("it was given a path for another router's client: %+v", f)
	}
	rogue.end(victim.Key)
	w.drain()
	if now := fmt.Sprint(*w.agent(2), w.agent(3).replies); now != others {
		t.Errorf("other routers held\n%s\nand now hold\n%s", others, now)
	}
	if w.core.Receive(w.now, rogue.addr, api.Message{Topology: &api.Topology{Done: true}}) == nil {
		t.Error("its topology was accepted")
	}
}

func TestFlowsAreBounded(t *testing.T) {
	w := twoGateways(t)
	w.afterEach = nil
	w.start()
	for range api.MaxFlows {
		w.open(2, 5)
	}
	if f := w.open(2, 5); f.Path != 0 || w.core.flows != api.MaxFlows {
		t.Fatalf("past the limit a flow got %+v, and %d are held", f, w.core.flows)
	}
}

func TestTopologyIsBounded(t *testing.T) {
	w := twoGateways(t)
	w.start()
	var huge api.Topology
	for n := range maxRouters + 1 {
		huge.Routers = append(huge.Routers, api.Router{Addr: addr(n)})
	}
	if w.core.Receive(w.now, addr(1), api.Message{Topology: &huge}) == nil {
		t.Fatal("accepted")
	}
}

func TestVersionsMeetAtTheLower(t *testing.T) {
	w := twoGateways(t)
	w.restart()
	if w.core.Connect(w.now, api.Hello{Router: addr(2)}) == nil {
		t.Error("version 0 was accepted")
	}
	if err := w.core.Connect(w.now, api.Hello{Version: 99, Router: addr(2)}); err != nil {
		t.Fatal(err)
	}
	if got := w.core.Advance(w.now).Send[0].Message.Welcome.Version; got != api.Version {
		t.Errorf("a newer agent was told version %d", got)
	}
}
