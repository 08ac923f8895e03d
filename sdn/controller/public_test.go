package controller

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestEveryRouterLearnsOfGatewaysWithoutNAT(t *testing.T) {
	core, err := NewCore(Config{Policy: gateway.RoundRobin, TrustsTopology: func(netip.Addr) bool { return false }}, rand.New(rand.NewPCG(1, 1)))
	if err != nil {
		t.Fatal(err)
	}
	public, now := netip.MustParsePrefix("203.0.113.0/24"), time.Unix(1e9, 0)
	known := map[netip.Addr]*api.PublicTable{}
	connect := func(router int, prefixes ...netip.Prefix) {
		known[addr(router)] = new(api.PublicTable)
		if err := core.Connect(now, api.Hello{Version: 1, Router: addr(router), Uplink: &api.Uplink{Public: prefixes}}); err != nil {
			t.Fatal(err)
		}
		for _, e := range core.Advance(now).Send {
			if e.Message.Public != nil {
				known[e.To].Set(*e.Message.Public)
			}
		}
	}
	want := func(routed bool) {
		t.Helper()
		for router, table := range known {
			if table.Routed(public.Addr(), addr(2)) != routed || table.Routed(public.Addr(), addr(1)) || table.Routed(addr(9), addr(2)) {
				t.Errorf("%v knows %v", router, *table)
			}
		}
	}
	connect(1)
	connect(2, public)
	connect(3)
	want(true)
	connect(2)
	want(false)
}

// The first gateway that a public source is offered need not be the one that OLSR leads to.
func TestAPublicFlowTakesOnlyGatewaysThatItHasAPathTo(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3}, [2]int{3, 4})
	w.upgrade(1, 3, 4)
	w.makeGateways(2, 3, 4) // the nearest has NAT
	w.start()
	for _, gw := range []int{3, 4} {
		w.core.public.Set(api.Public{Gateway: addr(gw), Prefixes: []netip.Prefix{clientsOf(1)}})
	}
	w.disconnect(w.agent(3))
	w.run(2 * sessionGrace)
	for range 4 {
		if f := w.open(1, 3, 4); f.Gateway != addr(4) || f.Path == 0 {
			t.Fatalf("the flow is %+v", f)
		}
	}
}
