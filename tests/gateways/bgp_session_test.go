package gateways

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// bgpAddresses are the prefixes of one family's test.
type bgpAddresses struct {
	public, server, rogue, wider string // the mesh's
	internet, listed, unlisted   string // the upstream's
}

var (
	bgpIPv4 = bgpAddresses{"203.0.113.0/24", "203.0.113.0/28", "8.8.8.0/24", "203.0.0.0/16", "0.0.0.0/0", "192.0.2.0/24", "192.0.2.0/25"}
	bgpIPv6 = bgpAddresses{
		"2001:db8:a00::/48", "2001:db8:a00:1::/64", "2001:db8:bad::/48", "2001:db8:a00::/40", "::/0", "2001:db8:b00::/48", "2001:db8:b00::/64",
	}
)

// bgpPair is a gateway, a router behind it that has a public server and announces more than it should, and an upstream.
type bgpPair struct {
	bgpAddresses
	gw, inner *lab.Node
	upstream  *upstream
	speaker   *lab.Process
	// withdrawals counts how often the inner router lost its default route.
	withdrawals atomic.Int32
}

func startBGPPair(t *testing.T, program string, ipv6 bool, keys string, more ...string) *bgpPair {
	p := &bgpPair{bgpAddresses: bgpIPv4}
	if ipv6 {
		p.bgpAddresses = bgpIPv6
	}
	keys = fmt.Sprintf("announce: {prefix: %q}, accept: [%q, %q], %s", p.public, p.internet, p.listed, keys)
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{bgpRouter("gw", 1, ipv6, keys), {Name: "inner", HNA: []string{p.server, p.rogue, p.wider}}},
		Links:   lab.Links("gw-inner"), Fast: true, IPv6: ipv6,
	})
	p.gw, p.inner = l.Node("gw"), l.Node("inner")
	labtest.Must(t, p.inner.WatchRoutes(func(e lab.RouteEvent) {
		if e.Deleted && e.Dst.Bits() == 0 {
			p.withdrawals.Add(1)
		}
	}))
	p.upstream = startUpstream(t, l, program, append(more, p.internet, p.listed, p.unlisted), p.gw)
	p.speaker = startSpeaker(t, p.gw)
	return p
}

func (p *bgpPair) awaitUp(t *testing.T) {
	p.upstream.await(withMED(p.public, p.gw))
	awaitRoute(t, p.inner, p.internet, true)
}

// throughout waits for done, and fails if either side loses a route meanwhile.
func (p *bgpPair) throughout(t *testing.T, done func() error) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		labtest.Must(t, p.upstream.hears(withMED(p.public, p.gw)))
		labtest.Must(t, holdsRoute(p.gw, p.internet, true))
		if p.withdrawals.Load() > 0 {
			t.Fatal("the mesh lost its default route")
		}
		return done()
	})
}

// settledSession waits for the nth session, and for as long as its End-of-RIB may take.
func (p *bgpPair) settledSession(n int) func() error {
	var since time.Time
	return func() error {
		if err := logged(p.speaker, "session up", n); err != nil {
			since = time.Now()
			return err
		}
		if time.Since(since) < 2*time.Second {
			return errors.New("the session is young")
		}
		return nil
	}
}

// Each upstream demands TCP MD5, and takes any prefix that it is sent.
func TestBGPSessions(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"bird", "frr"} {
		for family, ipv6 := range map[string]bool{"ipv4": false, "ipv6": true} {
			t.Run(program+"-"+family, func(t *testing.T) {
				t.Parallel()
				p := startBGPPair(t, program, ipv6, "graceful_restart: 2m")
				p.awaitUp(t)
				p.checkFilters(t)
				p.checkGracefulRestarts(t)

				labtest.Must(t, p.speaker.Stop())
				p.upstream.await()
				labtest.Eventually(t, time.Minute, func() error { return holdsRoute(p.inner, p.internet, false) })
				if left := labtest.Sh(t, p.gw, "ip route show proto 116; ip -6 route show proto 116"); left != "" {
					t.Errorf("routes are left behind: %s", left)
				}
			})
		}
	}
}

func (p *bgpPair) checkFilters(t *testing.T) {
	awaitRoute(t, p.gw, p.rogue, true)
	awaitRoute(t, p.inner, p.listed, true)
	labtest.Must(t, errors.Join(holdsRoute(p.gw, p.unlisted, false), holdsRoute(p.inner, p.unlisted, false)))
	if sockets := labtest.Sh(t, p.gw, "ss -Hltn"); sockets != "" {
		t.Errorf("the gateway listens: %s", sockets)
	}
	if _, err := p.gw.Run("olsdn", "bgp", "-f", p.gw.ConfigPath()); err == nil || !strings.Contains(err.Error(), "another olsdn bgp") {
		t.Errorf("a second speaker: %v", err)
	}
	if !p.upstream.frr {
		server := netip.MustParsePrefix(p.server).Addr().Next()
		labtest.Eventually(t, labtest.Patience, func() error { return p.upstream.node.Reach(server) })
	}
}

func (p *bgpPair) checkGracefulRestarts(t *testing.T) {
	answers := strings.Count(p.speaker.Log(), "olsdnd answers")
	labtest.Must(t, p.gw.Signal(syscall.SIGUSR2))
	p.throughout(t, func() error { return logged(p.speaker, "olsdnd answers", answers+1) })

	p.gw.Kill()
	labtest.Must(t, p.gw.Start())
	p.throughout(t, func() error { return logged(p.speaker, "olsdnd answers", answers+2) })

	p.speaker.Kill()
	p.speaker = startSpeaker(t, p.gw)
	p.throughout(t, p.settledSession(2))

	labtest.Must(t, p.speaker.Signal(syscall.SIGHUP))
	p.throughout(t, p.settledSession(3))
}

func TestBGPUpstreamRestartsGracefully(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"bird", "frr"} {
		t.Run(program, func(t *testing.T) {
			t.Parallel()
			p := startBGPPair(t, program, false, "graceful_restart: 2m")
			p.awaitUp(t)
			awaitRoute(t, p.inner, p.listed, true)
			p.upstream.Kill()
			p.upstream.sending = []string{p.internet}
			p.upstream.start(true)
			awaitRoute(t, p.inner, p.listed, false) // at End-of-RIB
			p.awaitUp(t)
			if p.withdrawals.Load() > 0 {
				t.Error("the mesh lost its default route")
			}
		})
	}
}

func TestBGPSilenceIsNoRestart(t *testing.T) {
	t.Parallel()
	p := startBGPPair(t, "bird", false, "graceful_restart: 1h")
	p.awaitUp(t)
	labtest.Must(t, p.gw.CutUplink(true))
	awaitRoute(t, p.inner, p.internet, false)
}

func TestBGPRoutesEndWithEitherProcess(t *testing.T) {
	t.Parallel()
	p := startBGPPair(t, "bird", false, "graceful_restart: 1s")
	p.awaitUp(t)
	labtest.Must(t, p.gw.Stop())
	p.upstream.await()
	labtest.Must(t, p.gw.Start())
	p.awaitUp(t)
	p.speaker.Kill()
	awaitRoute(t, p.inner, p.internet, false)
	p.upstream.await()
}

func TestBGPPrependsFromTheCost(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			bgpRouter("gw", 1, false, "announce: {prefix: 203.0.113.0/24}, metric: prepend, damping: 1s"),
			{Name: "a"}, {Name: "b", HNA: []string{bgpIPv4.server}},
		},
		Links: lab.Links("gw-a-b"), Fast: true, Conf: "LinkQualityLevel 0",
	})
	gw := l.Node("gw")
	u := startUpstream(t, l, "bird", []string{bgpIPv4.internet}, gw)
	startSpeaker(t, gw)
	u.await("203.0.113.0/24 100.64.1.2 64500 64500")
	labtest.Must(t, holdsRoute(gw, bgpIPv4.internet, false)) // nothing is accepted by default
}

func TestBGPGivesNoTransitAndRepairsItsRoutes(t *testing.T) {
	t.Parallel()
	router := bgpRouter("gw", 1, false, "announce: {prefix: 203.0.113.0/24}, accept: 0.0.0.0/0, metric: none")
	router.YAML = strings.NewReplacer("neighbors: {", "neighbors: [{address: 100.64.1.3, as: 64497, local_address: 100.64.1.4}, {", "6s}", "6s}]").Replace(router.YAML)
	router.HNA = []string{bgpIPv4.server}
	l := labtest.Start(t, lab.Scenario{Routers: []lab.Router{router, {Name: "a"}}, Links: lab.Links("gw-a"), Fast: true})
	gw := l.Node("gw")
	u := &upstream{t: t, node: l.Node(lab.Internet), sending: []string{bgpIPv4.internet, bgpIPv4.unlisted}, peers: []*lab.Node{gw},
		moreConf: "protocol bgp second_upstream { router id 100.64.1.3; local 100.64.1.3 as 64497; neighbor 100.64.1.4 as 64500; passive; ipv4 { import all; export none; }; }"}
	labtest.Sh(t, u.node, "ip address add 100.64.1.3/24 dev gw1")
	labtest.Sh(t, gw, "ip address add 100.64.1.4/24 dev wan0")
	u.start(false)
	startSpeaker(t, gw)
	awaitRoute(t, gw, bgpIPv4.internet, true)
	labtest.Sh(t, gw, "ip route del default")
	awaitRoute(t, gw, bgpIPv4.internet, true)
	u.await("203.0.113.0/24 100.64.1.2 64500", "203.0.113.0/24 100.64.1.4 64500")
	if route, err := gw.Run("ip", "route", "get", "203.0.113.200"); err == nil {
		t.Errorf("an unused public address goes back upstream: %s", route)
	}
}

func TestBGPFullTableHitsTheLimit(t *testing.T) {
	t.Parallel()
	var table []string
	for i := range 100_000 {
		table = append(table, fmt.Sprintf("%d.%d.%d.0/24", 20+i>>16, byte(i>>8), byte(i)))
	}
	p := startBGPPair(t, "bird", false, "metric: med", table...)
	labtest.Eventually(t, labtest.Patience, func() error { return logged(p.speaker, "more routes than max_prefixes", 1) })
	labtest.Eventually(t, labtest.Patience, func() error {
		state, err := p.upstream.birdc("show protocols")
		if err == nil && strings.Contains(state, "Established") {
			err = fmt.Errorf("the session lasts: %s", state)
		}
		// The upstream may never read the notification: closing on its unread routes resets the connection.
		return errors.Join(err, logged(p.speaker, "maximum number of prefixes reached", 1))
	})
	awaitRoute(t, p.inner, p.internet, false)
	labtest.Eventually(t, labtest.Patience, func() error { return p.inner.Reach(p.gw.Addr) })
	for _, n := range []*lab.Node{p.gw, p.inner} {
		if routes, err := n.Routes(); err != nil || len(routes) > 20 || !n.Daemon().Running() {
			t.Errorf("%s has %d routes (%v); its daemon runs: %v", n.Name, len(routes), err, n.Daemon().Running())
		}
	}
	if lines := strings.Count(p.speaker.Log(), "\n"); lines > 20 || !p.speaker.Running() {
		t.Errorf("the speaker logged %d lines; it runs: %v", lines, p.speaker.Running())
	}
}
