package floods_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const infoPlugins = `
LoadPlugin "olsrd_jsoninfo.so" { PlParam "accept" "0.0.0.0" }
LoadPlugin "olsrd_txtinfo.so" { PlParam "accept" "0.0.0.0" }
LoadPlugin "olsrd_netjson.so" { PlParam "accept" "0.0.0.0" }
LoadPlugin "olsrd_dot_draw.so" { PlParam "accept" "0.0.0.0" }
LoadPlugin "olsrd_httpinfo.so" { PlParam "port" "8080" PlParam "net" "10.0.0.0/8" }
`

// longAnswers has the request with the longest answer on each port.
var longAnswers = map[uint16]string{
	9090: "/all\n", 2006: "/all\n", 2005: "/NetworkCollection\n", 2004: "", 8080: "GET /all HTTP/1.0\r\n\r\n",
}

// star is a router that joins a and b, and hears an inventor.
type star struct {
	*lab.Lab
	a, router, b *lab.Node
	*inventor
	checkMemory func()
}

// startStar gives the routers olsrd's timers, and yaml as settings under olsr.
// The middle one also gets sections, if any.
func startStar(t *testing.T, kind lab.Kind, yaml string, sections ...string) *star {
	yaml = "olsr: {" + yaml + "}\n"
	l := labtest.Start(t, lab.Scenario{Links: lab.Links("a-router-b router-x"), Routers: []lab.Router{
		{Name: "a", YAML: yaml}, {Name: "router", Kind: kind, Conf: infoPlugins, YAML: yaml + strings.Join(sections, "\n")},
		{Name: "b", YAML: yaml}, {Name: "x", Kind: lab.None},
	}})
	s := &star{Lab: l, a: l.Node("a"), router: l.Node("router"), b: l.Node("b")}
	s.checkMemory = capMemory(t, s.router)
	labtest.Converge(t, l)
	s.inventor = newInventor(t, l.Node("x"), s.router)
	labtest.Eventually(t, labtest.Patience, func() error {
		s.greet()
		return hasRoute(s.router, netip.PrefixFrom(s.self, 32))
	})
	return s
}

func hasRoute(n *lab.Node, to netip.Prefix) error {
	route, err := n.RouteTo(to.Addr())
	if err == nil && route.Dst != to {
		return fmt.Errorf("%s has no route to %v", n.Name, to)
	}
	return err
}

// stall has a ask on every port, and read nothing.
func (s *star) stall() {
	for port, request := range longAnswers {
		conn, err := s.a.Dial("tcp", netip.AddrPortFrom(s.router.Addr, port).String())
		if err != nil {
			continue // the router owes these clients nothing
		}
		s.t.Cleanup(func() { conn.Close() })
		_ = conn.(*net.TCPConn).SetReadBuffer(4 << 10)
		_, _ = io.WriteString(conn, request)
	}
}

// A busy machine may starve a router for longer than liveness probes forgive.
const noProbes = "probe_interval: 0s"

func TestInventedRoutersAndSlowReadersLeaveTheRouterRouting(t *testing.T) {
	t.Parallel()
	s := startStar(t, lab.OLSR, noProbes)
	kept := keepsRoutes(t, s.router, s.a, s.b)

	untilHit(t, s.router, func() { s.invent(strangers, 3000) }, "routers")
	s.invent(renames, 3000)
	// The router's own scripts get their answer, as untilHit shows, while the mesh's get none.
	untilHit(t, s.router, func() {
		for range 16 {
			s.stall()
		}
	}, "info_clients")

	awaitReach(t, s.a, s.b.Addr)
	kept()
	s.checkMemory()
	labtest.Must(t, s.Crashed())
}

func TestTheKernelForwardsWhileRoutesAreTooManyForTheSwitch(t *testing.T) {
	t.Parallel()
	s := startStar(t, lab.SDN, noProbes, "sdn: {max_routes: 100}")
	routesBy := func(device string) func() error {
		return func() error {
			route, err := s.router.RouteTo(s.b.Addr)
			if err == nil && route.Iface != device {
				return fmt.Errorf("the route is by %s, not by %s", route.Iface, device)
			}
			return err
		}
	}
	labtest.Eventually(t, labtest.Patience, routesBy("sdn-wlan0"))

	untilHit(t, s.router, func() { s.invented = 0; s.invent(tree, 50) }, "switch_routes")
	labtest.Eventually(t, labtest.Patience, routesBy("wlan0"))
	awaitReach(t, s.a, s.b.Addr)

	labtest.Eventually(t, labtest.Patience, func() error {
		s.send(s.hello(s.self), s.tc(inventedAddr(0))) // a goodbye, which cuts the tree off
		s.flush()
		return routesBy("sdn-wlan0")()
	})
	awaitReach(t, s.a, s.b.Addr)
}

func TestAFilterRefusesAnnouncementsUntilAReloadLiftsIt(t *testing.T) {
	t.Parallel()
	s := startStar(t, lab.OLSR, noProbes+", hna_filter: [{action: refuse, networks: [0.0.0.0/0, 192.168.0.0/16], from: 10.0.0.4}]")
	allowed := netip.MustParsePrefix("172.16.5.0/24")
	refused := []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("128.0.0.0/1"), netip.MustParsePrefix("192.168.5.0/24")}
	announce := func() {
		s.send(s.hna(s.self, append(refused, allowed)...))
		s.greet()
	}
	labtest.Eventually(t, labtest.Patience, func() error { announce(); return hasRoute(s.router, allowed) })
	for _, network := range refused {
		if hasRoute(s.router, network) == nil {
			t.Errorf("%v has a route", network)
		}
	}

	s.router.Router.YAML = "olsr: {" + noProbes + "}"
	labtest.Must(t, errors.Join(s.router.WriteConfig(), s.router.Signal(syscall.SIGHUP)))
	labtest.Eventually(t, labtest.Patience, func() error { announce(); return hasRoute(s.router, refused[0]) })
}
