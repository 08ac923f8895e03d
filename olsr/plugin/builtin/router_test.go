package builtin

import (
	"context"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/wire"
)

// patience bounds a wait that only a failure runs to its end.
const patience = 30 * time.Second

var ip = netip.MustParseAddr

// router is a plugin.Host whose tables a test sets, with one plugin running.
type router struct {
	plugin.Host
	t        testing.TB
	settings *config.Instance
	tables   atomic.Pointer[olsr.Snapshot] // nil: the routing loop is stuck
	asked    atomic.Int32
	changes  chan struct{}
	port     string
	stop     func()
}

func (r *router) Snapshot(ctx context.Context) (*olsr.Snapshot, error) {
	r.asked.Add(1)
	if s := r.tables.Load(); s != nil {
		return s, nil
	}
	<-ctx.Done()
	return nil, ctx.Err()
}

func (r *router) Devices() []plugin.Device                { return nil }
func (r *router) Changes(context.Context) <-chan struct{} { return r.changes }
func (r *router) SelectedGateway() netip.Addr             { return ip("10.0.0.2") }

func newRouter(t testing.TB, ipv6 bool) *router {
	r := &router{t: t, settings: config.DefaultInstance(ipv6), changes: make(chan struct{}, 1)}
	r.tables.Store(smallMesh())
	return r
}

func start(t testing.TB, name string, pairs ...string) *router {
	return newRouter(t, false).run(name, pairs...)
}

// run starts a plugin on a free port of the loopback address.
func (r *router) run(name string, pairs ...string) *router {
	home := "127.0.0.1"
	if r.settings.IPv6 {
		home = "::1"
	}
	free, err := net.Listen("tcp", net.JoinHostPort(home, "0"))
	if err != nil {
		r.t.Fatal(err)
	}
	r.port = free.Addr().String()
	free.Close()
	number := strconv.Itoa(int(netip.MustParseAddrPort(r.port).Port()))
	r.settings.Plugins = []config.Plugin{block(name, append(pairs, "listen", home, "port", number)...)}
	loaded, _, err := Load(r.settings)
	if err != nil {
		r.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if err := loaded[0].Plugin.Run(ctx, r); err != nil {
			r.t.Errorf("%s: %v", name, err)
		}
	}()
	r.stop = func() { cancel(); <-ended }
	r.t.Cleanup(r.stop)
	return r
}

// dial connects from a loopback address, or from the usual one if from is empty.
func (r *router) dial(from string) *net.TCPConn {
	r.t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	for end := time.Now().Add(patience); ; time.Sleep(5 * time.Millisecond) {
		conn, err := dialer.Dial("tcp", r.port)
		if err == nil {
			_ = conn.SetDeadline(end)
			r.t.Cleanup(func() { conn.Close() })
			return conn.(*net.TCPConn)
		}
		if time.Now().After(end) {
			r.t.Fatal(err)
		}
	}
}

func (r *router) ask(request string) string { return r.askFrom("", request) }

func (r *router) askFrom(from, request string) string {
	r.t.Helper()
	return r.finish(r.dial(from), request)
}

// finish sends text, keeps the connection open, and reads to the end.
func (r *router) finish(conn net.Conn, text string) string {
	r.t.Helper()
	defer conn.Close()
	_, _ = io.WriteString(conn, text)
	answer, err := io.ReadAll(conn)
	if err != nil {
		r.t.Fatalf("asking %.40q: %v", text, err)
	}
	return string(answer)
}

// smallMesh is seen from 10.0.0.1. Its link to .2 is lossy, .2's link to .3
// is broken, and .4 does not advertise its link to .2.
func smallMesh() *olsr.Snapshot {
	now := time.Now()
	a, b, c := ip("10.0.0.1"), ip("10.0.0.2"), ip("10.0.0.3")
	later := now.Add(12345 * time.Millisecond)
	return &olsr.Snapshot{
		Time: now, MainAddr: a,
		Interfaces: []olsr.Interface{olsr.DefaultInterface("wlan0", a)},
		Links: []olsr.Link{{
			LinkID: olsr.LinkID{Interface: "wlan0", Remote: b}, Local: a, Neighbor: b,
			Status: wire.LinkSymmetric, LQ: 127, NLQ: 255, Cost: 2056, Multiplier: 1, Expires: later,
		}},
		Neighbors: []olsr.Neighbor{{Addr: b, Symmetric: true, MPR: true, Willingness: 3, Links: 1, TwoHop: []netip.Addr{c}}},
		Topology: []olsr.Node{
			{Addr: a, Reachable: true, Edges: []olsr.Edge{{To: b, LQ: 127, NLQ: 255, Cost: 2056}}},
			{Addr: b, Reachable: true, PathCost: 2056, PathHops: 1, Expires: later, Edges: []olsr.Edge{
				{To: a, LQ: 255, NLQ: 127, Cost: 2056}, {To: c, Cost: olsr.CostBroken}, {To: ip("10.0.0.4"), Cost: 1024},
			}},
			{Addr: c, Expires: later, Edges: []olsr.Edge{{To: b, Cost: olsr.CostBroken}}},
		},
		Aliases:  []olsr.Alias{{Main: b, Addr: ip("10.1.0.2"), Expires: later}},
		Networks: []olsr.Network{{Originator: b, Prefix: netip.MustParsePrefix("0.0.0.0/0"), Expires: later}},
		Gateways: []olsr.Gateway{
			{Originator: b, Gateway: wire.Gateway{IPv4: true, NAT: true, Uplink: 100, Downlink: 1000}, Expires: later},
			{Originator: c, Gateway: wire.Gateway{IPv4: true}, Expires: later},
		},
		Routes:   []olsr.Route{{Dst: netip.PrefixFrom(b, 32), NextHop: b, Interface: "wlan0", Hops: 1, Cost: 2056}},
		Counters: olsr.Counters{PacketsIn: 1 << 33},
	}
}

// bigMesh is a ring of routers with four links each.
func bigMesh(routers int) *olsr.Snapshot {
	addr := func(i int) netip.Addr {
		i = (i + routers) % routers
		return netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)})
	}
	s := &olsr.Snapshot{Time: time.Now(), MainAddr: addr(0)}
	for i := range routers {
		node := olsr.Node{Addr: addr(i), Reachable: true}
		for _, step := range []int{-2, -1, 1, 2} {
			node.Edges = append(node.Edges, olsr.Edge{To: addr(i + step), LQ: 255, NLQ: 255, Cost: 1024})
		}
		slices.SortFunc(node.Edges, func(a, b olsr.Edge) int { return a.To.Compare(b.To) })
		s.Topology = append(s.Topology, node)
		s.Routes = append(s.Routes, olsr.Route{Dst: netip.PrefixFrom(addr(i), 32), NextHop: addr(1), Interface: "wlan0"})
	}
	return s
}
