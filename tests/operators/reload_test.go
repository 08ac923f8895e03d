package operators

import (
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func pluginOn(name string, port int) string {
	return fmt.Sprintf("LoadPlugin \"olsrd_%s.so.1.1\" {\nPlParam \"port\" \"%d\"\n}\n", name, port)
}

func askLinks(n *lab.Node, port int) error {
	conn, err := n.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return err
	}
	defer conn.Close()
	fmt.Fprintln(conn, "/links")
	if answer, _ := io.ReadAll(conn); !strings.Contains(string(answer), n.Addr.String()) {
		return fmt.Errorf("port %d answers %q", port, answer)
	}
	return nil
}

func TestReloadInPlace(t *testing.T) {
	t.Parallel()
	const dynGW = "LoadPlugin \"olsrd_dyn_gw_plain.so.0.4\" {\n}\n"
	routers := lab.Routers(lab.Olsrd, "a b c")
	routers[1].Kind, routers[1].Conf = lab.OLSR, dynGW+pluginOn("txtinfo", 2006)
	l := converged(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b-c"), Fast: true, IfaceConf: patientHello, HostAddrs: true})
	a, b := l.Node("a"), l.Node("b")
	labtest.Sh(t, b, "ip route add default via 10.0.0.9 dev wlan0 onlink proto static")
	waitRoute(t, a, "0.0.0.0/0")
	through := steadyPing(t, a, l.Node("c").Addr)
	untouched := watchRoutes(t, b)

	b.Router.Conf = dynGW + pluginOn("txtinfo", 2007) + "Hna4 {\n192.168.2.0 255.255.255.0\n}\nTosValue 16"
	reload(t, b)
	waitRoute(t, a, "192.168.2.0/24")
	eventually(t, func() error { return askLinks(b, 2007) })
	if askLinks(b, 2006) == nil {
		t.Error("the old port still answers")
	}

	labtest.Must(t, os.WriteFile(b.ConfigPath(), []byte("DebugLevel 0\nWillingness 99\n"), 0o644))
	signalAndWait(t, b.Daemon(), unix.SIGHUP, "olsrd.conf:2:")
	labtest.Must(t, askLinks(b, 2007))
	untouched()

	b.Router.Conf = policyRouting
	reload(t, b)
	if old := labtest.Sh(t, b, "ip route show table main proto boot"); old != "" {
		t.Errorf("left in the old table: %s", old)
	}
	waitNoRoute(t, a, "192.168.2.0/24")
	waitNoRoute(t, a, "0.0.0.0/0")
	if logged(b, "announced networks changed") != 1 {
		t.Error("an unchanged plugin started over")
	}
	through.carryOn(50)
	b.Router.Conf = ""
	reload(t, b)
	through.carryOn(50)
	through.expectNoLoss()
	if logged(b, "link down") != 0 {
		t.Error("a neighbour was dropped")
	}
}

func TestInformationPortStaysOpenAndReportsTheNewSettings(t *testing.T) {
	t.Parallel()
	conf := "LoadPlugin \"olsrd_jsoninfo.so.1.1\" {\nPlParam \"requesttimeout\" \"600000\"\n}\n"
	routers := lab.Routers(lab.OLSR, "a b")
	routers[0].Conf = conf
	a := converged(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), Fast: true}).Node("a")
	conn, err := a.Dial("tcp", "127.0.0.1:9090")
	labtest.Must(t, err)
	defer conn.Close()

	a.Router.Conf = conf + "TosValue 16"
	reload(t, a)
	fmt.Fprintln(conn, "/config")
	if answer, err := io.ReadAll(conn); !strings.Contains(string(answer), `"tosValue": 16`) {
		t.Errorf("a client that came before the reload got %q, %v", answer, err)
	}
}

func TestFailingPluginIsRestartedAndRoutingGoesOn(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b")
	routers[0].Manual, routers[0].Conf = true, pluginOn("txtinfo", 2006)
	l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), Fast: true})
	a := l.Node("a")
	squatter, err := a.Listen("tcp4", ":2006")
	labtest.Must(t, err)
	start(t, a)
	waitLog(t, a.Daemon(), "part failed; restarting it", 2)
	labtest.Converge(t, l)
	squatter.Close()
	eventually(t, func() error { return askLinks(a, 2006) })
}

func TestBothFamiliesInOneProcess(t *testing.T) {
	t.Parallel()
	const (
		iface = "{interfaces: [wlan0], interface_defaults: {hello: {interval: 500ms, validity: 20s}, tc: {interval: 1s, validity: 30s}}}\n"
		four  = "olsr: " + iface
		both  = four + "olsr6: " + iface
	)
	routers := lab.Routers(lab.OLSR, "a b c")
	routers[0].WholeYAML, routers[1].WholeYAML, routers[2].WholeYAML = both, four, both
	l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b-c"), IPv6: true, HostAddrs: true})
	a, b := l.Node("a"), l.Node("b")
	through4 := steadyPing(t, a, netip.MustParseAddr("10.0.0.3"))

	b.Router.WholeYAML = both
	reload(t, b)
	through6 := steadyPing(t, a, l.Node("c").Addr)
	upgrade(t, b)
	through6.carryOn(100)
	b.Kill()
	start(t, b)
	through6.carryOn(100)
	through6.expectNoLoss()

	b.Router.WholeYAML = four
	reload(t, b)
	waitNoRoute(t, a, host(l.Node("c").Addr))
	waitNoRoute(t, b, host(a.Addr))
	through4.carryOn(20)
	through4.expectNoLoss()
}

func TestUCIInterfaceIsUsedOnceItResolves(t *testing.T) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b")
	routers[0].Manual, routers[0].WholeConf = true, "config olsrd\n\nconfig Interface\n\tlist interface 'mesh'\n"
	l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b")})
	a := l.Node("a")
	labtest.Sh(t, a, "echo \"config interface 'mesh'\" >"+a.Dir+"/network")
	start(t, a)
	waitLog(t, a.Daemon(), "left out until it can be resolved", 1)
	labtest.Sh(t, a, "echo \"option device 'wlan0'\" >>"+a.Dir+"/network; ip link set wlan0 mtu 1400")
	waitRoute(t, a, host(l.Node("b").Addr))
}
