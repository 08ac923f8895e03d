package steering

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/o2o"
)

// twoGateways is client - hub - near, and hub - relay - far, with relay a plain
// OLSR router. The hub keeps OLSR's routes in a table of their own, where the
// userspace datapath's own tunnels would not find them.
type twoGateways struct {
	*lab.Lab
	client, hub, near, far *lab.Node
}

func startTwoGateways(t *testing.T, hubYAML string, changes ...func(*lab.Scenario)) twoGateways {
	t.Helper()
	uplink := &lab.Uplink{Rate: 500 * lab.Kbit}
	sc := lab.Scenario{
		Routers: []lab.Router{
			{Name: "hub", Kind: lab.SDN, YAML: hubYAML, Conf: "RtTable 111\nRtTablePriority 2000\n"},
			{Name: "near", Kind: lab.SDN, Uplink: uplink}, {Name: "relay"}, {Name: "far", Kind: lab.SDN, Uplink: uplink},
		},
		Links: lab.Links("near-hub-relay-far"), Fast: true, HostAddrs: true,
		Clients: []lab.Client{{Name: "client", Router: "hub"}}, Controllers: []lab.Controller{{Name: "controller", Router: "near"}},
	}
	for _, change := range changes {
		change(&sc)
	}
	l := labtest.Start(t, sc)
	labtest.Converge(t, l)
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	return twoGateways{l, l.Node("client"), l.Node("hub"), l.Node("near"), l.Node("far")}
}

// downloadVia opens downloads until one leaves by the gateway.
func (m twoGateways) downloadVia(t *testing.T, gateway *lab.Node, size int64) (d *lab.Download) {
	t.Helper()
	labtest.Eventually(t, 2*switchPatience, func() (err error) {
		if d, err = m.client.Download(t.Context(), m.Node(lab.Internet).Addr, size); err != nil || d.SeenAs == gateway.UplinkAddr() {
			return err
		}
		_ = d.Stop()
		return fmt.Errorf("no flow leaves by %s", gateway.Name)
	})
	return d
}

func awaitProgress(t *testing.T, d *lab.Download) {
	t.Helper()
	const more = 60 << 10
	goal := d.Received() + more
	labtest.Eventually(t, switchPatience, func() error {
		if got := d.Received(); got < goal {
			return fmt.Errorf("the download is stuck at %d bytes", got)
		}
		return nil
	})
}

func TestFlowsKeepTheirGatewayOverRestarts(t *testing.T) {
	t.Parallel()
	m := startTwoGateways(t, "")
	d := m.downloadVia(t, m.far, lab.Endless)
	// With no controller, the switch is the only record of paths and flows.
	m.Node("controller").Kill()
	for _, n := range []*lab.Node{m.hub, m.far} {
		for i, restart := range restarts {
			labtest.Must(t, restart.do(n))
			awaitLog(t, n, "adopted the switch", i+1)
			awaitProgress(t, d)
		}
	}
	t.Log("OLSR turns to the far gateway, and a flow by the near one stays there")
	labtest.Must(t, d.Stop())
	d = m.downloadVia(t, m.near, lab.Endless)
	m.hub.Router.IfaceConf = "LinkQualityMult " + m.near.Addr.String() + " 0.4"
	labtest.Must(t, m.hub.WriteConfig())
	labtest.Must(t, m.hub.Signal(syscall.SIGHUP))
	labtest.Must(t, m.downloadVia(t, m.far, 1).Wait(switchPatience))
	awaitProgress(t, d)
	labtest.Must(t, d.Stop())
}

// The client is behind a plain OLSR router, so its packets enter from the mesh.
func TestFirstPacketsFromTheMesh(t *testing.T) {
	t.Parallel()
	m := startTwoGateways(t, "sdn: {guard_delay: 10m}", func(sc *lab.Scenario) {
		sc.Routers, sc.Clients[0].Router = append(sc.Routers, lab.Router{Name: "leaf"}), "leaf"
		sc.Links = append(sc.Links, lab.Link{A: "leaf", B: "hub"})
		sc.IfaceConf = "HelloValidityTime 60.0\nTcValidityTime 60.0\nHnaValidityTime 60.0" // routes outlive the hub's daemon
	})
	internet := m.Node(lab.Internet)
	labtest.Must(t, m.downloadVia(t, m.far, 100<<10).Wait(switchPatience))

	t.Log("a burst that opens a flow arrives whole")
	sink, err := internet.ListenPacket("udp4", ":9")
	labtest.Must(t, err)
	defer sink.Close()
	conn, err := m.client.Dial("udp4", netip.AddrPortFrom(internet.Addr, 9).String())
	labtest.Must(t, err)
	defer conn.Close()
	const burst = 20
	missing := map[string]bool{}
	for i := range burst {
		missing[strconv.Itoa(i)] = true
		_, err = fmt.Fprint(conn, i)
		labtest.Must(t, err)
	}
	for range burst {
		delete(missing, readText(t, sink))
	}
	if len(missing) > 0 {
		t.Errorf("others came twice in place of %v", missing)
	}

	t.Log("a dead agent swallows nothing")
	m.hub.Kill()
	labtest.Eventually(t, switchPatience, func() error {
		d, err := m.client.Download(t.Context(), internet.Addr, 1)
		if err != nil {
			return err
		}
		return d.Wait(switchPatience)
	})
}

func TestPathThatCarriesNothingIsLeft(t *testing.T) {
	t.Parallel()
	m := startTwoGateways(t, "")
	labtest.Must(t, m.downloadVia(t, m.far, 1).Wait(switchPatience))
	relay := m.Node("relay")
	labtest.Sh(t, relay, "nft 'table ip fw { chain c { type filter hook forward priority 0; udp dport 4789 drop; }; }'")
	awaitLog(t, m.hub, "a path does not answer probes", 1)
	for range 4 {
		fetchOver(t, m.client, m.Node(lab.Internet))
	}
	labtest.Sh(t, relay, "nft delete table ip fw")
	labtest.Must(t, m.downloadVia(t, m.far, 100<<10).Wait(switchPatience))
}

func TestFullFlowTableLeavesFlowsToOLSR(t *testing.T) {
	t.Parallel()
	m := startTwoGateways(t, "sdn: {max_flows: 5}")
	awaitLog(t, m.hub, "normal mode", 1)
	for range 12 {
		conn, err := m.client.Download(t.Context(), lab.InternetAddr, 1)
		labtest.Must(t, err)
		labtest.Must(t, conn.Wait(switchPatience))
	}
	rules, err := dumpRules(m.hub, fmt.Sprintf("%s,ip,nw_src=%v", inTable(o2o.FlowTable), m.client.Addr))
	if err != nil || len(rules) == 0 || len(rules) > 5 {
		t.Errorf("want from one to five flows: %v\n%s", err, strings.Join(rules, "\n"))
	}
	t.Log("idle flows make room")
	m.downloadVia(t, m.far, 1)
}

func TestTunnelsAreAcceptedOnlyOnPaths(t *testing.T) {
	t.Parallel()
	m := startTwoGateways(t, "")
	labtest.Must(t, m.downloadVia(t, m.far, 1).Wait(switchPatience))
	// The hub's tunnel to far is the one whose frames go onward.
	var id int
	for line := range strings.Lines(labtest.Sh(t, m.hub, "bridge fdb show dev olsdn-out")) {
		if words := strings.Fields(line); strings.HasPrefix(line, "02:4f:00") && slices.Contains(words, m.far.Addr.String()) {
			id, _ = strconv.Atoi(words[slices.Index(words, "vni")+1])
		}
	}
	sink, err := m.far.ListenPacket("udp4", ":9")
	labtest.Must(t, err)
	defer sink.Close()
	send := func(from *lab.Node, to netip.Addr, vni, label int, text string) {
		conn, err := from.Dial("udp4", netip.AddrPortFrom(to, 4789).String())
		labtest.Must(t, err)
		defer conn.Close()
		_, err = conn.Write(labtest.Tunnelled(vni, label, m.client.Addr, m.far.Addr, text))
		labtest.Must(t, err)
	}
	send(m.hub, m.far.Addr, id^1<<20, id, "another VNI")
	send(m.hub, m.far.Addr, id, id^1<<20, "another label")
	send(m.Node("relay"), m.far.Addr, id, id, "another sender")
	send(m.Node(lab.Internet), m.far.UplinkAddr(), id, id, "the uplink")
	send(m.hub, m.far.Addr, id, id, "the path")
	if got := readText(t, sink); got != "the path" {
		t.Errorf("a packet came through from %s", got)
	}
}

func readText(t *testing.T, conn net.PacketConn) string {
	t.Helper()
	buf := make([]byte, 100)
	labtest.Must(t, conn.SetReadDeadline(time.Now().Add(switchPatience)))
	n, _, err := conn.ReadFrom(buf)
	labtest.Must(t, err)
	return string(buf[:n])
}
