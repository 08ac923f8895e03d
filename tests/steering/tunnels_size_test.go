package steering

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// ownTables keeps OLSR's routes out of the main table, and its default route in a third.
const ownTables = "RtTable 111\nRtTablePriority 2000\nRtTableDefault 112\nRtTableDefaultOlsrPriority 32776\nRtTableDefaultPriority 32796\n"

// tunnelLine is client - entry - old1 - old2 - exit - internet, where old1 and
// old2 are plain OLSR routers. Each link is a cable, so it has an MTU of its own.
type tunnelLine struct {
	*lab.Lab
	client, entry, exit, internet *lab.Node
}

func startTunnelLine(t *testing.T, sc lab.Scenario, mtus [3]int) tunnelLine {
	t.Helper()
	sc.Routers = []lab.Router{
		{Name: "entry", Kind: lab.SDN}, {Name: "old1"}, {Name: "old2"}, {Name: "exit", Kind: lab.SDN, Uplink: &lab.Uplink{}},
	}
	sc.Links, sc.Fast = lab.Links("entry-old1-old2-exit"), true
	for i, mtu := range mtus {
		sc.Links[i].Medium, sc.Links[i].MTU = lab.Cable, mtu
	}
	sc.Clients, sc.Controllers = []lab.Client{{Name: "client", Router: "entry"}}, []lab.Controller{{Name: "controller", Router: "exit"}}
	if sc.IPv6 && sc.Conf == ownTables { // like olsrd, only this prefix counts for RtTableDefault
		sc.Routers[3].Uplink.Unannounced, sc.Routers[3].HNA = true, []string{"2000::/3"}
	}
	l := labtest.Start(t, sc)
	labtest.Converge(t, l)
	m := tunnelLine{l, l.Node("client"), l.Node("entry"), l.Node("exit"), l.Node(lab.Internet)}
	awaitLog(t, m.entry, "normal mode", 1)
	awaitLog(t, m.exit, "normal mode", 1)
	return m
}

func (m tunnelLine) ping() error { return m.client.Reach(m.internet.Addr) }

// tunnelPort is the number of olsdn-out in the bridge.
const tunnelPort = 1

// tunnelledBytes counts what a router's switch has sent into paths.
func tunnelledBytes(t *testing.T, n *lab.Node) (total int) {
	t.Helper()
	rules, err := dumpRules(n, fmt.Sprint("out_port=", tunnelPort))
	labtest.Must(t, err)
	for _, r := range rules {
		if count, _ := strconv.Atoi(ruleField(r, "n_bytes")); ruleField(r, "table") != "0" { // which has the probes
			total += count
		}
	}
	return total
}

// awaitTunnels repeats an exchange until it has put so many bytes into the tunnel, each way.
func (m tunnelLine) awaitTunnels(t *testing.T, least int, exchange func()) {
	t.Helper()
	up, down := tunnelledBytes(t, m.entry), tunnelledBytes(t, m.exit)
	labtest.Eventually(t, switchPatience, func() error {
		exchange()
		if up, down := tunnelledBytes(t, m.entry)-up, tunnelledBytes(t, m.exit)-down; min(up, down) < least {
			return fmt.Errorf("%d bytes went up through the tunnel, and %d down", up, down)
		}
		return nil
	})
}

// listenFullSize returns a socket that forbids fragmenting on the way, and
// learns of a narrower path only from ICMP.
func listenFullSize(t *testing.T, n *lab.Node, addr netip.Addr) net.PacketConn {
	t.Helper()
	conn, err := n.ListenPacket("udp", netip.AddrPortFrom(addr, 0).String())
	labtest.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	if addr.Is4() {
		raw, err := conn.(syscall.Conn).SyscallConn()
		labtest.Must(t, err)
		labtest.Must(t, raw.Control(func(fd uintptr) {
			labtest.Must(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_WANT))
		}))
	}
	return conn
}

// echoFullSize exchanges packets of 1500 bytes. Each end
// may lose one to learn the path's MTU.
func (m tunnelLine) echoFullSize(t *testing.T) {
	t.Helper()
	echo := listenFullSize(t, m.internet, m.internet.Addr)
	go func() {
		for buf := make([]byte, 2000); ; {
			n, from, err := echo.ReadFrom(buf)
			if err != nil {
				return
			}
			_, _ = echo.WriteTo(buf[:n], from) // the client notices a failure
		}
	}()
	payload := randomBytes(fullPayload)
	if m.Scenario.IPv6 {
		payload = payload[20:]
	}
	labtest.Must(t, echoEnd{tries: 3}.exchange(listenFullSize(t, m.client, m.client.Addr), echo.LocalAddr(), payload, payload))
}

// checkLeftToOLSR is for a path on which a tunnel would leave IPv6 less than its 1280 bytes.
func (m tunnelLine) checkLeftToOLSR(t *testing.T) {
	for _, n := range []*lab.Node{m.entry, m.exit} {
		labtest.Eventually(t, switchPatience, m.ping)
		awaitLog(t, n, "a path does not answer probes", 1)
	}
	m.echoFullSize(t)
	labtest.Must(t, echoTCP(t, m.client, m.internet, m.internet.Addr))
}

func TestFullSizePacketsPassThroughTunnels(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		lab.Scenario
		mtus [3]int
	}{
		"IPv4, narrow first link, own tables": {lab.Scenario{Conf: ownTables}, [3]int{1280, 1500, 1500}},
		"IPv4, narrow legacy link":            {lab.Scenario{HostAddrs: true}, [3]int{1500, 1280, 1500}},
		"IPv6, own tables":                    {lab.Scenario{IPv6: true, Conf: ownTables}, [3]int{1500, 1500, 1500}},
		"IPv6, narrow legacy link":            {lab.Scenario{IPv6: true, HostAddrs: true}, [3]int{1500, 1350, 1500}},
		"IPv6, too narrow for a tunnel":       {lab.Scenario{IPv6: true}, [3]int{1500, 1280, 1500}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := startTunnelLine(t, c.Scenario, c.mtus)
			if c.IPv6 && slices.Min(c.mtus[:]) < 1280+70 {
				m.checkLeftToOLSR(t)
				return
			}
			m.awaitTunnels(t, 1, func() { labtest.Eventually(t, switchPatience, m.ping) })
			m.awaitTunnels(t, 5*fullPayload, func() { m.echoFullSize(t) })
			m.awaitTunnels(t, 100<<10, func() { labtest.Must(t, echoTCP(t, m.client, m.internet, m.internet.Addr)) })
		})
	}
}
