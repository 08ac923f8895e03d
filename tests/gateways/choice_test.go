package gateways

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/controller"
)

// unequalUplinks has the smallest nearest, and the largest behind a legacy router.
func unequalUplinks() lab.Scenario {
	return hubScenario("hub-small hub-relay-medium relay-large",
		sdnGateway("small", 2e6), sdnGateway("medium", 5e6), sdnGateway("large", 10e6), lab.Router{Name: "relay", Kind: lab.Olsrd})
}

func (m *hubMesh) awaitGateways(names ...string) {
	m.t.Helper()
	for _, name := range names {
		m.downloadBy(name, 0)
	}
}

// twelve starts endless transfers, and counts their gateways.
func (m *hubMesh) twelve(uploads bool) (transfers []*lab.Download, shares map[string]int) {
	shares = map[string]int{}
	for range 12 {
		var d *lab.Download
		var err error
		if uploads {
			d, err = m.pc.Upload(m.t.Context(), m.Node(lab.Internet), m.server)
		} else {
			d, err = m.open(lab.Endless, labtest.Patience)
		}
		labtest.Must(m.t, err)
		transfers = append(transfers, d)
		shares[m.gatewayOf(d)]++
	}
	return transfers, shares
}

func stopAll(t *testing.T, transfers []*lab.Download) {
	t.Helper()
	for _, d := range transfers {
		labtest.Must(t, d.Stop())
	}
}

func TestUnequalUplinksAreAllUsed(t *testing.T) {
	t.Parallel()
	sc := unequalUplinks()
	sc.Routers[2].YAML = "gateway: {upload_capacity: 4Mbit, probe: {failures: 30, " + pingInternet + "}}"
	m := startHub(t, sc)
	m.awaitGateways("small", "medium", "large")
	for _, uploads := range []bool{false, true} {
		var transfers []*lab.Download
		var shares map[string]int
		m.await(func() error { // a gateway that was busy or doubted a moment ago may be passed over
			stopAll(t, transfers)
			if transfers, shares = m.twelve(uploads); len(shares) != 3 {
				return fmt.Errorf("uploads %v: the flows went to %v", uploads, shares)
			}
			return nil
		})
		m.awaitStatus("medium", func(g controller.GatewayStatus) bool {
			busy, idle := g.Down, g.Up
			if uploads {
				busy, idle = idle, busy
			}
			return g.Down.Capacity == 5e6 && g.Up.Capacity == 4e6 && g.DelayMillis > 0 && busy.Load > idle.Load && g.Flows >= shares["medium"]
		})
		stopAll(t, transfers)
	}
}

func TestLegacyGatewayAndTheAdminsWord(t *testing.T) {
	t.Parallel()
	old := lab.Router{Name: "old", Kind: lab.Olsrd, Uplink: &lab.Uplink{Rate: 2e6}}
	m := startHub(t, hubScenario("hub-near hub-exit-old", sdnGateway("near", 2e6), lab.Router{Name: "exit", Kind: lab.SDN}, old))
	m.awaitNearest("near")
	m.awaitStatus("old", func(g controller.GatewayStatus) bool { return !g.SDN && g.Via == m.Node("exit").Addr })
	byOld, byNear := m.downloadBy("old", lab.Endless), m.downloadBy("near", lab.Endless)

	labtest.Must(t, m.hub.Signal(syscall.SIGUSR2))
	m.await(func() error { return logged(m.hub.Daemon(), "controller found", 2) })
	m.goesOn(byOld)
	m.awaitGateways("old")

	if said, err := m.admin("drain", "near"); err != nil || !strings.Contains(said, "near is draining") {
		t.Fatalf("drain said %q: %v", said, err)
	}
	m.awaitOnly("old")
	m.goesOn(byNear, byOld)
	if _, err := m.admin("drain", "nobody"); err == nil || !strings.Contains(err.Error(), "no gateway has the name") {
		t.Errorf("draining an unknown gateway: %v", err)
	}
	_, err := m.admin("undrain", "near")
	labtest.Must(t, errors.Join(err, byOld.Stop(), byNear.Stop()))
	m.awaitGateways("near")

	m.hub.Router.YAML = fmt.Sprintf("sdn: {block_gateways: [%v]}", m.Node("near").Addr)
	labtest.Must(t, errors.Join(m.hub.WriteConfig(), m.hub.Signal(syscall.SIGHUP)))
	m.await(func() error { return logged(m.hub.Daemon(), "controller found", 3) })
	m.awaitOnly("old")
}

// awaitOnly waits until more flows in a row take the gateway than any turn would give it.
func (m *hubMesh) awaitOnly(gateway string) {
	m.t.Helper()
	const flows = 20
	m.await(func() error {
		if shares := m.shares(flows); shares[gateway] != flows {
			return fmt.Errorf("new flows went to %v, want only %s", shares, gateway)
		}
		return nil
	})
}

// twoWays makes far the nearest once hub-near is cut, while near can still be reached.
func twoWays() lab.Scenario {
	return hubScenario("hub-near hub-relay-far relay-detour-near",
		sdnGateway("near", 2e6), sdnGateway("far", 2e6), lab.Router{Name: "relay", Kind: lab.Olsrd}, lab.Router{Name: "detour"})
}

// awaitPath waits until a probe from hub to a gateway has been answered. Only a path holds a flow against OLSR's choice.
func (m *hubMesh) awaitPath(gateway string) {
	m.t.Helper()
	toGateway := regexp.MustCompile(fmt.Sprintf(`reg6=%#x .*02:4f:00:([0-9a-f:]{8})`, rule.Word(m.Node(gateway).Addr)))
	m.await(func() error {
		lines, err := labtest.SwitchRules(m.hub)
		rules := strings.Join(lines, "\n")
		if id := toGateway.FindStringSubmatch(rules); id == nil || !regexp.MustCompile(`n_packets=[1-9].*dl_dst=02:4f:01:`+id[1]).MatchString(rules) {
			return errors.Join(err, fmt.Errorf("hub has no path to %s that answers", gateway))
		}
		return nil
	})
}

func (m *hubMesh) turnToFar() {
	m.awaitPath("near")
	labtest.Must(m.t, m.Cut("hub", "near"))
	m.awaitNearest("far")
}

func TestFlowKeepsItsGateway(t *testing.T) {
	t.Parallel()
	sc := twoWays()
	sc.Routers[0].Conf = labtest.JSONInfoConf(t, lab.SDN, false)
	m := startHub(t, sc)
	m.awaitNearest("near")
	m.awaitGateways("far")
	m.await(func() error { // until hub knows the way round
		var known struct {
			Topology []struct{ LastHopIP, DestinationIP netip.Addr }
		}
		err, links := labtest.JSONInfo(m.hub, "/topology", &known), 0
		for _, l := range known.Topology {
			if detour := m.Node("detour").Addr; l.LastHopIP == detour || l.DestinationIP == detour {
				links++
			}
		}
		if links < 4 {
			return errors.Join(err, fmt.Errorf("hub knows %d of the 4 links to and from detour", links))
		}
		return nil
	})
	d := m.downloadBy("near", lab.Endless)
	m.turnToFar()
	m.goesOn(d)

	brain := m.Node("controller")
	brain.Kill()
	m.await(func() error { return logged(m.hub.Daemon(), "controller lost", 1) })
	m.hub.Kill()
	labtest.Must(t, m.hub.Start())
	m.await(func() error { return logged(m.hub.Daemon(), "adopted the switch", 1) })
	m.goesOn(d)
	labtest.Must(t, brain.Start())
	m.awaitStatus("near", func(g controller.GatewayStatus) bool { return g.Flows > 0 })
	m.goesOn(d)
	labtest.Must(t, d.Stop())
}

// pingAvoiding starts pings from the second client, by any other gateway.
func (m *hubMesh) pingAvoiding(gateway string) *lab.Pinger {
	_, err := m.admin("drain", gateway)
	labtest.Must(m.t, err)
	p, err := m.Node("other").Ping(m.server)
	labtest.Must(m.t, err)
	m.await(func() error { return p.Steady(time.Time{}, 10) })
	_, err = m.admin("undrain", gateway)
	labtest.Must(m.t, err)
	return p
}

// nearAndFar has uplinks that are not shaped, and so drop no ping.
func nearAndFar(links string, more ...lab.Router) lab.Scenario {
	return hubScenario(links, append([]lab.Router{sdnGateway("near", 0), sdnGateway("far", 0)}, more...)...)
}

// idleBy opens a connection on which both ends wait, as a download's client does once its gateway is dead.
func (m *hubMesh) idleBy(gateway string) (client, server net.Conn) {
	listener, err := m.Node(lab.Internet).Listen("tcp", netip.AddrPortFrom(m.server, 0).String())
	labtest.Must(m.t, err)
	defer listener.Close()
	m.await(func() error {
		if client, err = m.pc.DialContext(m.t.Context(), "tcp", listener.Addr().String()); err != nil {
			return err
		}
		server, err = listener.Accept()
		labtest.Must(m.t, err)
		labtest.Must(m.t, errors.Join(client.(*net.TCPConn).SetKeepAlive(false), server.(*net.TCPConn).SetKeepAlive(false)))
		if seen := server.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap(); seen != m.Node(gateway).UplinkAddr() {
			return errors.Join(fmt.Errorf("a flow is seen as %v", seen), client.Close(), server.Close())
		}
		return nil
	})
	m.t.Cleanup(func() { client.Close(); server.Close() })
	return client, server
}

func readByte(conn net.Conn) error {
	_ = conn.SetReadDeadline(time.Now().Add(labtest.Patience)) // or else the read fails too
	_, err := conn.Read(make([]byte, 1))
	return err
}

func TestPoweredOffGatewaysFlowsAreReset(t *testing.T) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sc := nearAndFar("hub-near hub-far")
			sc.IPv6 = ipv6
			m := startHub(t, sc)
			m.awaitGateways("near", "far")
			m.await(func() error { return logged(m.hub.Daemon(), "controller found", 1) })
			// The server's own resets must not be what ends the connection.
			labtest.Sh(t, m.Node(lab.Internet), `nft 'add table inet quiet; add chain inet quiet out { type filter hook output priority 0; }
				add rule inet quiet out tcp flags & rst == rst drop'`)
			lost, _ := m.idleBy("near")
			kept, server := m.idleBy("far")
			bystander := m.pingAvoiding("near")

			labtest.Must(t, m.Isolate("near", true))
			if err := readByte(lost); !errors.Is(err, syscall.ECONNRESET) {
				t.Errorf("a connection by the dead gateway ended with: %v", err)
			}
			m.awaitOnly("far")
			_, err := server.Write([]byte{1})
			labtest.Must(t, errors.Join(err, readByte(kept)))
			if result := bystander.Stop(); result.Lost > 0 {
				t.Errorf("a flow on the other gateway: %v", result)
			}
		})
	}
}

func TestSilentUplinksFlowsAreResetWithoutSDN(t *testing.T) {
	t.Parallel()
	for name, target := range map[string]netip.Addr{"IPv4": lab.InternetAddr, "IPv6": lab.InternetAddr6} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sc := nearAndFar("hub-near hub-relay-far", lab.Router{Name: "relay"})
			sc.Routers[0].Kind, sc.Routers[1].Kind, sc.Routers[2].Kind, sc.Controllers = lab.Olsrd, lab.OLSR, lab.OLSR, nil
			sc.Routers[2].IfaceConf = "LinkQualityMult default 0.3"
			sc.Routers[1].YAML = fmt.Sprintf("gateway: {uplink: wan0, probe: {targets: '%v'}}", target)
			if sc.IPv6 = target.Is6(); sc.IPv6 {
				sc.Routers[1].WholeYAML = "olsr6: {import: olsrd.conf}\n" + sc.Routers[1].YAML
			}
			sc.Clients[1].Router = "near"
			m := startHub(t, sc)
			m.awaitNearest("near")
			distant, _ := m.idleBy("near")
			m.pc = m.Node("other")
			own, _ := m.idleBy("near")
			labtest.Must(t, m.Node("near").CutUplink(true))
			for client, conn := range map[string]net.Conn{"the gateway's own client": own, "a client in the mesh": distant} {
				if err := readByte(conn); !errors.Is(err, syscall.ECONNRESET) {
					t.Errorf("%s: %v", client, err)
				}
			}
		})
	}
}
