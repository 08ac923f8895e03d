// Package smartgateway checks SmartGateway's announcements and choice beside
// real olsrd, on any kernel. The tunnels are tested in tests/vm.
package smartgateway

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const smartGateway = "SmartGateway yes\nSmartGatewayPeriod 1000\nSmartGatewayStableCount 3\n"

// entry is a row of jsoninfo's /gateways, less its timers.
type entry struct {
	Selected, Selectable bool
	Originator, Prefix   string
	PrefixLen            int
	Uplink, Downlink     int
	IPv4, IPv6           bool
	NAT                  bool `json:"IPv4-NAT"`
	Hops                 int
	Cost                 float64
}

func gateways(n *lab.Node) ([]entry, error) {
	loopback := "127.0.0.1:9090"
	if n.Addr.Is6() {
		loopback = "[::1]:9090"
	}
	conn, err := n.Dial("tcp", loopback)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	if _, err := io.WriteString(conn, "/gateways\n"); err != nil {
		return nil, err
	}
	var answer struct {
		Gateways struct{ IPv4, IPv6 []entry }
	}
	err = json.NewDecoder(conn).Decode(&answer)
	if n.Addr.Is6() {
		return answer.Gateways.IPv6, err
	}
	return answer.Gateways.IPv4, err
}

func jsoninfo(t *testing.T) string {
	return fmt.Sprintf("LoadPlugin %q {\n}\n", labtest.OlsrdPlugin(t, "jsoninfo"))
}

func gateway(name string, kind lab.Kind, ipv6 bool, conf string) lab.Router {
	hna := "Hna4 {\n0.0.0.0 0.0.0.0\n}\n"
	if ipv6 {
		hna = "Hna6 {\n2000:: 3\n}\n"
	}
	return lab.Router{Name: name, Kind: kind, Conf: hna + conf, Uplink: &lab.Uplink{Unannounced: true}}
}

// start runs a mesh. Where the kernel has no tunnels, a bridge of the right name
// stands in for the receiving device: olsrd does not start without one, and
// olsdnd makes no SmartGateway announcement.
func start(t *testing.T, sc lab.Scenario) *lab.Lab {
	sc.Fast, sc.HostAddrs, sc.Conf = true, true, smartGateway+sc.Conf
	for i := range sc.Routers {
		sc.Routers[i].Manual = true
	}
	l := labtest.Start(t, sc)
	for _, n := range l.Routers() {
		labtest.Sh(t, n, `for d in tunl0 ip6tnl0; do ip link show $d || ip link add $d type bridge; done`)
		labtest.Must(t, n.Start())
	}
	return l
}

func selects(t *testing.T, client, gateway *lab.Node) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		all, err := gateways(client)
		for _, e := range all {
			if e.Selected && e.Originator == gateway.Addr.String() {
				return nil
			}
		}
		return errors.Join(err, fmt.Errorf("%s has not selected %s: %+v", client.Name, gateway.Name, all))
	})
}

// Each daemon hears both, and must read and price the announcements alike.
func TestAnnouncementsBothWays(t *testing.T) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			conf := "SmartGatewaySpeed 1234 56789\n"
			want := entry{Selectable: true, Prefix: "0.0.0.0", Uplink: 1200, Downlink: 50000, IPv4: true, NAT: true, Hops: 1}
			if ipv6 {
				conf += "SmartGatewayPrefix 2001:db8:7::/48\n"
				want.Prefix, want.PrefixLen, want.IPv4, want.NAT, want.IPv6 = "2001:db8:7::", 48, false, false, true
			}
			// With no weight on the path, the cost does not wait for the links to settle.
			reader := jsoninfo(t) + "SmartGatewayDividerEtx 4096\nSmartGatewayWeightEtx 0\nSmartGatewayWeightExitLinkUp 3\n"
			want.Cost = 2.52 // 3/1.2 + 1/50
			ours, theirs := gateway("gw", lab.OLSR, ipv6, conf), gateway("oldgw", lab.Olsrd, ipv6, conf)
			ours.IfaceConf = "HnaValidityTime 600.0"
			if ipv6 { // olsrd tells IPv6 gateways apart by their first four bytes alone
				theirs.Interfaces = []lab.Interface{{Name: "wlan0", Addrs: []string{"fd02::2/128"}}}
			}
			l := start(t, lab.Scenario{
				Routers: []lab.Router{
					ours, theirs,
					{Name: "client", Conf: reader}, {Name: "old", Kind: lab.Olsrd, Conf: reader},
				},
				Links: lab.Links("gw-client-oldgw-old-gw"), IPv6: ipv6,
			})
			both := []entry{want, want}
			both[0].Originator, both[1].Originator = l.Node("gw").Addr.String(), l.Node("oldgw").Addr.String()
			lists(t, l.Node("client"), both)
			if ipv6 { // olsrd sends the external prefix, but never reads one
				for i := range both {
					both[i].Prefix, both[i].PrefixLen = "::", 0
				}
			}
			lists(t, l.Node("old"), both)

			t.Log("a gateway that gives up its uplink is dropped long before its announcement expires")
			gw := l.Node("gw")
			gw.Router.Conf = conf
			labtest.Must(t, gw.WriteConfig())
			labtest.Must(t, gw.Signal(syscall.SIGHUP))
			lists(t, l.Node("old"), both[1:])
		})
	}
}

func lists(t *testing.T, n *lab.Node, want []entry) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		got, err := gateways(n)
		for i := range got {
			got[i].Selected = false // olsrd selects none where it cannot make a tunnel
		}
		if diff := cmp.Diff(want, got, cmpopts.EquateApprox(0, 1e-5)); err == nil && diff != "" {
			return fmt.Errorf("%s lists other gateways (-want +got):\n%s", n.Name, diff)
		}
		return err
	})
}

func TestChoiceAmongOlsrdGateways(t *testing.T) {
	t.Parallel()
	client := func(name, conf string) lab.Router { return lab.Router{Name: name, Conf: jsoninfo(t) + conf} }
	const threshold = "SmartGatewayThreshold 90\n"
	l := start(t, lab.Scenario{
		Routers: []lab.Router{
			gateway("near", lab.Olsrd, false, "SmartGatewaySpeed 100 100\n"),
			gateway("fast", lab.Olsrd, false, "SmartGatewaySpeed 100000 100000\nSmartGatewayUplinkNAT no\n"),
			client("loyal", ""), client("thrifty", threshold),
			client("greedy", threshold+"SmartGatewayDividerEtx 4096\n"),
			client("public", "SmartGatewayAllowNAT no\n"),
		},
		Links: lab.Links("fast-near loyal-near-thrifty greedy-near-public"),
	})
	near, fast, loyal, thrifty := l.Node("near"), l.Node("fast"), l.Node("loyal"), l.Node("thrifty")
	selects(t, thrifty, near)
	selects(t, l.Node("greedy"), fast)
	selects(t, l.Node("public"), fast)

	t.Log("a gateway that stops serving is left")
	conf := near.Router.Conf
	near.Router.Conf = ""
	labtest.Must(t, near.Restart())
	selects(t, loyal, fast)
	selects(t, thrifty, fast)

	t.Log("only a threshold brings a client back")
	near.Router.Conf = conf
	labtest.Must(t, near.Restart())
	selects(t, thrifty, near)
	labtest.Eventually(t, labtest.Patience, func() error {
		if all, err := gateways(loyal); len(all) != 2 || all[0].Cost >= all[1].Cost {
			return errors.Join(err, fmt.Errorf("loyal does not see the cheaper gateway: %+v", all))
		}
		return nil
	})
	selects(t, loyal, fast)
}

func TestPlainRoutingWithoutIPIP(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "client"}, gateway("gw", lab.OLSR, false, ""),
			{Name: "old", Kind: lab.Olsrd, Manual: true},
			{Name: "oldgw", Kind: lab.Olsrd, Uplink: &lab.Uplink{}, Manual: true},
		},
		Links: lab.Links("oldgw-client-old-gw"), Conf: smartGateway, Fast: true, HostAddrs: true,
	})
	client, old := l.Node("client"), l.Node("old")
	if _, err := client.Run("ip", "link", "add", "probe", "type", "ipip", "remote", "10.9.9.9"); err == nil {
		t.Skip("SKIPPED: this needs a kernel without IPIP")
	}
	for _, n := range []*lab.Node{old, l.Node("oldgw")} {
		labtest.Sh(t, n, "ip link add tunl0 type bridge")
		labtest.Must(t, n.Start())
	}
	routes := func(n *lab.Node, via netip.Addr) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			if route, err := n.RouteTo(lab.InternetAddr); route.Via != via {
				return errors.Join(err, fmt.Errorf("%s's way out is %v", n.Name, route))
			}
			return n.Reach(lab.InternetAddr)
		})
	}
	routes(client, l.Node("oldgw").Addr) // though that is a SmartGateway
	routes(old, l.Node("gw").Addr)       // which olsrd does only for a plain gateway
	for _, n := range []*lab.Node{client, l.Node("gw")} {
		if count := strings.Count(n.Log(), "kmod-ipip"); count != 1 {
			t.Errorf("%s warned %d times of the missing module:\n%s", n.Name, count, n.Log())
		}
	}
}
