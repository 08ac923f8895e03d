package floods_test

import (
	"net"
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// access is an SDN router with a greedy client and an ordinary one, and a gateway one hop away.
type access struct {
	*lab.Lab
	t                           *testing.T
	router, gateway, greedy, pc *lab.Node
	raw                         net.PacketConn
	opened                      int
	internet                    netip.Addr
	checkMemory                 func()
}

func startAccess(t *testing.T, ipv6 bool, yaml string) *access {
	l := labtest.Start(t, lab.Scenario{
		Links: lab.Links("router-gateway"),
		Routers: []lab.Router{
			{Name: "router", Kind: lab.SDN, Conf: labtest.JSONInfoConf(t, lab.SDN, ipv6), YAML: yaml},
			{Name: "gateway", Kind: lab.SDN, Uplink: &lab.Uplink{}, YAML: yaml},
		},
		Clients:     []lab.Client{{Name: "greedy", Router: "router"}, {Name: "pc", Router: "router"}},
		Controllers: []lab.Controller{{Name: "controller", Router: "gateway"}},
		IPv6:        ipv6,
	})
	m := &access{Lab: l, t: t, router: l.Node("router"), gateway: l.Node("gateway"), greedy: l.Node("greedy"), pc: l.Node("pc")}
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	router, gateway := capMemory(t, m.router), capMemory(t, m.gateway)
	m.checkMemory = func() { t.Helper(); router(); gateway() }
	labtest.Converge(t, l)
	network := "ip4:tcp"
	if m.internet = lab.InternetAddr; ipv6 {
		network, m.internet = "ip6:tcp", lab.InternetAddr6
	}
	var err error
	m.raw, err = m.greedy.ListenPacket(network, m.greedy.Addr.String())
	labtest.Must(t, err)
	t.Cleanup(func() { m.raw.Close() })
	return m
}

// open sends the first packets of new connections, to closed ports of the lab's Internet host.
func (m *access) open(count int) {
	const tcpHeader, firstPort, ports = 20, 1024, 60_000
	to := &net.IPAddr{IP: m.internet.AsSlice()}
	for range count {
		from := netip.AddrPortFrom(m.greedy.Addr, uint16(firstPort+m.opened%ports))
		syn := inet.Segment(from, netip.AddrPortFrom(m.internet, uint16(100+m.opened/ports)), 1, inet.SYN)
		if _, err := m.raw.WriteTo(syn[len(syn)-tcpHeader:], to); err == nil { // a full queue refuses some
			m.opened++
		}
	}
}

func (m *access) awaitDownload() {
	m.t.Helper()
	labtest.Eventually(m.t, labtest.Patience, func() error {
		d, err := m.pc.Download(m.t.Context(), m.internet, 64<<10)
		if err != nil {
			return err
		}
		return d.Wait(labtest.Patience / 8)
	})
}

func TestAFullFlowTableLeavesOtherClientsOnline(t *testing.T) {
	t.Parallel()
	for _, section := range []string{"olsr", "olsr6"} {
		t.Run(section, func(t *testing.T) {
			t.Parallel()
			m := startAccess(t, section == "olsr6", section+": {"+noProbes+"}\nsdn: {max_flows: 64, max_connection_rate: 50}")
			kept := keepsRoutes(t, m.router, m.gateway)

			untilHit(t, m.router, func() { m.open(200) }, "flows", "connection_rate")
			// The allowance of all clients together would meet the limit too.
			labtest.Eventually(t, labtest.Patience, func() error {
				m.open(1)
				_, err := m.router.Sh("nft list sets | grep -F ' " + m.greedy.Addr.String() + " '")
				return err
			})

			m.awaitDownload()
			kept()
			m.checkMemory()
			labtest.Must(t, m.Crashed())
		})
	}
}
