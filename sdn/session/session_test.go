package session

import (
	"context"
	"crypto/tls"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

func question(port uint16, gateways ...netip.Addr) api.Question {
	client, server := netip.MustParseAddr("192.168.1.2"), netip.MustParseAddr("198.51.100.1")
	return api.Question{Key: api.FlowKey{Src: client, Dst: server, Proto: 6, SrcPort: port, DstPort: 80}, Gateways: gateways}
}

// openFar asks until a flow gets the far gateway, which only a controller gives.
func (r *router) openFar(port uint16) (flow api.Flow) {
	r.Helper()
	r.await("a flow to the far gateway", func() bool {
		r.End(flow.Key)
		flow = r.Ask(r.Context(), question(port, near, far))
		return flow.Gateway == far
	})
	return flow
}

func (r *router) holdsReplyTo(flow api.Flow) bool {
	return slices.ContainsFunc(r.State().Flows, func(f api.Flow) bool {
		return f.Reply && f.Path != 0 && f.Key == flow.Key.Reverse()
	})
}

func TestFlowLivesFromQuestionToEnd(t *testing.T) {
	m := newMesh(t)
	ingress, _, gw := m.startAll()
	flow := ingress.openFar(1)
	if flow.Path == 0 || !slices.Equal(ingress.State().Flows, []api.Flow{flow}) {
		t.Fatalf("got %+v, and the state %+v", flow, ingress.State())
	}
	if again := ingress.Ask(t.Context(), question(1, near, far)); again != flow {
		t.Fatalf("a second packet moved %+v to %+v", flow, again)
	}
	m.await("the reply", func() bool { return gw.holdsReplyTo(flow) })
	ingress.End(flow.Key)
	m.await("the reply to go", func() bool { return !gw.holdsReplyTo(flow) })

	m.mu.Lock()
	defer m.mu.Unlock()
	if want := []netip.Prefix{netip.PrefixFrom(m.controller.Addr(), 32)}; !slices.Equal(m.announced, want) {
		t.Errorf("announced %v, want %v", m.announced, want)
	}
}

func TestStateOutlivesTheController(t *testing.T) {
	m := newMesh(t)
	ingress, _, gw := m.startAll()
	running := ingress.openFar(1)
	m.await("the reply", func() bool { return gw.holdsReplyTo(running) })

	m.kill()
	ingress.awaitMode(api.Emergency)
	gw.awaitMode(api.Emergency)
	meanwhile := ingress.Ask(t.Context(), question(2, near, far))
	if meanwhile.Gateway != near || meanwhile.Path != 0 {
		t.Fatalf("in emergency mode a flow got %+v", meanwhile)
	}

	m.startController()
	ingress.End(ingress.openFar(3).Key)
	if got := ingress.State().Flows; !slices.Equal(got, []api.Flow{running, meanwhile}) {
		t.Fatalf("the flows are now %+v", got)
	}
	ingress.End(running.Key)
	m.await("the new controller to end the old flow's reply", func() bool { return !gw.holdsReplyTo(running) })
}

func TestSuccessorKeepsFlows(t *testing.T) {
	m := newMesh(t)
	ingress, _, _ := m.startAll()
	flow := ingress.openFar(1)
	ingress.stop()
	successor := m.newRouter(hub)
	successor.Restore(ingress.State())
	successor.start().awaitMode(api.Normal)
	if got := successor.State().Flows; !slices.Equal(got, []api.Flow{flow}) {
		t.Fatalf("got %+v, want %+v", got, flow)
	}
}

func TestFlowsOfALeavingGatewayFollowOLSR(t *testing.T) {
	m := newMesh(t)
	ingress, _, gw := m.startAll()
	ingress.openFar(1)
	gw.Leave()
	gw.stop()
	m.await("the path to go", func() bool { return ingress.State().Flows[0].Path == 0 })
}

func TestSlowControllerCostsOnlyTheDeadline(t *testing.T) {
	m := newMesh(t)
	listener, addr := m.listen(netip.AddrPortFrom(loopback(10), 0))
	asController := m.load(pki.Controller, hub).ServerConfig(api.ALPN, time.Now)
	accepted := make(chan net.Conn, 1)
	go func() {
		if conn, err := listener.Accept(); err == nil {
			accepted <- conn
		}
	}()
	ingress := m.newRouter(hub)
	ingress.cfg.LocalController = netip.AddrPort{} // or its feed might be the connection that is accepted
	ingress.start().await("a dial", func() bool {
		m.Flood(olsr.Message{Validity: time.Hour, Body: api.Advert{Controllers: []netip.AddrPort{addr}}.Marshal()})
		return len(accepted) > 0
	})
	link := channel.New(tls.Server(<-accepted, asController))
	defer link.Close()
	link.Send(api.Message{Update: &api.Update{Version: 1, Done: true, Paths: []api.Path{{ID: 5, Hops: []netip.Addr{hub, near}}}}})
	ingress.awaitMode(api.Normal)

	q := question(1, near, far)
	want := api.Flow{Key: q.Key, Gateway: near, Path: 5}
	if got := ingress.Ask(t.Context(), q); got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	for reported := false; !reported; {
		msg, err := link.Receive()
		if err != nil {
			t.Fatal(err)
		}
		reported = msg.Report != nil && slices.Contains(msg.Report.Flows, want)
	}
	late := api.Flow{Key: q.Key, Gateway: far}
	link.Send(api.Message{Answer: &late})
	link.Send(api.Message{Update: &api.Update{Version: 2, Flows: []api.Flow{late}}})
	// It then falls silent for longer than it promises.
	link.SetKeepalive(time.Hour)
	link.Send(api.Message{Welcome: &api.Welcome{Version: 1, KeepaliveMillis: 100}})
	ingress.awaitMode(api.Emergency)
	if got := ingress.State().Flows; !slices.Equal(got, []api.Flow{want}) {
		t.Fatalf("a late answer moved the flow: %+v", got)
	}
}

func TestFalseAdvertsDoNotHideTheController(t *testing.T) {
	m := newMesh(t)
	victim := m.newRouter(near).start()
	var impostors []netip.AddrPort
	for range 4 { // they accept a connection and say nothing
		_, addr := m.listen(netip.AddrPortFrom(loopback(66), 0))
		impostors = append(impostors, addr)
	}
	listener, addr := m.listen(netip.AddrPortFrom(loopback(66), 0))
	asRouter := m.load(pki.Router, far).ServerConfig(api.ALPN, time.Now)
	refused := make(chan error, 1)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			defer conn.Close()
			refused <- tls.Server(conn, asRouter).Handshake()
		}
	}()
	m.await("a dial", func() bool {
		for _, list := range [][]netip.AddrPort{impostors, {addr}} {
			m.Flood(olsr.Message{Validity: time.Hour, Body: api.Advert{Controllers: list}.Marshal()})
		}
		return len(refused) > 0
	})
	if <-refused == nil {
		t.Fatal("a router's certificate passed for a controller's")
	}
	m.newRouter(hub).start()
	victim.awaitMode(api.Normal)
}

func TestControllerRefusesARouterThatClaimsAnothersAddress(t *testing.T) {
	m := newMesh(t)
	conn, err := tls.Dial("tcp", m.controller.String(), m.load(pki.Router, far).ClientConfig(api.ALPN))
	if err != nil {
		t.Fatal(err)
	}
	link := channel.New(conn)
	defer link.Close()
	link.Send(api.Message{Hello: &api.Hello{Version: 1, Router: hub}})
	if msg, err := link.Receive(); err != nil || msg.Refusal == nil {
		t.Fatalf("got %+v, %v", msg, err)
	}
}

func TestRunNamesAWrongSetting(t *testing.T) {
	m := newMesh(t)
	for want, spoil := range map[string]func(*Config){
		"sdn.identity: open ":                func(c *Config) { c.Identity = t.TempDir() },
		"the OLSR main address is 127.0.0.1": func(c *Config) { c.Identity = m.identity(pki.Router, far) },
		"sdn.local_controller: ":             func(c *Config) { c.ControlSubnet = netip.PrefixFrom(hub, 32) },
	} {
		r := m.newRouter(hub)
		spoil(&r.cfg)
		ctx, stop := context.WithTimeout(t.Context(), 10*time.Second)
		if err := r.Run(ctx, r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		stop()
	}
}

func TestAdvertOutsideTheControlSubnetIsIgnored(t *testing.T) {
	m := newMesh(t)
	f := newFinder(Config{ControlSubnet: netip.PrefixFrom(hub, 32)}, nil, m.Log())
	f.heard(olsr.Message{Validity: time.Hour, Body: api.Advert{Controllers: []netip.AddrPort{m.controller}}.Marshal()})
	if due, _ := f.candidates.take(time.Now(), maxDials); due != nil {
		t.Fatalf("would dial %v", due)
	}
}

func TestFloodOfAdvertsCannotDisplaceTheLastController(t *testing.T) {
	cs, now := candidates{rng: rand.New(rand.NewPCG(1, 0))}, time.Unix(1e9, 0)
	last := netip.AddrPortFrom(hub, 1)
	cs.heard(now, last, time.Second)
	cs.lost(now, last)
	for port := range uint16(1000) {
		cs.heard(now, netip.AddrPortFrom(far, port), time.Hour)
	}
	if len(cs.list) > maxCandidates {
		t.Fatalf("%d candidates", len(cs.list))
	}
	if due, _ := cs.take(now.Add(time.Minute), 0); !slices.Equal(due, []netip.AddrPort{last}) {
		t.Fatalf("with every dial taken by impostors, got %v", due)
	}
}

func TestRedialBacksOffUntilAnAdvert(t *testing.T) {
	cs, now := candidates{rng: rand.New(rand.NewPCG(1, 0))}, time.Unix(1e9, 0)
	addr := netip.AddrPortFrom(hub, 1)
	cs.heard(now, addr, time.Minute)
	for range 10 {
		cs.failed(now, addr)
	}
	if _, wait := cs.take(now, 1); wait < maxRedial/2 || wait > maxRedial {
		t.Errorf("waits %v after ten failures", wait)
	}
	cs.heard(now, addr, time.Minute)
	if _, wait := cs.take(now, 1); wait > minRedial {
		t.Errorf("waits %v after an advert", wait)
	}
}

func TestStateIsBounded(t *testing.T) {
	s := New(Config{})
	for port := range uint16(api.MaxFlows + 10) {
		s.Ask(t.Context(), question(port, near))
	}
	if got := len(s.State().Flows); got != api.MaxFlows {
		t.Fatalf("holds %d flows", got)
	}
}

func TestFeedLeavesOutADeadRouterAndSendsOnlyChanges(t *testing.T) {
	snap, _ := (&router{addr: hub}).Snapshot(t.Context())
	before := viewOf(snap)
	if parts := viewOf(snap).since(before); parts != nil {
		t.Errorf("with no change it sends %+v", parts)
	}
	snap.Routes = snap.Routes[:1] // far's edge and HNA have not expired yet
	want := []api.Topology{{
		Routers: []api.Router{{Addr: hub, Links: []api.Link{{To: near, Cost: 1024}}}},
		Gone:    []netip.Addr{far},
		Done:    true,
	}}
	if got := viewOf(snap).since(before); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestFeedListsOtherInterfacesButNoHostNetwork(t *testing.T) {
	snap, _ := (&router{addr: hub}).Snapshot(t.Context())
	before := viewOf(snap)
	own, alias, host := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2"), netip.MustParsePrefix("192.0.2.3/32")
	snap.Interfaces = []olsr.Interface{{Addr: hub}, {Addr: own}}
	snap.Routes = append(snap.Routes, olsr.Route{Dst: netip.PrefixFrom(alias, 32), Originator: near}, olsr.Route{Dst: host, Originator: far})
	snap.Networks = append(snap.Networks, olsr.Network{Prefix: host, Originator: far})
	got := map[netip.Addr][]netip.Addr{}
	for _, r := range viewOf(snap).since(before)[0].Routers {
		got[r.Addr] = r.Aliases
	}
	if want := (map[netip.Addr][]netip.Addr{hub: {own}, near: {alias}, far: nil}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestEveryPartOfTheFeedFitsAFrame(t *testing.T) {
	long := netip.MustParseAddr("ffff:ffff:ffff:ffff:ffff:ffff:ffff:1000")
	view := meshView{}
	for _, n := range []int{partSize/2 - 2, maxLinks, maxLinks, maxLinks} {
		long = long.Next()
		view[long] = &api.Router{
			Addr:     long,
			Links:    slices.Repeat([]api.Link{{To: long, Cost: 1 << 22}}, n),
			Networks: slices.Repeat([]netip.Prefix{netip.PrefixFrom(long, 128)}, n),
			Aliases:  slices.Repeat([]netip.Addr{long}, min(n, maxAliases)),
		}
	}
	for _, part := range view.since(nil) {
		if _, err := api.AppendMessage(nil, api.Message{Topology: &part}); err != nil {
			t.Fatal(err)
		}
	}
}
