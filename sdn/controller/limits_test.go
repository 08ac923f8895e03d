package controller

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestLimitOfRouters(t *testing.T) {
	w, rose := twoGateways(t), limittest.Watch(t, "controller_routers")
	w.restart()
	hello := func(n int) api.Hello { return api.Hello{Version: api.Version, Router: addr(n)} }
	for n := range maxAgents {
		if n == maxBorrowed {
			w.core.borrow(w.now, &peer{}, hello(maxAgents))
			rose(1)
		}
		if err := w.core.Connect(w.now, hello(n)); err != nil {
			t.Fatal(err)
		}
	}
	if w.core.Connect(w.now, hello(maxAgents)) == nil || w.core.Connect(w.now, hello(2)) != nil || len(w.core.agents) != maxAgents {
		t.Errorf("a new router is taken or a known one refused, and %d are held", len(w.core.agents))
	}
	rose(1)
}

func TestLimitOfFlows(t *testing.T) {
	w, rose := twoGateways(t), limittest.Watch(t, "controller_flows")
	w.start()
	first := w.open(2, 5)
	for range api.MaxFlows - 1 {
		w.core.learnFlow(w.core.agents[addr(2)], api.Flow{Key: w.question(2).Key})
	}
	if f := w.open(2, 5); f.Path != 0 || w.open(1, 5).Path == 0 {
		t.Error("the full router's flow is steered, or another router's is not")
	}
	rose(1)
	w.core.flows = maxFlows
	if f := w.open(1, 5); f.Path != 0 || w.ask(2, api.Question{Key: first.Key, Gateways: []netip.Addr{addr(5)}}) != first {
		t.Error("in a full mesh a new flow is steered, or an old one has changed")
	}
	rose(1)
}

func TestLimitOfPaths(t *testing.T) {
	var c Core
	rose, first := limittest.Watch(t, "controller_paths"), newAgent(addr(0))
	routes := make([]route, api.MaxPaths+1)
	for i := range routes {
		routes[i].ID = api.PathID(i + 1)
		c.hold(first, &routes[i])
	}
	rose(1)
	c.paths = maxPaths
	if c.hold(newAgent(addr(1)), &routes[0]) || !c.hold(first, &routes[0]) || len(first.paths) != api.MaxPaths {
		t.Errorf("a new path is taken or a known one refused, and %d are held", len(first.paths))
	}
	rose(1)
}

func TestLimitOfTheTopology(t *testing.T) {
	many := make([]api.Router, maxRouters+1)
	for n := range many {
		many[n].Addr = addr(n)
	}
	for _, routers := range [][]api.Router{many, {{Addr: addr(9), Aliases: make([]netip.Addr, maxEntries)}}} {
		w, rose := twoGateways(t), limittest.Watch(t, "controller_topology")
		w.start()
		before := w.core.view
		if w.core.Receive(w.now, addr(1), api.Message{Topology: &api.Topology{Routers: routers, Done: true}}) == nil || w.core.view != before {
			t.Error("it is accepted, or the last view is lost")
		}
		rose(1)
	}
}

func TestLimitOfIslands(t *testing.T) {
	w, rose := twoGateways(t), limittest.Watch(t, "controller_islands")
	w.restart()
	meet := func(n int) error {
		return w.core.meetPeer(w.now, api.Island{Name: fmt.Sprint("island", n), Process: uint64(n + 1)})
	}
	for n := range maxPeers {
		if err := meet(n); err != nil {
			t.Fatal(err)
		}
	}
	if meet(maxPeers) == nil || meet(0) != nil || len(w.core.islands.peers) != maxPeers {
		t.Errorf("a new island is taken or a known one refused, and %d are held", len(w.core.islands.peers))
	}
	rose(1)

	cs := contacts{known: map[netip.AddrPort]*contact{}}
	for n := range maxContacts {
		cs.known[netip.AddrPortFrom(addr(n), 1)] = &contact{proven: n > 0, cancel: func() {}}
	}
	unproven := netip.AddrPortFrom(addr(0), 1)
	if !cs.makeRoom() || cs.known[unproven] != nil {
		t.Error("the unproven address does not give way")
	}
	if cs.known[unproven] = (&contact{proven: true}); cs.makeRoom() {
		t.Error("a proven address gives way")
	}
	rose(2)
}

func TestLimitOfHandshakes(t *testing.T) {
	var l lobby
	rose, first := limittest.Watch(t, "controller_handshakes"), &idleConn{from: addr(0)}
	l.enter(first)
	for range maxHandshakesPerHost + 1 {
		l.enter(&idleConn{from: addr(1)})
	}
	for n := 2; len(l.waiting) < maxHandshakes; n++ {
		l.enter(&idleConn{from: addr(n)})
	}
	rose(1)
	l.leave(first)
	for n := range 2 {
		l.enter(&idleConn{from: addr(maxHandshakes + n)})
	}
	if rose(1); first.closed {
		t.Error("a connection that had shown its certificate is closed")
	}
}

func TestLimitOfLanes(t *testing.T) {
	w, rose := twoGateways(t), limittest.Watch(t, "controller_lanes")
	w.start()
	key, a := w.open(2, 5).Key, w.core.agents[addr(2)]
	r := rider{a.flows[key], a, false}
	via := func(n int) []netip.Addr { return []netip.Addr{addr(2), addr(100 + n), addr(5)} }
	for n := range maxLanes + 1 {
		w.core.book(w.now, r, via(n))
	}
	if w.core.book(w.now, r, via(0)); len(w.core.bookings) != maxLanes || !slices.Equal(w.core.moves[r].fixed, via(0)) {
		t.Errorf("%d lanes, or a flow cannot join one that is there", len(w.core.bookings))
	}
	rose(1)
}

func TestLimitOfRankedFlows(t *testing.T) {
	w, rose := newAdmin(t), limittest.Watch(t, "ranked_flows")
	w.afterEach = nil
	w.set(policy.ClassRule, `"low"`)
	first := w.open(1, 4)
	for range maxSourceClasses {
		w.open(1, 4)
	}
	if rose(1); w.core.policies.rule.ranked[first.Key].at == nil {
		t.Error("the first flow has lost its priority")
	}
}

func TestLimitOfDrains(t *testing.T) {
	w, rose := twoGateways(t), limittest.Watch(t, "drained_gateways")
	w.start()
	s := &server{core: w.core, store: store.Memory(), calls: make(chan func())}
	defer close(s.calls)
	go func() {
		for job := range s.calls {
			job()
		}
	}()
	_ = s.store.Update(t.Context(), func(tx *store.Tx) error {
		for n := range maxDrains - 1 {
			drains.Put(tx, addr(100+n).String(), drain{})
		}
		return nil
	})
	takes := func(gateway int, drained bool) bool {
		r := httptest.NewRequest(http.MethodPut, "/", nil)
		r.SetPathValue("gateway", addr(gateway).String())
		_, err := s.setDrain(r, drained)
		return err == nil
	}
	if got := fmt.Sprint(takes(3, true), takes(5, true), takes(3, true), takes(3, false), takes(5, true)); got != "true false true true true" {
		t.Errorf("the last, one more, the last again, its end, and one more: %s", got)
	}
	rose(1)
}

func TestLimitOfRequests(t *testing.T) {
	d, rose := newLeaseDesk(nil), limittest.Watch(t, "api_requests")
	// nest has so many requests of one application under way while it calls within.
	var nest func(application string, n int, within func() error) error
	nest = func(application string, n int, within func() error) error {
		if n == 0 {
			return within()
		}
		r := httptest.NewRequest(http.MethodGet, "https://controller/", nil)
		r.TLS.PeerCertificates = []*x509.Certificate{{Subject: pkix.Name{CommonName: application}}}
		_, err := asCaller(d, r, func(rest.Caller) (int, error) { return 0, nest(application, n-1, within) })
		return err
	}
	nothing := func() error { return nil }
	err := nest("busy", maxCalls, func() error {
		if nest("busy", 1, nothing) == nil {
			t.Error("one request too many is served")
		}
		return nest("other", 1, nothing)
	})
	if rose(1); err != nil || len(d.calling) > 0 {
		t.Errorf("got %v, and %v are still under way", err, d.calling)
	}
}
