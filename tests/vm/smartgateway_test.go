//go:build vm

// Package vm holds the tests that need kernel modules which a build machine may
// lack. `make test-vm` runs them under Debian's kernel, through the script run.
package vm

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const smartGateway = "SmartGateway yes\nSmartGatewayPeriod 1000\nSmartGatewayStableCount 2\n"

// mesh is host - client - relay - gateway, and a spare gateway behind the first.
// The relay has no default route, so only a tunnel can reach the Internet.
type mesh struct {
	*lab.Lab
	t                        *testing.T
	client, gateway, outside *lab.Node
	receiver                 string
}

func startMesh(t *testing.T, ipv6 bool, client, gateway lab.Kind) *mesh {
	t.Parallel()
	m := &mesh{t: t, receiver: "tunl0"}
	uplink := smartGateway + "Hna4 {\n0.0.0.0 0.0.0.0\n}\n"
	if ipv6 {
		m.receiver, uplink = "ip6tnl0", smartGateway+"Hna6 {\n2000:: 3\n}\n"
	}
	m.Lab = labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "client", Kind: client, Conf: smartGateway, Manual: true},
			{Name: "relay", Kind: lab.Olsrd, Conf: "RtTableDefault 99\n"},
			{Name: "gateway", Kind: gateway, Conf: uplink, Uplink: &lab.Uplink{Unannounced: true}, Manual: true},
			{Name: "spare", Kind: gateway, Conf: uplink, Uplink: &lab.Uplink{Unannounced: true}, Manual: true},
		},
		Links:   lab.Links("client-relay-gateway relay-spare"),
		Clients: []lab.Client{{Name: "host", Router: "client"}},
		// An emulated processor pauses for seconds, so links must outlast that.
		IfaceConf: "HelloValidityTime 20.0\nTcValidityTime 60.0\nHnaValidityTime 60.0",
		Fast:      true, HostAddrs: true, IPv6: ipv6,
	})
	m.client, m.gateway, m.outside = m.Node("client"), m.Node("gateway"), m.Node(lab.Internet)
	labtest.Sh(t, m.client, "modprobe -a ipip ip6_tunnel") // olsrd does not load them
	labtest.Must(t, m.gateway.Start())
	labtest.Must(t, m.client.Start())
	return m
}

func (m *mesh) eventually(condition func() error) {
	m.t.Helper()
	labtest.Eventually(m.t, labtest.Patience, condition)
}

// tunnelTo waits for the client's route into a tunnel to a gateway, and returns it.
func (m *mesh) tunnelTo(gateway *lab.Node) (route lab.Route) {
	m.t.Helper()
	m.eventually(func() (err error) {
		if route, err = m.client.RouteTo(m.outside.Addr); err != nil {
			return err
		}
		link, err := m.client.Netlink.LinkByName(route.Iface)
		if err != nil {
			return err
		}
		if remote := farEnd(link); !remote.Equal(gateway.Addr.AsSlice()) {
			return fmt.Errorf("the route %v leads to %v", route, remote)
		}
		return nil
	})
	return route
}

func farEnd(link netlink.Link) net.IP {
	switch tunnel := link.(type) {
	case *netlink.Iptun:
		return tunnel.Remote
	case *netlink.Ip6tnl:
		return tunnel.Remote
	}
	return nil
}

// carries checks that pings and a download pass, and arrive by the gateway's tunnel device.
func (m *mesh) carries(gateway *lab.Node) {
	m.t.Helper()
	host := m.Node("host")
	m.eventually(func() error { return host.Reach(m.outside.Addr) })
	m.eventually(func() error { return m.client.Reach(m.outside.Addr) })
	// A packet of the mesh's full size does not fit into the tunnel as it is.
	m.eventually(func() error {
		_, err := host.Run("ping", "-c1", "-W2", "-Mwant", "-s1452", m.outside.Addr.String())
		return err
	})
	download, err := host.Download(m.t.Context(), m.outside.Addr, 200_000)
	labtest.Must(m.t, err)
	labtest.Must(m.t, download.Wait(labtest.Patience))
	link, err := gateway.Netlink.LinkByName(m.receiver)
	labtest.Must(m.t, err)
	if n := link.Attrs().Statistics.RxPackets; n < 5 {
		m.t.Errorf("%s received %d packets on %s", gateway.Name, n, m.receiver)
	}
}

func inBothFamilies(t *testing.T, test func(t *testing.T, ipv6 bool)) {
	t.Run("IPv4", func(t *testing.T) { test(t, false) })
	t.Run("IPv6", func(t *testing.T) { test(t, true) })
}

func TestClientOfOlsrd(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		m := startMesh(t, ipv6, lab.OLSR, lab.Olsrd)
		labtest.Must(t, m.outside.ServeDownloads())
		m.checkRoute(m.tunnelTo(m.gateway))
		m.carries(m.gateway)

		spare := m.Node("spare")
		labtest.Must(t, spare.Start())
		m.survives("an upgrade", func() error { return m.client.Signal(syscall.SIGUSR2) })
		m.survives("a crash", func() error {
			m.client.Kill()
			return m.client.Start()
		})
		m.survives("a reload with new settings", func() error {
			m.client.Router.Conf += "SmartGatewayWeightEtx 2\n"
			labtest.Must(t, m.client.WriteConfig())
			return m.client.Signal(syscall.SIGHUP)
		})

		labtest.Sh(t, m.client, "ip link del "+m.tunnelTo(m.gateway).Iface)
		m.tunnelTo(m.gateway)

		labtest.Must(t, m.Isolate("gateway", true))
		m.tunnelTo(spare)
		m.carries(spare)

		labtest.Must(t, m.client.Stop())
		m.isClean(m.client)
	})
}

func TestGatewayForOlsrd(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		m := startMesh(t, ipv6, lab.Olsrd, lab.OLSR)
		labtest.Must(t, m.outside.ServeDownloads())
		route := m.tunnelTo(m.gateway)
		m.checkRoute(route)
		if ipv6 {
			// olsrd gives its tunnel no local address, so Linux sends nothing into it.
			labtest.Sh(t, m.client, fmt.Sprintf("ip -6 tunnel change %s local %v", route.Iface, m.client.Addr))
		}
		m.carries(m.gateway)

		// olsdnd takes olsrd's seat, and the tunnel that it left.
		m.client.Kill()
		labtest.Must(t, m.client.Swap(lab.OLSR))
		m.eventually(func() error { return m.selectedAfter(0) })
		m.carries(m.gateway)
		labtest.Must(t, m.client.Stop())
		if left := labtest.Sh(t, m.client, "ip link"); strings.Contains(left, "tnl_") {
			t.Errorf("a tunnel is left:\n%s", left)
		}

		labtest.Must(t, m.gateway.Stop())
		m.isClean(m.gateway)
	})
}

// checkRoute holds both daemons to the same route and device name.
func (m *mesh) checkRoute(got lab.Route) {
	m.t.Helper()
	want := lab.Route{Dst: netip.MustParsePrefix("0.0.0.0/0"), Iface: "tnl_0300000a", Metric: 2, Table: 224, Protocol: 3}
	if m.Scenario.IPv6 {
		want.Dst, want.Iface = netip.MustParsePrefix("2000::/3"), "tnl_00000001"
	}
	if got != want {
		m.t.Errorf("the tunnel's route is %v, want %v", got, want)
	}
}

// choices counts the times that olsdnd has logged a choice on the client.
func (m *mesh) choices() int { return strings.Count(m.client.Log(), "SmartGateway selected") }

func (m *mesh) selectedAfter(before int) error {
	if m.choices() == before {
		return errors.New("no gateway is selected")
	}
	return nil
}

// survives checks that the client's daemon takes up the very same device after an event.
func (m *mesh) survives(event string, do func() error) {
	m.t.Helper()
	index := func() int {
		link, err := m.client.Netlink.LinkByName(m.tunnelTo(m.gateway).Iface)
		labtest.Must(m.t, err)
		return link.Attrs().Index
	}
	device, before := index(), m.choices()
	labtest.Must(m.t, do())
	m.eventually(func() error { return m.selectedAfter(before) })
	pinger, err := m.Node("host").Ping(m.outside.Addr)
	labtest.Must(m.t, err)
	since := time.Now()
	m.eventually(func() error { return pinger.Steady(since, 50) })
	pinger.Stop()
	if index() != device {
		m.t.Errorf("%s replaced the tunnel", event)
	}
}

func (m *mesh) isClean(n *lab.Node) {
	m.t.Helper()
	if left := labtest.Sh(m.t, n, "ip -o link | grep tnl_ || true; ip -o link show up | grep "+m.receiver+" || true"); left != "" {
		m.t.Errorf("%s left behind:\n%s", n.Name, left)
	}
}
