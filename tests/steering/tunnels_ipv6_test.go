package steering

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestIPv6SwitchForwardsAndGivesBack(t *testing.T) {
	t.Parallel()
	l, a, s, b := startLine(t, func(sc *lab.Scenario) { sc.IPv6, sc.Routers[1].YAML = true, "sdn: {guard_delay: 1s}" })

	t.Log("neighbour discovery passes")
	for _, n := range []*lab.Node{a, s, b} {
		labtest.Sh(t, n, "ip -6 neighbour flush all")
	}
	labtest.Must(t, a.Reach(s.Addr))
	labtest.Must(t, b.ServeDownloads())
	fetchOver(t, a, b)

	t.Log("each packet of either family is handled once")
	for _, to := range []netip.Addr{b.Addr, s.Addr, netip.MustParseAddr("10.0.0.2")} {
		if result := pingDuring(t, a, to, func() {}); result.Lost+result.Duplicates > 0 {
			t.Errorf("to %v: %v", to, result)
		}
	}

	t.Log("the guard moves OLSR's routes back")
	s.Kill()
	labtest.Eventually(t, switchPatience, func() error { return leftovers(s) })
	if route, err := s.RouteTo(b.Addr); err != nil || route.Iface != "wlan0" || !route.Dst.IsSingleIP() {
		t.Errorf("the route is %v, %v", route, err)
	}
	labtest.Must(t, s.Start())
	labtest.Converge(t, l)
	awaitSwitching(t, a, s, b.Addr)

	t.Log("the kernel takes over from a dead switch")
	pingDuring(t, a, b.Addr, func() {
		vswitchd, _ := s.Switch()
		vswitchd.Kill()
		awaitLog(t, s, "the kernel has the mesh interfaces again", 1)
	})
}

func TestIPv6FlowsKeepTheirGatewayOverRestarts(t *testing.T) {
	t.Parallel()
	m := startTwoGateways(t, "", func(sc *lab.Scenario) { sc.IPv6, sc.Routers[0].Conf = true, "" })
	d := m.downloadVia(t, m.far, lab.Endless)
	m.Node("controller").Kill()
	began := time.Now()
	for i, restart := range restarts {
		labtest.Must(t, restart.do(m.hub))
		awaitLog(t, m.hub, "adopted the switch", i+1)
		awaitProgress(t, d)
	}
	age := time.Since(began)
	rules, err := dumpRules(m.hub)
	labtest.Must(t, err)
	for _, r := range rules {
		// A successor that read these wrongly would write them again.
		adopted := strings.Contains(r, "check_pkt_larger") || strings.Contains(r, "ipv6_dst="+m.far.Addr.String()) ||
			strings.Contains(r, "ipv6_dst="+lab.InternetAddr6.String())
		if old, _ := time.ParseDuration(ruleField(r, "duration")); adopted && old < age {
			t.Errorf("written again within %v: %s", age, r)
		}
	}
	labtest.Must(t, d.Stop())
}
