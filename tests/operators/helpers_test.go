// Package operators tests olsdnd as an admin meets it: signals, files,
// interfaces that come and go, and what it does to the kernel.
package operators

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	// patientHello keeps links up while a busy machine stalls a daemon.
	patientHello  = "HelloValidityTime 20.0"
	policyRouting = `RtTable 20
RtTableDefault 21
RtTablePriority 100
RtTableDefaultOlsrPriority 110
RtTableDefaultPriority 130
`
)

func inBothFamilies(t *testing.T, test func(t *testing.T, ipv6 bool)) {
	t.Parallel()
	for _, ipv6 := range []bool{false, true} {
		t.Run(pick(ipv6, "IPv4", "IPv6"), func(t *testing.T) {
			t.Parallel()
			test(t, ipv6)
		})
	}
}

func pick(ipv6 bool, four, six string) string {
	if ipv6 {
		return six
	}
	return four
}

func host(addr netip.Addr) string { return netip.PrefixFrom(addr, addr.BitLen()).String() }

func converged(t *testing.T, sc lab.Scenario) *lab.Lab {
	t.Helper()
	l := labtest.Start(t, sc)
	labtest.Converge(t, l)
	return l
}

func eventually(t *testing.T, condition func() error) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, condition)
}

func logged(n *lab.Node, text string) int { return strings.Count(n.Log(), text) }

func waitLog(t *testing.T, p *lab.Process, text string, count int) {
	t.Helper()
	eventually(t, func() error {
		if strings.Count(p.Log(), text) >= count {
			return nil
		}
		if !p.Running() {
			t.Fatalf("the daemon ended:\n%s", p.Log())
		}
		return fmt.Errorf("the log lacks %q:\n%s", text, p.Log())
	})
}

func signalAndWait(t *testing.T, p *lab.Process, signal os.Signal, answer string) {
	t.Helper()
	waitLog(t, p, " started ", 1)
	before := strings.Count(p.Log(), answer)
	labtest.Must(t, p.Signal(signal))
	waitLog(t, p, answer, before+1)
}

func start(t *testing.T, n *lab.Node) {
	t.Helper()
	before := 0
	if n.Daemon() != nil {
		before = logged(n, " started ")
	}
	labtest.Must(t, n.Start())
	waitLog(t, n.Daemon(), " started ", before+1)
}

func upgrade(t *testing.T, n *lab.Node) {
	t.Helper()
	signalAndWait(t, n.Daemon(), unix.SIGUSR2, " started ")
}

func reload(t *testing.T, n *lab.Node) {
	t.Helper()
	labtest.Must(t, n.WriteConfig())
	signalAndWait(t, n.Daemon(), unix.SIGHUP, " reloaded ")
}

var errNoRoute = errors.New("no route")

func hasRoute(n *lab.Node, dst string) error {
	routes, err := n.Routes()
	if err == nil && !slices.ContainsFunc(routes, func(r lab.Route) bool { return r.Dst.String() == dst }) {
		return fmt.Errorf("%s: %w to %s", n.Name, errNoRoute, dst)
	}
	return err
}

func waitRoute(t *testing.T, n *lab.Node, dst string) {
	t.Helper()
	eventually(t, func() error { return hasRoute(n, dst) })
}

func waitNoRoute(t *testing.T, n *lab.Node, dst string) {
	t.Helper()
	eventually(t, func() error {
		if errors.Is(hasRoute(n, dst), errNoRoute) {
			return nil
		}
		return fmt.Errorf("%s still routes %s", n.Name, dst)
	})
}

// watchRoutes returns a function that fails the test if a route has been written or deleted.
func watchRoutes(t *testing.T, n *lab.Node) (untouched func()) {
	t.Helper()
	updates, done := make(chan netlink.RouteUpdate, 1024), make(chan struct{})
	t.Cleanup(func() { close(done) })
	labtest.Must(t, n.Do(func() error { return netlink.RouteSubscribe(updates, done) }))
	return func() {
		t.Helper()
		for len(updates) > 0 {
			if u := <-updates; u.Protocol != unix.RTPROT_KERNEL {
				t.Errorf("%s: route event of type %d for %v", n.Name, u.Type, u.Route)
			}
		}
	}
}

// kernelState lists all that a routing daemon may change.
func kernelState(t *testing.T, n *lab.Node) string {
	t.Helper()
	return labtest.Sh(t, n, `
		ip -d route show table all | grep -v 'proto kernel' | sort
		ip -4 rule; ip -6 rule; ip -o addr show dev lo | sort
		cd /proc/sys/net
		grep . ipv4/ip_forward ipv6/conf/all/forwarding ipv4/conf/*/rp_filter ipv4/conf/*/send_redirects`)
}

// hostileSysctls gives each sysctl the value that a mesh router cannot have.
func hostileSysctls(t *testing.T, n *lab.Node) {
	t.Helper()
	labtest.Sh(t, n, `cd /proc/sys/net
		echo 0 | tee ipv4/ip_forward ipv6/conf/all/forwarding
		echo 1 | tee ipv4/conf/*/rp_filter ipv4/conf/*/send_redirects`)
}

func expectSame(t *testing.T, want, got string) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

type ping struct {
	*lab.Pinger
	t *testing.T
}

// steadyPing starts a 100 Hz ping once the path works.
func steadyPing(t *testing.T, from *lab.Node, to netip.Addr) ping {
	t.Helper()
	waitRoute(t, from, host(to))
	eventually(t, func() error { return from.Reach(to) })
	pinger, err := from.Ping(to)
	labtest.Must(t, err)
	p := ping{pinger, t}
	p.carryOn(20)
	return p
}

// carryOn waits for a number of further replies in a row.
func (p ping) carryOn(count int) {
	p.t.Helper()
	since := time.Now()
	eventually(p.t, func() error { return p.Steady(since, count) })
}

func (p ping) expectNoLoss() {
	p.t.Helper()
	result := p.Stop()
	p.t.Log(result)
	if result.Lost != 0 {
		p.t.Errorf("lost packets: %v", result)
	}
}
