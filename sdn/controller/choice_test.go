package controller

import (
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/sdn/api"
)

// newTwoGateways has router 1 between the gateways 2 and 3.
func newTwoGateways(t *testing.T, policy gateway.Policy, by gateway.Stickiness) *world {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{1, 3})
	w.cfg.Policy, w.cfg.Stickiness = policy, by
	w.upgrade(1, 2, 3)
	w.makeGateways(2, 3)
	w.agent(2).capacity, w.agent(3).capacity = 10e6, 10e6
	w.start()
	return w
}

// wantOnly opens flows at router 1, far enough apart that none weighs on the next.
func (w *world) wantOnly(gw int, offered ...int) {
	w.Helper()
	for range 4 {
		if f := w.open(1, offered...); f.Gateway != addr(gw) {
			w.Fatalf("a flow took %v, want %v", f.Gateway, addr(gw))
		}
		w.run(20 * time.Second)
	}
}

func TestReportedLoadTurnsFlowsAway(t *testing.T) {
	w := newTwoGateways(t, gateway.LeastLoaded, "")
	w.agent(2).say(api.Message{Outlet: &api.Outlet{Up: 10e6, DelayMicros: 1500}})
	w.agent(3).say(api.Message{Outlet: &api.Outlet{}})
	w.drain()
	w.wantOnly(3, 2, 3)
	if g := w.core.gatewayStatus(addr(2)); g.Up.Load != 10e6 || g.DelayMillis != 1.5 || g.State != "up" {
		t.Errorf("the list has %+v", g)
	}
}

func TestACapCountsAsCapacity(t *testing.T) {
	w := newTwoGateways(t, gateway.Weighted, "")
	w.core.agents[addr(2)].uplink.Cap = 2.5e6
	for range 10 {
		w.open(1, 2, 3)
	}
	if flows := w.core.gateways.flows; flows[addr(2)] != 2 {
		t.Errorf("the flows went %v", flows)
	}
}

func TestBackupAndDrainedGatewaysComeLast(t *testing.T) {
	w := newTwoGateways(t, gateway.Nearest, "")
	running := w.open(1, 2, 3)
	w.core.agents[addr(2)].uplink.BackupOnly = true
	w.wantOnly(3, 2, 3)
	w.wantOnly(2, 2)
	w.core.gateways.drains = map[netip.Addr]drain{addr(3): {}}
	w.wantOnly(2, 3, 2)
	w.wantOnly(3, 3)
	if two, three := w.core.gatewayStatus(addr(2)), w.core.gatewayStatus(addr(3)); two.State != "backup" || three.State != "draining" {
		t.Errorf("the list has %+v and %+v", two, three)
	}
	w.wantWays(running.Key, 1, 2)
}

func TestStickiness(t *testing.T) {
	for by, want := range map[gateway.Stickiness][2]bool{
		gateway.PerFlow: {false, false}, gateway.PerDestination: {true, false}, gateway.PerClient: {true, true},
	} {
		for i, server := range []string{"198.51.100.1", "192.0.2.1"} {
			w := newTwoGateways(t, gateway.RoundRobin, by)
			first, q := w.open(1, 2, 3), w.question(1, 2, 3)
			q.Key.Dst = netip.MustParseAddr(server)
			if same := w.ask(1, q).Gateway == first.Gateway; same != want[i] {
				t.Errorf("per %s: a second flow, to %s, has the same gateway: %v", by, server, same)
			}
		}
	}
}

func TestABondOutlivesTheControllerAndAPauseButNotItsGateway(t *testing.T) {
	w := newTwoGateways(t, gateway.Nearest, gateway.PerClient)
	w.open(1, 3, 2)
	w.start()
	w.wantOnly(3, 2, 3)
	pause := func(d time.Duration) {
		for _, key := range sortedKeys(w.agent(1).flows) {
			w.agent(1).end(key)
		}
		w.run(d)
	}
	pause(25 * time.Minute)
	w.wantOnly(3, 2, 3)
	w.wantOnly(2, 2)
	w.wantOnly(2, 3, 2)
	pause(35 * time.Minute)
	w.wantOnly(3, 3, 2)
}

func TestALegacyGatewayIsReachedThroughTheRouterWhoseRouteLeadsThere(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{1, 3}, [2]int{3, 4}, [2]int{4, 5})
	w.upgrade(1, 2, 3, 4)
	w.makeGateways(2, 5)
	w.start()
	w.wantOnly(2, 2, 5)
	for _, router := range []int{3, 4} {
		w.agent(router).say(api.Message{Outlet: &api.Outlet{Gateway: addr(5)}})
	}
	w.run(time.Second)
	q := w.question(1, 5)
	q.Steered = true
	if f := w.ask(1, q); f.Gateway != addr(5) || f.Via != addr(4) || w.agent(1).paths[f.Path].Exit() != addr(4) {
		t.Fatalf("the flow is %+v", f)
	}
	w.agent(3).say(api.Message{Outlet: &api.Outlet{Gateway: addr(2)}})
	w.agent(4).say(api.Message{Outlet: &api.Outlet{Gateway: addr(2)}})
	w.run(time.Second)
	w.wantOnly(2, 2, 5)
}

func TestIdleFlowKeepsItsGatewayAndItsWayBack(t *testing.T) {
	w := newTwoGateways(t, gateway.RoundRobin, "")
	w.open(1, 2, 3)
	idle := w.open(1, 2, 3)
	w.run(7440 * time.Second) // RFC 5382, REQ-5
	w.wantWays(idle.Key, 1, 3)
	if f := w.core.agents[addr(1)].flows[idle.Key]; f == nil || f.Gateway != addr(3) {
		t.Errorf("the controller holds %+v", f)
	}
}
