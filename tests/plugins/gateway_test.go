package plugins_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestDynGwFollowsTheUplinksRoute(t *testing.T) {
	eachFamily(t, func(t *testing.T, ipv6 bool) {
		for _, library := range []string{"olsrd_dyn_gw.so.0.5", "olsrd_dyn_gw_plain.so.0.4"} {
			t.Run(library, func(t *testing.T) {
				t.Parallel()
				followUplink(t, library, ipv6)
			})
		}
	})
}

func followUplink(t *testing.T, library string, ipv6 bool) {
	// The config names the default route as an HNA too, and must not keep it up.
	l := labtest.Start(t, lab.Scenario{
		Fast: true, IPv6: ipv6, Links: lab.Links("gw-client"), IfaceConf: "HnaValidityTime 3.0",
		Routers: []lab.Router{{Name: "gw", Uplink: &lab.Uplink{}, Conf: load(library)}, {Name: "client", Kind: lab.Olsrd}},
	})
	gw, client, ip, internet := l.Node("gw"), l.Node("client"), "ip -4 ", lab.InternetAddr
	if ipv6 {
		ip, internet = "ip -6 ", lab.InternetAddr6
	}
	waitRoute(t, client, internet, true)
	uplink, err := gw.RouteTo(internet)
	labtest.Must(t, err)
	for _, step := range []struct {
		command   string
		announced bool
	}{
		{fmt.Sprintf("route add default via %v table 300; %sroute del default", uplink.Via, ip), false},
		{"rule add iif wlan0 lookup 300", true},
		{"link set wan0 down", false},
	} {
		labtest.Sh(t, gw, ip+step.command)
		waitRoute(t, client, internet, step.announced)
	}
}

// A gateway whose uplink is dead still gets answers through the mesh, and
// holds the other gateway's default route. Neither may count as its own.
func TestDynGwWithdrawsASilentUplink(t *testing.T) {
	t.Parallel()
	labtest.Program(t, "ping")
	l := labtest.Start(t, lab.Scenario{
		Fast: true, Links: lab.Links("client-near-far"), IfaceConf: "HnaValidityTime 3.0", Conf: "FIBMetric \"correct\"",
		Routers: []lab.Router{
			{Name: "client", Conf: load("olsrd_dyn_gw.so.0.5")},
			{Name: "near", Uplink: &lab.Uplink{Unannounced: true},
				Conf: load("olsrd_dyn_gw.so.0.5", "Interval", "1", "Ping", lab.InternetAddr.String())},
			{Name: "far", Uplink: &lab.Uplink{}},
		},
	})
	client, near := l.Node("client"), l.Node("near")
	waitHops := func(want int) {
		t.Helper()
		eventually(t, func() error {
			if route, _ := client.RouteTo(lab.InternetAddr); route.Metric != want {
				return fmt.Errorf("default route %v, want a gateway %d hops away", route, want)
			}
			return nil
		})
	}
	waitHops(1)
	labtest.Sh(t, near, fmt.Sprintf("ip route add %v via %v", lab.InternetAddr, l.Node("far").Addr))
	labtest.Must(t, near.CutUplink(true))
	eventually(t, func() error { return near.Reach(lab.InternetAddr) })
	waitHops(2)
	labtest.Must(t, near.CutUplink(false))
	waitHops(1)
	if strings.Contains(client.Log(), "announced networks changed") {
		t.Errorf("the client took the mesh's default route for its own:\n%s", client.Log())
	}
}

func TestDynGwGroupsMeanTheSameAsInOlsrd(t *testing.T) {
	t.Parallel()
	// The "ping" succeeds while a file named after its target exists.
	conf := load(labtest.OlsrdPlugin(t, "dyn_gw"), "interval", "1", "pingcmd", "test -e /run/%s",
		"ping", "192.0.2.1",
		"hna", "192.168.80.0 255.255.255.0", "hna", "192.168.81.0 255.255.255.0", "ping", "192.0.2.2", "ping", "192.0.2.3",
		"hna", "192.168.82.0 255.255.255.0")
	for _, kind := range []lab.Kind{lab.Olsrd, lab.OLSR} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			l := labtest.Start(t, lab.Scenario{
				Fast: true, Links: lab.Links("gw-client"), IfaceConf: "HnaValidityTime 3.0",
				Routers: []lab.Router{{Name: "gw", Kind: kind, Uplink: &lab.Uplink{Unannounced: true}, Conf: conf}, {Name: "client", Kind: lab.Olsrd}},
			})
			for _, step := range [][2]string{
				{"ip route add 192.168.80.0/24 dev wan0; ip route add 192.168.82.0/24 dev wan0", "[192.168.82.0/24]"},
				{"touch /run/192.0.2.3", "[192.168.80.0/24 192.168.82.0/24]"},
				{"mv /run/192.0.2.3 /run/192.0.2.1", "[0.0.0.0/0 192.168.82.0/24]"},
			} {
				labtest.Sh(t, l.Node("gw"), step[0])
				eventually(t, func() error { return hasNetworks(l.Node("client"), step[1]) })
			}
		})
	}
}

func hasNetworks(n *lab.Node, want string) error {
	routes, err := n.Routes()
	var networks []netip.Prefix
	for _, route := range routes {
		if !route.Dst.IsSingleIP() {
			networks = append(networks, route.Dst)
		}
	}
	if err == nil && fmt.Sprint(networks) != want {
		err = fmt.Errorf("%s routes %v, want %s", n.Name, networks, want)
	}
	return err
}

func TestFiltergwPassesOverTheNearGateway(t *testing.T) {
	t.Parallel()
	for name, params := range map[string][]string{
		"blocked":     {"originator", "10.0.0.1"},
		"not allowed": {"allowlist", "1", "originator", "10.0.0.4"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := labtest.Start(t, lab.Scenario{Fast: true, Links: lab.Links("near-client-relay-far"), Routers: []lab.Router{
				{Name: "near", Uplink: &lab.Uplink{}, HNA: []string{"192.168.7.0/24"}},
				{Name: "client", Conf: load("olsrd_filtergw.so.0.0.1", params...)},
				{Name: "relay", Manual: true},
				{Name: "far", Uplink: &lab.Uplink{}},
			}})
			client, relay := l.Node("client"), l.Node("relay")
			eventually(t, func() error { return hasNetworks(client, "[192.168.7.0/24]") })
			labtest.Must(t, relay.Start())
			waitRoute(t, client, lab.InternetAddr, true)
			if route, _ := client.RouteTo(lab.InternetAddr); route.Via != relay.Addr {
				t.Errorf("default route %v", route)
			}
		})
	}
}

// If the router behind the filter heard of the blocked gateway, each would send
// its Internet traffic to the other.
func TestFiltergwCutsTheGatewayFromWhatItRelays(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{Fast: true, Links: lab.Links("blocked-filter-behind-a-b-far"), Routers: []lab.Router{
		{Name: "blocked", Uplink: &lab.Uplink{}, HNA: []string{"192.168.7.0/24"}},
		{Name: "filter", Conf: load("olsrd_filtergw.so.0.0.1", "originator", "10.0.0.1")},
		{Name: "behind", Kind: lab.Olsrd},
		{Name: "a"},
		{Name: "b"},
		{Name: "far", Uplink: &lab.Uplink{}, Manual: true},
	}})
	eventually(t, func() error { return hasNetworks(l.Node("behind"), "[192.168.7.0/24]") })
	labtest.Must(t, l.Node("far").Start())
	eventually(t, func() error { return l.Node("filter").Reach(lab.InternetAddr) })
}
