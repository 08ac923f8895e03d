package operators

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// At olsrd's default timers, where a restarted olsrd cuts the traffic for 15 s and more.
func TestUpgradeAndCrashLoseNothingAmongOlsrd(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		routers := lab.Routers(lab.Olsrd, "a b c d e")
		routers[2].Kind, routers[2].HNA = lab.OLSR, []string{pick(ipv6, "192.168.3.0/24", "fd03::/64")}
		l := converged(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b-c-d-e"), IPv6: ipv6, HostAddrs: true})
		c := l.Node("c")
		through := steadyPing(t, l.Node("a"), l.Node("e").Addr)
		untouched := watchRoutes(t, c)

		for range 2 {
			upgrade(t, c)
			through.carryOn(300)
			c.Kill()
			start(t, c)
			through.carryOn(300)
		}
		// Long enough for neighbours to act on a HELLO or TC that left them out.
		through.carryOn(1000)
		through.expectNoLoss()
		untouched()
		labtest.Must(t, l.Converged())
		if warm := logged(c, "carrying on from the saved state"); warm != 4 {
			t.Errorf("%d warm starts, want 4", warm)
		}
	})
}

func TestUpgradeRunsTheBinaryOnDiskOrCarriesOn(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b c")
	routers[1].Manual = true
	l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b-c"), Fast: true, IfaceConf: patientHello})
	b := l.Node("b")
	binary := filepath.Join(b.Dir, "olsdnd")
	install := func(script string) {
		labtest.Sh(t, b, fmt.Sprintf("cd %s; rm -f olsdnd; %s", b.Dir, script))
	}
	good := "cp " + labtest.Program(t, "olsdnd") + " olsdnd"
	install(good)
	labtest.Must(t, b.WriteConfig())
	daemon, err := b.Spawn("daemon", binary, "-f", b.ConfigPath(), "-nofork")
	labtest.Must(t, err)
	through := steadyPing(t, l.Node("a"), l.Node("c").Addr)

	for _, bad := range []string{
		"true", // no file
		"head -c 100000 " + labtest.Program(t, "olsdnd") + " >olsdnd; chmod +x olsdnd",
		"cp /bin/true olsdnd",
		good + "; echo 'Willingness 99' >>olsrd.conf",
	} {
		install(bad)
		signalAndWait(t, daemon, unix.SIGUSR2, "upgrade failed")
	}
	labtest.Must(t, b.WriteConfig())
	signalAndWait(t, daemon, unix.SIGUSR2, " started ")
	if running, _ := os.Readlink(fmt.Sprintf("/proc/%d/exe", daemon.Pid)); running != binary {
		t.Errorf("the process runs %q, want %q", running, binary)
	}
	through.carryOn(100)
	through.expectNoLoss()
	labtest.Must(t, daemon.Stop())
}

func TestStopAfterACrashLeavesNothing(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		routers := lab.Routers(lab.OLSR, "a b c")
		routers[0].Manual, routers[0].Conf = true, policyRouting+pick(ipv6, "SrcIpRoutes yes", "")
		routers[2].HNA = []string{pick(ipv6, "192.168.3.0/24", "fd03::/64")}
		l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b-c"), Fast: true, IPv6: ipv6})
		a := l.Node("a")
		hostileSysctls(t, a)
		before := kernelState(t, a)
		start(t, a)
		labtest.Converge(t, l)
		if kernelState(t, a) == before {
			t.Fatal("the daemon changed nothing")
		}
		a.Kill()
		start(t, a)
		upgrade(t, a)
		labtest.Must(t, a.Stop())
		expectSame(t, before, kernelState(t, a))
	})
}

func TestGoodbyeMakesOlsrdForgetAtOnce(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.Olsrd, "a b c")
	routers[1].Kind = lab.OLSR
	l := converged(t, lab.Scenario{
		Routers: routers, Links: lab.Links("a-b-c"), Fast: true,
		IfaceConf: "HelloValidityTime 900.0\nTcValidityTime 900.0",
	})
	labtest.Must(t, l.Node("b").Stop())
	waitNoRoute(t, l.Node("a"), host(l.Node("c").Addr))
	start(t, l.Node("b"))
	labtest.Converge(t, l)
}

func TestLeftoversGoOnlyAfterRelearning(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b c")
	routers[0].YAML = `olsr: {state_file: ""}`
	l := converged(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b b-c"), Fast: true})
	a, c := l.Node("a"), l.Node("c")
	a.Kill()
	labtest.Must(t, c.Stop())
	labtest.Sh(t, a, "ip route add 10.9.0.0/24 via 10.0.0.2 metric 2")
	waitNoRoute(t, l.Node("b"), host(c.Addr))

	start(t, a)
	labtest.Must(t, hasRoute(a, host(c.Addr)))
	waitNoRoute(t, a, host(c.Addr))
	labtest.Must(t, hasRoute(a, host(l.Node("b").Addr)))
	labtest.Must(t, hasRoute(a, "10.9.0.0/24"))
}

func TestUselessStateFileMeansAColdStart(t *testing.T) {
	t.Parallel()
	l := converged(t, lab.Scenario{Routers: lab.Routers(lab.OLSR, "a b"), Links: lab.Links("a-b"), Fast: true})
	a := l.Node("a")
	for _, damage := range []string{
		`truncate -s -9 $f`,
		`: >$f`,
		`sed -i 's/state 1/state 9/' $f`,
		`cp ` + l.Node("b").Path("/run/olsdnd-ipv4-*.state") + ` $f`,
		`rm $f; mkdir $f`, // can be neither read nor written
	} {
		labtest.Must(t, a.Stop())
		labtest.Sh(t, a, "f=$(echo /run/olsdnd-ipv4-*.state); test -f $f; "+damage)
		cold := logged(a, "cold start")
		start(t, a)
		labtest.Converge(t, l)
		if logged(a, "cold start") != cold+1 {
			t.Errorf("no cold start after %s", damage)
		}
	}
}

// dyn_gw announces an uplink only once a ping has answered.
func TestGatewayStaysOneAcrossAnUpgrade(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b")
	routers[0].Uplink, routers[1].Uplink = &lab.Uplink{Unannounced: true}, &lab.Uplink{}
	routers[0].Conf = fmt.Sprintf("LoadPlugin \"olsrd_dyn_gw.so.0.5\" {\nPlParam \"Ping\" \"%s\"\n}\n", lab.InternetAddr)
	l := converged(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), Fast: true, IfaceConf: patientHello})
	a := l.Node("a")
	viaOther := func() string { return labtest.Sh(t, a, "ip route show default dev wlan0") }
	waitLog(t, a.Daemon(), "announced networks changed", 1)
	eventually(t, func() error {
		if route := viaOther(); route != "" {
			return fmt.Errorf("a gateway has the route %s", route)
		}
		return nil
	})
	untouched := watchRoutes(t, a)
	labtest.Must(t, a.CutUplink(true))
	upgrade(t, a)
	steadyPing(t, a, l.Node("b").Addr).carryOn(200)
	untouched()

	// The inherited announcement ends, since the plugin never confirms it.
	eventually(t, func() error {
		if viaOther() == "" {
			return errors.New("still a gateway")
		}
		return nil
	})
}

func TestUpgradeToAConfigWithoutAFamilyLeavesNoneOfItsRoutes(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b")
	routers[0].WholeYAML = "olsr: {interfaces: [wlan0]}\nolsr6: {interfaces: [wlan0]}"
	l := converged(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), IPv6: true})
	a := l.Node("a")
	a.Router.WholeYAML = "olsr: {interfaces: [wlan0]}"
	labtest.Must(t, a.WriteConfig())
	upgrade(t, a)
	if err := hasRoute(a, host(l.Node("b").Addr)); !errors.Is(err, errNoRoute) {
		t.Errorf("an IPv6 route is left: %v", err)
	}
}
