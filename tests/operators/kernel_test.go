package operators

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func waitKernelState(t *testing.T, n *lab.Node, want string) {
	t.Helper()
	eventually(t, func() error {
		if got := kernelState(t, n); got != want {
			return fmt.Errorf("the kernel has\n%s\nwant\n%s", got, want)
		}
		return nil
	})
}

func TestKernelIsAsOlsrdWouldHaveIt(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		for name, conf := range map[string]string{
			"defaults":   "",
			"policy":     policyRouting + "RtProto 42\nFIBMetricDefault 0\n" + pick(ipv6, "SrcIpRoutes yes\nMainIp 10.5.5.5", ""),
			"hop metric": `FIBMetric "correct"` + "\nRtTableDefault 21",
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				routers := lab.Routers(lab.OLSR, "a b c")
				routers[0].Kind, routers[0].Conf, routers[0].Manual = lab.Olsrd, conf, true
				routers[2].HNA = strings.Fields(pick(ipv6, "192.168.3.0/24 0.0.0.0/0", "fd03::/64 2000::/3 ::/0"))
				l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b-c"), Fast: true, IPv6: ipv6, HostAddrs: true})
				a := l.Node("a")
				hostileSysctls(t, a)
				before := kernelState(t, a)
				labtest.Must(t, a.Start())
				for _, dst := range append(routers[2].HNA, host(l.Node("c").Addr)) {
					waitRoute(t, a, dst)
				}
				want := kernelState(t, a)
				labtest.Must(t, a.Swap(lab.OLSR))
				waitKernelState(t, a, want)
				labtest.Must(t, a.Stop())
				expectSame(t, before, kernelState(t, a))
			})
		}
	})
}

func TestWhatIsDeletedComesBack(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		routers := lab.Routers(lab.OLSR, "a b c")
		routers[0].Conf = policyRouting + pick(ipv6, "SrcIpRoutes yes", "")
		l := converged(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b-c"), Fast: true, IPv6: ipv6, IfaceConf: patientHello})
		a, ip := l.Node("a"), pick(ipv6, "ip -4 ", "ip -6 ")
		want := kernelState(t, a)
		for _, damage := range []string{
			ip + "route flush table 20",
			ip + "rule del priority 100",
			pick(ipv6, "ip addr del 10.0.0.1/32 dev lo", "true"),
			pick(ipv6, "ip link set wlan0 down; ip link set wlan0 up", "true"),
		} {
			labtest.Sh(t, a, damage)
			waitKernelState(t, a, want)
		}
	})
}

func TestAdminsRoutesAreNeverTouched(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b")
	routers[0].Manual, routers[1].HNA = true, []string{"192.168.2.0/24", "192.168.3.0/24"}
	l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), Fast: true})
	a := l.Node("a")
	admins := func() string { return labtest.Sh(t, a, "ip route show via 10.0.0.99") }
	// Same protocol, table, device and metric as the daemon's.
	labtest.Sh(t, a, "for n in 1 2; do ip route add 192.168.$n.0/24 via 10.0.0.99 metric 2; done")
	start(t, a)
	waitRoute(t, a, "192.168.3.0/24")
	// These even have the onlink flag, and the first displaces a route of the daemon.
	labtest.Sh(t, a, "for n in 3 4; do ip route replace 192.168.$n.0/24 via 10.0.0.99 dev wlan0 metric 2 onlink; done")
	want := admins()
	waitLog(t, a.Daemon(), "another route has the same table and metric", 2)

	upgrade(t, a)
	labtest.Must(t, l.Node("b").Restart())
	labtest.Must(t, a.Stop())
	expectSame(t, want, admins())

	start(t, a)
	waitRoute(t, a, host(l.Node("b").Addr))
	labtest.Sh(t, a, "ip route del 192.168.2.0/24 via 10.0.0.99")
	eventually(t, func() error {
		if labtest.Sh(t, a, "ip route show 192.168.2.0/24 via 10.0.0.2") == "" {
			return errors.New("the daemon has not taken the freed place")
		}
		return nil
	})
}
