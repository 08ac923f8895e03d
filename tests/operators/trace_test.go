package operators

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/trace"
)

// twoWays has a short way that paths must avoid. OLSR takes it, and tunnels take the long one.
//
//	pc, phone - west ------- short ------- east - server, Internet
//	              \                        /
//	               up ---- waypoint ---- down
func twoWays(ipv6 bool) lab.Scenario {
	sc := lab.Scenario{
		Fast: true, IPv6: ipv6, IfaceConf: patientHello,
		Routers: append(lab.Routers(lab.Olsrd, "short up down"), lab.Routers(lab.SDN, "west waypoint east")...),
		Links:   lab.Links("west-short-east west-up-waypoint-down-east"),
		Clients: []lab.Client{{Name: "pc", Router: "west"}, {Name: "phone", Router: "west"}, {Name: "server", Router: "east"}},
		Controllers: []lab.Controller{
			{Name: "controller", Router: "waypoint", YAML: fmt.Sprintf("controller: {avoid: [%q]}", pick(ipv6, "10.0.0.1", "fd00::1"))},
		},
	}
	sc.Routers[5].Uplink = &lab.Uplink{}
	sc.StandInForOlsrd()
	return sc
}

// Ways are written as routers with a sign for each link: "-" as it is, and "=" in a tunnel.
const (
	shortWay = "west-short-east"
	longWay  = "west=up=waypoint=down=east"
)

// tapped is a mesh whose every radio is captured.
type tapped struct {
	*lab.Lab
	t        *testing.T
	captures []*lab.Capture
}

func tap(t *testing.T, l *lab.Lab) tapped {
	m := tapped{Lab: l, t: t}
	for _, r := range l.Routers() {
		c, err := r.Capture("wlan0")
		labtest.Must(t, err)
		m.captures = append(m.captures, c)
	}
	return m
}

// wayOf follows the frames that hold a mark, by their MACs.
func (m tapped) wayOf(mark []byte, from string) string {
	const vxlanPort = 4789
	names, links := map[string]string{}, map[string]string{}
	for _, r := range m.Routers() {
		names[string(r.Iface("wlan0").MAC)] = r.Name
	}
	for _, c := range m.captures {
		for _, p := range c.Packets() {
			if bytes.Contains(p.Frame, mark) {
				udp, _ := p.UDP()
				links[names[string(p.Frame[6:12])]] = pick(udp.Dst.Port() == vxlanPort, "-", "=") + names[string(p.Frame[:6])]
			}
		}
	}
	way := from
	for next := links[from]; next != "" && len(way) < 200; next = links[next[1:]] {
		way += next
	}
	return way
}

func (m tapped) wayIn(t trace.Trace) (way string) {
	for _, h := range t.Hops {
		way += m.Routers()[slices.IndexFunc(m.Routers(), func(r *lab.Node) bool { return r.Addr == h.Router })].Name
		if h.Next.IsValid() {
			way += pick(h.Tunnel != 0, "-", "=")
		}
	}
	return way
}

// agree waits until what is written to conn takes a way, and the command says that it does.
func (m tapped) agree(conn io.Writer, want string, where *lab.Node, line string, patterns ...string) {
	m.t.Helper()
	first := want[:strings.IndexAny(want, "-=")]
	var text outcome
	eventually(m.t, func() error {
		mark := []byte(rand.Text())
		for range 16 { // a policy leaves a flow of under 10 kbit/s where it is
			if _, err := conn.Write(bytes.Repeat(mark, 30)); err != nil {
				return err
			}
		}
		var traced trace.Trace
		o := typed(m.t, where, "%s --json", line)
		if err := o.decode(&traced); err != nil {
			return err
		}
		text = typed(m.t, where, "%s", line)
		return cmp.Or(lab.Wait(m.t.Context(), 500*time.Millisecond, func() error {
			if took, said := m.wayOf(mark, first), m.wayIn(traced); took != want || said != want || !traced.Arrives {
				return fmt.Errorf("want %s; the packets took %s, and the trace says %s:\n%v", want, took, said, text)
			}
			return nil
		}), text.shows(0, patterns...))
	})
	m.t.Log(text)
}

func (m tapped) dial(from, network string, to netip.AddrPort) net.Conn {
	var conn net.Conn
	eventually(m.t, func() (err error) {
		conn, err = m.Node(from).Dial(network, to.String())
		return err
	})
	m.t.Cleanup(func() { conn.Close() })
	return conn
}

// send opens the port first, since an ICMP error would carry the mark back.
func (m tapped) send(from, to string, at netip.AddrPort) net.Conn {
	open, err := m.Node(to).ListenPacket("udp", at.String())
	labtest.Must(m.t, err)
	m.t.Cleanup(func() { open.Close() })
	return m.dial(from, "udp", at)
}

// connect returns both ends of a connection from pc to the Internet.
func (m tapped) connect(to netip.AddrPort) (client, server net.Conn) {
	listener, err := m.Node(lab.Internet).Listen("tcp", to.String())
	labtest.Must(m.t, err)
	defer listener.Close()
	client = m.dial("pc", "tcp", to)
	server, err = listener.Accept()
	labtest.Must(m.t, err)
	m.t.Cleanup(func() { server.Close() })
	for _, conn := range []net.Conn{client, server} {
		go func() { _, _ = io.Copy(io.Discard, conn) }()
	}
	return client, server
}

func TestTraceAgreesWithThePacketsRealPath(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		m := tap(t, converged(t, twoWays(ipv6)))
		controller, west, pc, phone, server := m.Node("controller"), m.Node("west"), m.Node("pc").Addr, m.Node("phone").Addr, m.Node("server").Addr
		internet := netip.MustParseAddr(pick(ipv6, lab.InternetAddr.String(), lab.InternetAddr6.String()))
		awaitOutput(t, controller, "olsdn status", 0, `^mesh +6 routers, 3 with SDN$`, `^internet +1 of 1 gateway up`)
		awaitOutput(t, west, "olsdnd status", 0, `^sdn +normal mode, controller .*; [2-9] paths`)
		follower, err := controller.Spawn("events", labtest.Program(t, "olsdn"), "events", "--follow", "--lines", "2048")
		labtest.Must(t, err)

		t.Log("a plain route")
		plain := m.send("pc", "server", netip.AddrPortFrom(server, 9))
		m.agree(plain, shortWay, controller, fmt.Sprint("olsdn trace --rules ", pc, " ", server),
			`^ 1  \S+ \(west\)$`, `OLSR's route on wlan0 to \S+, the longest match`, `emergency rule: table=2`, `^ 2  \S+ \[predicted\]$`, `leaves the mesh at`)

		t.Log("a steered path across legacy routers")
		call := m.send("phone", "server", netip.AddrPortFrom(server, 5004))
		awaitOutput(t, controller, fmt.Sprintf(`olsdn policy set link-cost to=="%v"?1000:etx`, m.Node("short").Addr), 0)
		m.agree(call, longWay, controller, fmt.Sprint("olsdn trace --proto udp ", call.LocalAddr(), " ", call.RemoteAddr()),
			`flow's rule puts it on path \d+`, `^ 2  \S+ \[in tunnel\] \[predicted\]$`, `It stays on path`, `Path \d+ ends here`)

		awaitOutput(t, controller, "olsdn policy rollback link-cost", 0)

		t.Log("an Internet flow, and its replies")
		awaitOutput(t, controller, fmt.Sprint("olsdn trace ", pc, " ", internet), 0, `No such flow is running`, `It stays on path`)
		var client, remote net.Conn
		eventually(t, func() error { // one that begins before its path is ready gets no way back
			client, remote = m.connect(netip.AddrPortFrom(internet, 443))
			return typed(t, west, "olsdn flows %v", client.LocalAddr()).shows(0, `:443 +tcp +\S+ +\S+ > \S+ > \S+$`)
		})
		out := fmt.Sprint("trace ", client.LocalAddr(), " ", client.RemoteAddr())
		m.agree(client, longWay, controller, "olsdn "+out, `Controller: .*gateway`, `Its flow has the gateway`, `leaves for the Internet`)
		m.agree(remote, "east=down=waypoint=up=west", controller, fmt.Sprint("olsdn trace ", client.RemoteAddr(), " ", client.LocalAddr()), `It is a reply`)
		awaitOutput(t, controller, fmt.Sprint("olsdn trace ", pc, " ", internet), 0, `Trace one by its ports:\n.*:443$`)
		awaitOutput(t, controller, "olsdn flows :443", 0, `^FROM +TO +PROTO`, `:443 +tcp .* west > \S+ > waypoint > \S+ > east$`)
		awaitOutput(t, controller, "olsdn gateways", 0, `^east +\S+ +up `)
		awaitOutput(t, controller, "olsdn gateway drain east --controller http://127.0.0.1:6981", inspect.Refused)
		awaitOutput(t, west, "olsdnd doctor", 0, `^ok .*ovs, controller, certificate$`)

		t.Log("emergency mode")
		waitLog(t, follower, "controller listening", 1)
		controller.Kill()
		awaitOutput(t, west, "olsdn status", inspect.BadNews, `^sdn +emergency mode`)
		m.agree(client, longWay, west, "olsdnd "+out, `Emergency mode: the running flow keeps its gateway`)
		m.agree(plain, shortWay, west, fmt.Sprint("olsdnd trace ", pc, " ", server), `Emergency mode: with no controller, it is left to OLSR`)
		foretold := fmt.Sprint("olsdn trace ", phone, " ", internet)
		awaitOutput(t, west, foretold, 0, `a new flow gets the gateway of OLSR's default route`, `It stays on path`)
		m.agree(m.send("phone", lab.Internet, netip.AddrPortFrom(internet, 9)), longWay, west, foretold)

		labtest.Must(t, controller.Start())
		waitLog(t, follower, "controller listening", 2)
		labtest.Must(t, follower.Stop())
		t.Log(follower.Log())
	})
}
