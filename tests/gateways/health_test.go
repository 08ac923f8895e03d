package gateways

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	uplinkWorks, uplinkDead = "the uplink works", "the uplink is dead"
	pingInternet            = "targets: 198.51.100.1"
)

type probedMesh struct {
	*lab.Lab
	t    *testing.T
	near *lab.Node
}

// startProbedMesh runs script on near before its daemon starts. The Internet host answers HTTP on port 8080.
func startProbedMesh(t *testing.T, sc lab.Scenario, script string) *probedMesh {
	sc.Fast, sc.Routers[0].Manual = true, true
	sc.Routers[1].IfaceConf = "LinkQualityMult default 0.3" // near wins even while olsrd's young links cost much
	l := labtest.Start(t, sc)
	m := &probedMesh{l, t, l.Node("near")}
	listener, err := l.Node(lab.Internet).Listen("tcp", ":8080")
	labtest.Must(t, err)
	server := &http.Server{ReadHeaderTimeout: time.Second, Handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	labtest.Sh(t, m.near, script)
	labtest.Must(t, m.near.Start())
	m.awaitLog(uplinkWorks, 1)
	labtest.Eventually(t, labtest.Patience, func() error { return m.near.Reach(l.Node("far").Addr) })
	m.leaveBy("near")
	return m
}

func (m *probedMesh) leaveBy(gateway string) {
	m.t.Helper()
	labtest.AwaitGateway(m.t, m.Lab, gateway, "near-pc", "old-pc")
}

// failForGood outlasts the withdrawal's repeats, each of which may turn olsrd back for a moment.
func (m *probedMesh) failForGood() {
	m.cut(true)
	m.leaveBy("far")
	m.pingFor("old-pc", 400)
}

func (m *probedMesh) cut(cut bool) { labtest.Must(m.t, m.near.CutUplink(cut)) }

func (m *probedMesh) awaitLog(text string, times int) {
	m.t.Helper()
	labtest.Eventually(m.t, labtest.Patience, func() error { return logged(m.near.Daemon(), text, times) })
}

// adminsSetup is all of near's that the probe could touch, without OLSR's routes.
func (m *probedMesh) adminsSetup() string {
	return labtest.Sh(m.t, m.near, `ip rule; ip route show table all dev wan0; ip route show table all proto 117
		cat /proc/sys/net/ipv4/conf/wan0/rp_filter`)
}

// steadyRoutes returns a check that the default routes of near and of the olsrd router have not moved since.
func (m *probedMesh) steadyRoutes() (check func()) {
	var moved atomic.Pointer[lab.RouteEvent]
	for _, n := range []*lab.Node{m.near, m.Node("old")} {
		labtest.Must(m.t, n.WatchRoutes(func(e lab.RouteEvent) {
			if e.Dst.Bits() <= 1 {
				moved.CompareAndSwap(nil, &e)
			}
		}))
	}
	return func() {
		m.t.Helper()
		if e := moved.Load(); e != nil {
			m.t.Errorf("a route flapped: %v, deleted: %v", e.Route, e.Deleted)
		}
	}
}

// pingFor returns once the client has had this many answers in a row.
func (m *probedMesh) pingFor(client string, count int) {
	m.t.Helper()
	p, err := m.Node(client).Ping(lab.InternetAddr)
	labtest.Must(m.t, err)
	defer p.Stop()
	since := time.Now()
	labtest.Eventually(m.t, labtest.Patience, func() error { return p.Steady(since, count) })
}

func TestSilentUplinkIsLeftAndTakenBack(t *testing.T) {
	t.Parallel()
	const policyTable = `ip route del default; ip route add default via 100.64.1.1 table 7
		ip rule add pref 100 lookup main suppress_prefixlength 0
		ip rule add pref 101 iif lan0 lookup 7; ip rule add pref 102 iif wlan0 lookup 7`
	for name, c := range map[string]struct {
		targets, script   string
		ipv6, unannounced bool
	}{
		"icmp, strict filter":     {targets: "198.51.100.1", script: "echo 1 > /proc/sys/net/ipv4/conf/wan0/rp_filter"},
		"tcp, one target refuses": {targets: "'tcp://198.51.100.1:9', 'tcp://198.51.100.1:8080'", unannounced: true},
		"http, policy table":      {targets: "'http://198.51.100.1:8080/'", script: policyTable},
		"icmp, IPv6":              {targets: "'2001:db8:ffff::1'", ipv6: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sc := labtest.ProbedGateways(t, "hold: 1s, targets: ["+c.targets+"]")
			sc.IPv6, sc.Routers[0].Uplink.Unannounced = c.ipv6, c.unannounced
			server := lab.InternetAddr
			if c.ipv6 {
				server = lab.InternetAddr6
				for i := range sc.Routers[:2] {
					sc.Routers[i].WholeYAML = "olsr6: {import: olsrd.conf}\n" + sc.Routers[i].YAML
				}
			}
			m := startProbedMesh(t, sc, c.script)
			labtest.AwaitGateway(t, m.Lab, "far", "far-pc")
			bystander, err := m.Node("far-pc").Ping(server)
			labtest.Must(t, err)
			before := m.adminsSetup()

			m.cut(true)
			m.leaveBy("far")
			m.cut(false)
			m.leaveBy("near")

			if result := bystander.Stop(); result.Lost > 0 {
				t.Errorf("a flow on the other gateway: %v", result)
			}
			m.awaitSetup(before)
		})
	}
}

func (m *probedMesh) awaitSetup(want string) {
	m.t.Helper()
	labtest.Eventually(m.t, labtest.Patience, func() error {
		if got := m.adminsSetup(); got != want {
			return fmt.Errorf("near has\n%s\nwant\n%s", got, want)
		}
		return nil
	})
}

func TestFlappingUplinkMovesRoutesOnce(t *testing.T) {
	t.Parallel()
	checkFlapping(t, "10m")
}

func checkFlapping(t *testing.T, hold string) {
	m := startProbedMesh(t, labtest.ProbedGateways(t, pingInternet+", interval: 200ms, hold: "+hold), "")
	m.failForGood()
	check := m.steadyRoutes()
	for i := range 6 {
		m.cut(i%2 == 1)
		m.pingFor("near-pc", 150)
	}
	check()
}

func TestVerdictOutlivesTheDaemon(t *testing.T) {
	labtest.Olsrd(t)
	t.Parallel()
	sc := labtest.ProbedGateways(t, pingInternet+", hold: 1h")
	sc.Routers[0].Uplink.Unannounced = true
	m := startProbedMesh(t, sc, "echo 1 > /proc/sys/net/ipv4/conf/wan0/rp_filter")
	before := m.adminsSetup()
	upgrade := func(times int) {
		t.Helper()
		check := m.steadyRoutes()
		labtest.Must(t, m.near.Signal(syscall.SIGUSR2))
		m.awaitLog("carrying on from the saved state", times)
		m.pingFor("old-pc", 150)
		check()
	}
	upgrade(1)
	m.failForGood()
	m.cut(false) // from here on only the remembered verdict keeps the uplink out of use
	upgrade(2)

	check := m.steadyRoutes()
	m.near.Router.YAML = strings.Replace(m.near.Router.YAML, "1h", "59m", 1)
	labtest.Must(t, errors.Join(m.near.WriteConfig(), m.near.Signal(syscall.SIGHUP)))
	m.awaitLog("reloaded", 1)
	m.pingFor("near-pc", 100)
	m.near.Kill()
	labtest.Must(t, m.near.Start())
	m.awaitLog("carrying on from the saved state", 3)
	m.pingFor("near-pc", 150)
	check()
	m.leaveBy("far")
	labtest.Must(t, m.near.Stop())
	m.awaitSetup(before)
}

func TestProbeRemovedAfterACrashLeavesNothing(t *testing.T) {
	t.Parallel()
	m := startProbedMesh(t, labtest.ProbedGateways(t, pingInternet), "")
	before := m.adminsSetup()
	m.cut(true)
	m.leaveBy("far")
	m.near.Kill()
	m.cut(false)
	m.near.Router.YAML = "olsr: {}"
	labtest.Must(t, m.near.WriteConfig())
	labtest.Must(t, m.near.Start())
	m.awaitSetup(before)
	m.leaveBy("near")
}

func TestSilentUplinkWithSDN(t *testing.T) {
	t.Parallel()
	sc := labtest.ProbedGateways(t, pingInternet+", hold: 1s")
	sc.Routers[0].Kind, sc.Routers[1].Kind = lab.SDN, lab.SDN
	sc.Controllers = []lab.Controller{{Name: "controller", Router: "far"}}
	m := startProbedMesh(t, sc, "")
	labtest.Eventually(t, labtest.Patience, func() error {
		_, err := m.near.Sh("ovs-vsctl port-to-br wlan0")
		return err
	})
	m.cut(true)
	m.awaitLog(uplinkDead, 1)
	m.leaveBy("far")
	m.cut(false)
	m.leaveBy("near")
}
