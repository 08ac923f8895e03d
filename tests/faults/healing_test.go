// Package faults breaks links and routers under traffic.
package faults

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// With these timers HELLOs never give up on a silent link. Its quality still
// runs out in 32 s, so the log must say that probes found it.
const slowHellos = "HelloInterval 600.0\nHelloValidityTime 3000.0\n"

const deadLine = "link does not answer probes"

func triangle(medium lab.Medium) lab.Scenario {
	sc := lab.Scenario{Routers: lab.Routers(lab.OLSR, "a b c"), Links: lab.Links("a-b-c-a"), IfaceConf: slowHellos}
	for i := range sc.Links {
		sc.Links[i].Medium = medium
	}
	return sc
}

func awaitPath(t *testing.T, l *lab.Lab, want string) {
	t.Helper()
	hops := strings.Fields(want)
	labtest.Eventually(t, labtest.Patience, func() error {
		got, err := l.Node(hops[0]).Trace(l.Node(hops[len(hops)-1]).Addr)
		if err == nil && strings.Join(got, " ") != want {
			return fmt.Errorf("the path is %v, want %s", got, want)
		}
		return err
	})
}

func TestProbesFindASilentLinkAndItsReturn(t *testing.T) {
	t.Parallel()
	for _, medium := range []lab.Medium{lab.Radio, lab.Cable, lab.PointToPoint} {
		for _, ipv6 := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s ipv6=%v", medium, ipv6), func(t *testing.T) {
				t.Parallel()
				sc := triangle(medium)
				sc.IPv6, sc.HostAddrs = ipv6, medium == lab.Radio
				l := labtest.Start(t, sc)
				labtest.Converge(t, l)
				awaitPath(t, l, "a b")
				ping := steadyPing(t, l.Node("a"), l.Node("b"))
				defer ping.Stop()

				labtest.Must(t, l.Cut("a", "b"))
				awaitPath(t, l, "a c b")
				awaitPath(t, l, "b c a")
				if log := l.Node("a").Log() + l.Node("b").Log(); !strings.Contains(log, deadLine) {
					t.Errorf("neither end logged %q", deadLine)
				}
				labtest.Must(t, l.Restore("a", "b"))
				awaitPath(t, l, "a b")
			})
		}
	}
}

// The neighbour's kernel answers the probes, and olsrd acts on our TC.
func TestOneUpgradedRouterHealsAmongOlsrd(t *testing.T) {
	t.Parallel()
	labtest.Olsrd(t)
	sc := lab.Scenario{
		Routers:   append(lab.Routers(lab.OLSR, "a"), lab.Routers(lab.Olsrd, "b c")...),
		Links:     lab.Links("a-b-c-a"),
		IfaceConf: "HelloInterval 0.5\nHelloValidityTime 600.0\nTcInterval 1.0\n",
	}
	l := labtest.Start(t, sc)
	labtest.Converge(t, l)
	awaitPath(t, l, "a b")
	ping := steadyPing(t, l.Node("a"), l.Node("b"))
	defer ping.Stop()
	labtest.Must(t, l.Cut("a", "b"))
	awaitPath(t, l, "a c b")
	awaitPath(t, l, "b c a")
	if !strings.Contains(l.Node("a").Log(), deadLine) {
		t.Error("the link was not found by probes")
	}
}

func TestLossOfCarrierActsAtOnce(t *testing.T) {
	t.Parallel()
	sc := triangle(lab.Cable)
	for i := range sc.Routers {
		sc.Routers[i].YAML = "olsr: {probe_interval: off}"
	}
	l := labtest.Start(t, sc)
	labtest.Converge(t, l)
	awaitPath(t, l, "a b")
	labtest.Sh(t, l.Node("a"), "ip link set eth0 down")
	awaitPath(t, l, "a c b")
	awaitPath(t, l, "b c a")
}

// A ping of some seconds brings a few dozen probes, or with probes off only the kernel's own ARP.
func TestProbesCanBeTurnedOff(t *testing.T) {
	t.Parallel()
	for setting, wantProbes := range map[string]bool{"off": false, "100ms": true} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			sc := triangle(lab.Radio)
			sc.Routers[0].YAML = "olsr: {probe_interval: " + setting + "}"
			l := labtest.Start(t, sc)
			labtest.Converge(t, l)
			capture, err := l.Node("a").Capture("wlan0")
			labtest.Must(t, err)
			for range 4 {
				steadyPing(t, l.Node("a"), l.Node("b")).Stop()
			}
			requests := 0
			for _, p := range capture.Stop() {
				const operation, request = 21, 1
				if p.Out && p.EtherType() == unix.ETH_P_ARP && p.Frame[operation] == request {
					requests++
				}
			}
			if (requests > 10) != wantProbes {
				t.Errorf("a sent %d ARP requests", requests)
			}
		})
	}
}

// steadyPing returns once pings have been answered for a second and a half.
func steadyPing(t *testing.T, from, to *lab.Node) *lab.Pinger {
	t.Helper()
	since := time.Now()
	ping, err := from.Ping(to.Addr)
	labtest.Must(t, err)
	labtest.Eventually(t, labtest.Patience, func() error { return ping.Steady(since, 150) })
	return ping
}

// A new prober knows no neighbours, and the links that answered the old one are not greeted again.
func TestProbesResumeWhenTurnedOnAgain(t *testing.T) {
	t.Parallel()
	sc := triangle(lab.Radio)
	sc.Routers[0].YAML, sc.Routers[1].YAML = "olsr: {probe_interval: 100ms}", "olsr: {probe_interval: off}"
	l := labtest.Start(t, sc)
	labtest.Converge(t, l)
	awaitPath(t, l, "a b")
	a := l.Node("a")
	for i, setting := range []string{"off", "100ms"} {
		a.Router.YAML = "olsr: {probe_interval: " + setting + "}"
		labtest.Must(t, a.WriteConfig())
		labtest.Must(t, a.Signal(unix.SIGHUP))
		labtest.Eventually(t, labtest.Patience, func() error {
			if done := strings.Count(a.Log(), " reloaded "); done <= i {
				return fmt.Errorf("%d reloads", done)
			}
			return nil
		})
		steadyPing(t, a, l.Node("c")).Stop() // outlasts the probes that a new prober starts with
	}
	ping := steadyPing(t, a, l.Node("b"))
	defer ping.Stop()
	labtest.Must(t, l.Cut("a", "b"))
	awaitPath(t, l, "a c b")
	if !strings.Contains(a.Log(), deadLine) {
		t.Error("the link was not found by probes")
	}
}
