package session

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/controller"
)

var _ Host = plugin.Host(nil)

// The mesh is a star on loopback addresses: the hub has the controller beside
// it and the clients, and both gateways are its neighbours.
var hub, near, far = loopback(1), loopback(2), loopback(3)

func loopback(n byte) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, n}) }

// mesh joins real sessions and a real controller by TLS, with OLSR faked.
type mesh struct {
	*testing.T
	ca         *pki.CA
	controller netip.AddrPort
	kill       func() // stops the controller

	mu        sync.Mutex
	listeners []chan olsr.Message
	announced []netip.Prefix
}

func newMesh(t *testing.T) *mesh {
	t.Parallel()
	ca, err := pki.NewCA("test", time.Now())
	if err != nil {
		t.Fatal(err)
	}
	m := &mesh{T: t, ca: ca, controller: netip.AddrPortFrom(loopback(9), 0)}
	m.startController()
	return m
}

func (m *mesh) identity(role pki.Role, addr netip.Addr) string {
	dir := m.TempDir()
	if err := m.ca.Issue(dir, pki.Request{Role: role, Addrs: []netip.Addr{addr}}, time.Now()); err != nil {
		m.Fatal(err)
	}
	return dir
}

func (m *mesh) load(role pki.Role, addr netip.Addr) *pki.Identity {
	id, err := pki.Load(m.identity(role, addr), role)
	if err != nil {
		m.Fatal(err)
	}
	return id
}

// spawn runs fn until the returned function is called or the test ends.
func (m *mesh) spawn(fn func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() {
		if err := fn(ctx); err != nil {
			m.Error(err)
		}
	})
	stop = func() { cancel(); done.Wait() }
	m.Cleanup(stop)
	return stop
}

func (m *mesh) listen(addr netip.AddrPort) (net.Listener, netip.AddrPort) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		m.Fatal(err)
	}
	m.Cleanup(func() { listener.Close() })
	return listener, netip.MustParseAddrPort(listener.Addr().String())
}

func (m *mesh) startController() {
	var listener net.Listener
	listener, m.controller = m.listen(m.controller)
	id := m.load(pki.Controller, m.controller.Addr())
	cfg := controller.Config{Policy: gateway.RoundRobin, TrustsTopology: func(a netip.Addr) bool { return a == hub }}
	m.kill = m.spawn(func(ctx context.Context) error { return controller.Serve(ctx, listener, id, cfg, m.Log()) })
}

// router is a session with an agent that applies every state at once.
type router struct {
	*Session
	*mesh
	addr netip.Addr
	stop func()
}

func (m *mesh) newRouter(addr netip.Addr) *router {
	cfg := Config{Identity: m.identity(pki.Router, addr), ControlSubnet: netip.MustParsePrefix("127.0.0.0/24")}
	if addr == hub {
		cfg.LocalController = m.controller
	}
	return &router{Session: New(cfg), mesh: m, addr: addr}
}

func (r *router) start() *router {
	r.spawn(func(ctx context.Context) error {
		for {
			select {
			case <-r.Session.Changes():
				r.Applied(r.State().Version)
			case <-ctx.Done():
				return nil
			}
		}
	})
	r.stop = r.spawn(func(ctx context.Context) error { return r.Run(ctx, r) })
	return r
}

// startAll returns the hub and both gateways, once their paths are there.
func (m *mesh) startAll() (ingress, nearGateway, farGateway *router) {
	ingress, nearGateway, farGateway = m.newRouter(hub).start(), m.newRouter(near).start(), m.newRouter(far).start()
	m.await("paths", func() bool { return len(ingress.State().Paths) == 4 && len(farGateway.State().Paths) == 4 })
	return ingress, nearGateway, farGateway
}

func (m *mesh) await(what string, holds func() bool) {
	m.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			m.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (r *router) awaitMode(mode api.Mode) {
	r.Helper()
	r.await(string(mode)+" mode", func() bool { return r.Mode() == mode })
}

func (r *router) Snapshot(context.Context) (*olsr.Snapshot, error) {
	internet := netip.MustParsePrefix("0.0.0.0/0")
	return &olsr.Snapshot{
		MainAddr: r.addr,
		Routes:   []olsr.Route{{Originator: near}, {Originator: far}},
		Topology: []olsr.Node{{Addr: hub, Edges: []olsr.Edge{{To: near, Cost: 1024}, {To: far, Cost: 2048}}}},
		Networks: []olsr.Network{{Originator: near, Prefix: internet}, {Originator: far, Prefix: internet}},
	}, nil
}

func (r *router) Changes(context.Context) <-chan struct{} { return nil }

func (m *mesh) Log() *slog.Logger { return slog.New(slog.NewTextHandler(m.Output(), nil)) }

func (m *mesh) Flood(msg olsr.Message) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, listener := range m.listeners {
		select {
		case listener <- msg:
		default:
		}
	}
}

func (m *mesh) Messages(context.Context, uint8) <-chan olsr.Message {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.listeners = append(m.listeners, make(chan olsr.Message, 256))
	return m.listeners[len(m.listeners)-1]
}

func (m *mesh) Announce(_ string, networks []netip.Prefix) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.announced = slices.Concat(m.announced, networks)
}
