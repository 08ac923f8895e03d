package gateways

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	publicWhole, publicWest, publicEast = "203.0.113.0/24", "203.0.113.0/25", "203.0.113.128/25"
	publicUplinkRate                    = 4 * lab.Mbit
)

var westServer, eastServer = netip.MustParseAddr("203.0.113.1"), netip.MustParseAddr("203.0.113.129")

// publicMesh is the line west - a - b - east: two gateways, and between them two routers with a public server each.
type publicMesh struct {
	*lab.Lab
	t          *testing.T
	west, east *lab.Node
	upstream   *upstream
	clients    []netip.Addr // of the Internet host
}

// startPublicMesh with SDN leaves b a legacy router.
func startPublicMesh(t *testing.T, sdn bool) *publicMesh {
	keys := fmt.Sprintf("announce: {prefix: %s, parts: [%s, %s]}, accept: 0.0.0.0/0", publicWhole, publicWest, publicEast)
	sc := lab.Scenario{Links: lab.Links("west-a-b-east"), Fast: true, Routers: []lab.Router{
		bgpRouter("west", 1, false, keys), bgpRouter("east", 2, false, keys),
		{Name: "a", HNA: []string{"203.0.113.0/28"}}, {Name: "b", HNA: []string{"203.0.113.128/28"}},
	}}
	if sdn {
		sc.Routers[0].Kind, sc.Routers[1].Kind, sc.Routers[2].Kind = lab.SDN, lab.SDN, lab.SDN
		sc.Routers[0].Uplink.Rate, sc.Routers[1].Uplink.Rate = publicUplinkRate, publicUplinkRate
		sc.Controllers = []lab.Controller{{Name: "controller", Router: "a"}}
	}
	l := labtest.Start(t, sc)
	m := &publicMesh{Lab: l, t: t, west: l.Node("west"), east: l.Node("east")}
	m.upstream = startUpstream(t, l, "bird", []string{"0.0.0.0/0"}, m.west, m.east)
	startSpeaker(t, m.west)
	startSpeaker(t, m.east)
	for i := range 6 {
		m.clients = append(m.clients, netip.AddrFrom4([4]byte{198, 51, 100, byte(10 + i)}))
		labtest.Sh(t, m.upstream.node, fmt.Sprintf("ip address add %v/32 dev lo", m.clients[i]))
	}
	labtest.Must(t, errors.Join(l.Node("a").ServeDownloads(), l.Node("b").ServeDownloads()))
	m.awaitWhole()
	return m
}

func (m *publicMesh) awaitWhole() {
	m.upstream.await(withMED(publicWhole, m.west), withMED(publicWhole, m.east))
	for _, gw := range []*lab.Node{m.west, m.east} {
		awaitRoute(m.t, gw, "0.0.0.0/0", true)
	}
}

func (m *publicMesh) download(client, server netip.Addr, size int64) (*lab.Download, error) {
	ctx, cancel := context.WithTimeout(m.t.Context(), 2*time.Second)
	defer cancel()
	return m.upstream.node.DownloadAs(ctx, client, server, size)
}

func (m *publicMesh) awaitServers(servers ...netip.Addr) {
	m.t.Helper()
	for _, server := range servers {
		labtest.Eventually(m.t, labtest.Patience, func() error {
			d, err := m.download(m.clients[0], server, 100<<10)
			if err != nil {
				return err
			}
			return errors.Join(d.Wait(5*time.Second), d.Stop())
		})
	}
}

func (m *publicMesh) endSession(gw *lab.Node) {
	_, err := m.upstream.birdc("disable to_" + gw.Name)
	labtest.Must(m.t, err)
}

func (m *publicMesh) powerOff(gw *lab.Node) {
	labtest.Must(m.t, errors.Join(m.Isolate(gw.Name, true), gw.CutUplink(true)))
}

func TestPublicServersStayReachable(t *testing.T) {
	t.Parallel()
	for fault, cause := range map[string]func(*publicMesh, *lab.Node){"session": (*publicMesh).endSession, "gateway": (*publicMesh).powerOff} {
		for victim, survivor := range map[string]string{"west": "east", "east": "west"} {
			t.Run(victim+"-"+fault, func(t *testing.T) {
				t.Parallel()
				m := startPublicMesh(t, false)
				m.awaitServers(westServer, eastServer)
				cause(m, m.Node(victim))
				m.upstream.await(withMED(publicWhole, m.Node(survivor)))
				m.awaitServers(westServer, eastServer)
			})
		}
	}
	t.Run("split", func(t *testing.T) {
		t.Parallel()
		m := startPublicMesh(t, false)
		labtest.Must(t, m.Cut("a", "b"))
		m.upstream.await(withMED(publicWest, m.west), withMED(publicEast, m.east))
		m.awaitServers(westServer, eastServer)
		labtest.Must(t, m.Restore("a", "b"))
		m.awaitWhole()
	})
}

func TestPublicServerUsesBothUplinks(t *testing.T) {
	m := startPublicMesh(t, true)
	downloads := m.spreadDownloads(m.bothCarry)
	start := time.Now()
	m.endSession(m.west)
	m.awaitProgress(downloads)
	t.Logf("all connections carried on %v after a session ended", time.Since(start).Round(100*time.Millisecond))

	_, err := m.upstream.birdc("enable to_west")
	labtest.Must(t, err)
	m.awaitWhole()
	start = time.Now()
	m.powerOff(m.east) // which now has them all
	m.awaitProgress(downloads)
	t.Logf("and %v after their gateway lost power", time.Since(start).Round(100*time.Millisecond))
}

// spreadDownloads returns endless downloads from the western server, begun anew until they pass the check.
func (m *publicMesh) spreadDownloads(check func([]*lab.Download) error) (downloads []*lab.Download) {
	m.awaitServers(westServer)
	labtest.Eventually(m.t, labtest.Patience, func() error {
		for _, d := range downloads {
			_ = d.Stop() // these began before the controller had its paths
		}
		downloads = nil
		for _, client := range m.clients {
			d, err := m.download(client, westServer, lab.Endless)
			if err != nil {
				return err
			}
			downloads = append(downloads, d)
		}
		return check(downloads)
	})
	return downloads
}

// bothCarry returns an error unless each uplink sends as much as one download gets.
func (m *publicMesh) bothCarry(downloads []*lab.Download) error {
	sent := func(gw *lab.Node) uint64 {
		link, err := gw.Netlink.LinkByName("wan0")
		labtest.Must(m.t, err)
		return link.Attrs().Statistics.TxBytes
	}
	west, east := sent(m.west), sent(m.east)
	m.awaitProgress(downloads)
	if west, east = sent(m.west)-west, sent(m.east)-east; min(west, east) < progress {
		return fmt.Errorf("west sent %d bytes, and east %d", west, east)
	}
	return nil
}

// progress is more bytes than a download can have under way.
const progress = 128 << 10

// awaitProgress waits until each download has made progress.
func (m *publicMesh) awaitProgress(downloads []*lab.Download) {
	m.t.Helper()
	var goals []int64
	for _, d := range downloads {
		goals = append(goals, d.Received()+progress)
	}
	for i, d := range downloads {
		labtest.Eventually(m.t, labtest.Patience, func() error {
			if d.Received() < goals[i] {
				return fmt.Errorf("download %d stands still: %w", i, d.Wait(0))
			}
			return nil
		})
	}
}
