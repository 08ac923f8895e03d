package controller

import (
	"errors"
	"testing"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/sdn/api"
)

const standbyWait = 10 * time.Second

// withStandbys has a regular controller, a, and then stand-bys. Router 1 has two gateways.
func withStandbys(t *testing.T, seed uint64, count int) *archipelago {
	w := newWorld(t, seed, [2]int{1, 2}, [2]int{1, 3}, [2]int{3, 4})
	w.cfg.Policy = gateway.RoundRobin
	w.makeGateways(2, 4)
	w.upgrade(1, 2, 3, 4)
	g := newArchipelago(w, 1+count)
	for _, i := range g.isles[1:] {
		i.cfg.StandbyWait = standbyWait
	}
	g.bootAll()
	g.settle(g.isles[0], 1, 2, 3, 4)
	return g
}

func (g *archipelago) wantSteering(after time.Duration, want string) {
	g.Helper()
	g.run(after)
	var got string
	for _, i := range g.isles {
		if i.Core != nil && !i.ownIsland().Dormant {
			got += i.cfg.Island
		}
	}
	if got != want {
		g.Fatalf("the controllers %q steer, want %q", got, want)
	}
}

func TestEachSideElectsOneStandby(t *testing.T) {
	for seed := range uint64(10) {
		g := withStandbys(t, seed, 4)
		g.wantSteering(3*standbyWait, "a")
		if err := g.isles[1].Connect(g.now, api.Hello{Version: 1, Router: addr(1)}); !errors.Is(err, errDormant) {
			t.Fatalf("a dormant stand-by answers a router with %v", err)
		}
		g.kill(g.isles[0])
		g.wantSteering(standbyWait-time.Second, "")
		g.wantSteering(3*time.Second, "b")

		for _, one := range g.isles[1:3] {
			for _, other := range g.isles[3:] {
				g.part(one, other)
			}
		}
		g.wantSteering(2*standbyWait, "bd")
		g.meet(g.isles[1], g.isles[3])
		g.meet(g.isles[1], g.isles[4])
		g.meet(g.isles[2], g.isles[3])
		g.meet(g.isles[2], g.isles[4])
		g.wantSteering(2*standbyWait, "b")

		g.kill(g.isles[1])
		g.wantSteering(2*standbyWait, "c")
		g.boot(g.isles[1])
		for _, other := range g.isles[2:] {
			g.meet(g.isles[1], other)
		}
		g.wantSteering(3*standbyWait, "c") // a better one's return moves no router
		g.bootAll()
		g.wantSteering(0, "a")
	}
}

// Routers 1, 3 and 4 are cut off from the controller, for longer than it waits for them.
func TestMergeChangesNoFlowsGateway(t *testing.T) {
	for seed := range uint64(10) {
		g := withStandbys(t, seed, 1)
		regular, standby := g.isles[0], g.isles[1]
		before := g.open(1, 4)
		g.part(regular, standby)
		for _, n := range []int{1, 3, 4} {
			g.leave(g.agent(n))
		}
		g.keeps(before, 2*standbyWait, 1, 4)
		g.settle(standby, 1, 3, 4)
		g.keeps(before, time.Minute, 1, 4)
		during := g.open(3, 4)

		g.meet(regular, standby)
		if g.drain(); g.agent(1).connected {
			t.Fatal("the stand-by keeps its routers")
		}
		for _, i := range g.rng.Perm(3) {
			g.settle(regular, []int{1, 3, 4}[i])
			for _, f := range []api.Flow{before, during} {
				ingress := g.agent(int(f.Key.Src.As4()[2]))
				if out, _ := g.ways(ingress.addr, f.Key); ingress.flows[f.Key].Gateway != f.Gateway || out == nil {
					t.Fatalf("seed %d: %+v has become %+v, by %v", seed, f, ingress.flows[f.Key], out)
				}
			}
		}
		g.run(time.Minute)
		g.wantWays(before.Key, 1, 4)
		g.wantWays(during.Key, 3, 4)
	}
}
