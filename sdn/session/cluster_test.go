package session

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

func TestADeposedLeaderIsFenced(t *testing.T) {
	fs, start := fences{}, time.Now()
	for i, step := range []struct {
		after   time.Duration
		cluster api.Cluster
		admit   bool
	}{
		{0, api.Cluster{ID: "a", Term: 5, Leads: true}, true},
		{time.Hour, api.Cluster{ID: "a", Term: 4, Leads: true}, false},
		{time.Hour, api.Cluster{ID: "a", Term: 4}, true},
		{time.Hour, api.Cluster{ID: "a", Term: 9}, true}, // a candidate's term fences nobody
		{time.Hour, api.Cluster{ID: "b", Term: 1, Leads: true}, true},
		{time.Hour, api.Cluster{ID: "a", Term: 5, Leads: true}, true},
		{2 * time.Hour, api.Cluster{ID: "a", Term: 2, Leads: true}, false},
		{2*time.Hour + fenceLife, api.Cluster{ID: "a", Term: 2, Leads: true}, true},
	} {
		if err := fs.admit(start.Add(step.after), step.cluster); (err == nil) != step.admit {
			t.Errorf("step %d, %+v: %v", i, step.cluster, err)
		}
	}
}

func TestADeposedLeaderChangesNothingAtARouter(t *testing.T) {
	m := newMesh(t)
	listener, addr := m.listen(netip.AddrPortFrom(loopback(8), 0))
	listener = tls.NewListener(listener, m.load(pki.Controller, addr.Addr()).ServerConfig(api.ALPN, time.Now))
	r := m.newRouter(near).start()
	m.spawn(func(ctx context.Context) error { advertise(ctx, r, addr, false); return nil })
	lead := func(term uint64) *channel.Channel {
		conn, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		link := channel.New(conn)
		t.Cleanup(link.Close)
		link.Send(api.Message{Cluster: &api.Cluster{ID: "a", Term: term, Leads: true}})
		link.Send(api.Message{Welcome: &api.Welcome{Version: 1, KeepaliveMillis: 60000}})
		link.Send(api.Message{Update: &api.Update{Version: 1, Done: true, Paths: []api.Path{{ID: api.PathID(term), Hops: []netip.Addr{near, far}}}}})
		return link
	}
	link := lead(5)
	r.awaitMode(api.Normal)
	link.Close()
	link = lead(4)
	for _, err := link.Receive(); err == nil && r.State().Paths[0].ID == 5; {
		_, err = link.Receive()
	}
	if paths := r.State().Paths; r.Mode() != api.Emergency || paths[0].ID != 5 {
		t.Fatalf("the router is in %s mode, with %v", r.Mode(), paths)
	}
}

func TestTheNextMemberIsDialledFirst(t *testing.T) {
	a, b, c := netip.MustParseAddrPort("10.0.0.1:1"), netip.MustParseAddrPort("10.0.0.2:1"), netip.MustParseAddrPort("10.0.0.3:1")
	outside := netip.MustParseAddrPort("192.0.2.1:1")
	for _, test := range []struct {
		last api.Cluster
		want []netip.AddrPort
	}{
		{api.Cluster{Steward: a}, []netip.AddrPort{b}},
		{api.Cluster{Steward: b}, []netip.AddrPort{a}},
		{api.Cluster{Steward: c, Elsewhere: true}, []netip.AddrPort{c}},
		{api.Cluster{Steward: outside, Elsewhere: true}, []netip.AddrPort{a, b, c}},
	} {
		f := newFinder(Config{ControlSubnet: netip.MustParsePrefix("10.0.0.0/16")}, nil, slog.New(slog.DiscardHandler))
		test.last.ID, test.last.Members = "a", []netip.AddrPort{outside, a, b, c}
		f.follow(test.last)
		if due, _ := f.due(maxDials); !slices.Equal(due, test.want) {
			t.Errorf("after %v: dials %v, want %v", test.last.Steward, due, test.want)
		}
	}
}
