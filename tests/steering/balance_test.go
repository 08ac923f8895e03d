package steering

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/planner"
)

const (
	// Two heavy flows fill nine tenths of a path each, headers included.
	heavyRate    = 4_350_000
	heavyPayload = 1400
)

// twoPaths is the lab of configs/lab/two-paths.yaml.
type twoPaths struct{ *lab.Lab }

// startTwoPaths leaves the controller off, so that the mesh forwards as plain OLSR does.
func startTwoPaths(t *testing.T) (twoPaths, lab.Scenario) {
	labtest.Program(t, "ovs-vswitchd")
	sc, err := lab.Load("../../configs/lab/two-paths.yaml")
	labtest.Must(t, err)
	fmt.Fprintf(os.Stderr, "%s: %s\n", t.Name(), sc.StandInForOlsrd())
	sc.Controllers[0].Manual = true
	sc.Routers[1].Uplink = &lab.Uplink{} // east
	m := twoPaths{labtest.Start(t, sc)}
	labtest.Converge(t, m.Lab)
	labtest.Must(t, m.Node(lab.Internet).ServeDownloads())
	labtest.Eventually(t, time.Minute, func() error { return m.Node("client1").Reach(m.Node("server").Addr) })
	return m, sc
}

func (m twoPaths) startController(t *testing.T) {
	labtest.Must(t, m.Node("controller").Start())
	m.awaitLog(t, "router joined", 3)
}

// TestTwoPaths is not parallel, since its streams must fill a path.
func TestTwoPaths(t *testing.T) {
	m, _ := startTwoPaths(t)
	m.startController(t)
	t.Run("olsdn plan reads the controller", m.checkPlanReadsTheController)
	t.Run("a live flow moves and returns with no loss", m.checkLosslessMove)
	t.Run("constant rates inside the mesh", func(t *testing.T) {
		m.startHeavy(t)
		m.awaitCarrier(t, "down", "short")
	})
	t.Run("downloads through a gateway", func(t *testing.T) {
		m.startDownloads(t)
		m.awaitCarrier(t, "down", "short")
	})
}

func (m twoPaths) startDownloads(t *testing.T) (downloads []*lab.Download) {
	for _, client := range []string{"client1", "client2"} {
		d, err := m.Node(client).Download(t.Context(), lab.InternetAddr, 1<<30)
		labtest.Must(t, err)
		downloads = append(downloads, d)
	}
	return downloads
}

func (m twoPaths) stream(t *testing.T, client string, rate lab.Rate, size int) *udpStream {
	return startStream(t, m.Node(client), m.Node("server"), rate, size)
}

func (m twoPaths) startHeavy(t *testing.T) []*udpStream {
	return []*udpStream{m.stream(t, "client1", heavyRate, heavyPayload), m.stream(t, "client2", heavyRate, heavyPayload)}
}

func (m twoPaths) awaitLog(t *testing.T, text string, times int) {
	t.Helper()
	labtest.Eventually(t, time.Minute, func() error {
		if n := strings.Count(m.Node("controller").Log(), text); n < times {
			return fmt.Errorf("the controller has logged %q %d times, want %d", text, n, times)
		}
		return nil
	})
}

// awaitCarrier waits until streams of 100 packets a second or more go by all these routers at once.
func (m twoPaths) awaitCarrier(t *testing.T, routers ...string) {
	t.Helper()
	sent := func() (packets []uint64) {
		for _, router := range routers {
			link, err := m.Node(router).Netlink.LinkByName("wlan0")
			labtest.Must(t, err)
			packets = append(packets, link.Attrs().Statistics.TxPackets)
		}
		return packets
	}
	labtest.Eventually(t, time.Minute, func() error {
		before := sent()
		time.Sleep(time.Second)
		for i, after := range sent() {
			if after-before[i] < 80 {
				return fmt.Errorf("no stream goes by %s", routers[i])
			}
		}
		return nil
	})
}

// Together the two are above the threshold but fit the path, so that only a move could lose a packet.
func (m twoPaths) checkLosslessMove(t *testing.T) {
	big, small := m.stream(t, "client1", 2_700_000, heavyPayload), m.stream(t, "client2", 1_400_000, heavyPayload)
	m.awaitCarrier(t, "down")
	big.stop()
	m.awaitLog(t, "a flow returns", 1)
	m.awaitCarrier(t, "short")
	small.stop()
	t.Logf("%d of %d packets of the moved flow arrived", small.arrived.Load(), small.sent.Load())
	if small.arrived.Load() != small.sent.Load() {
		t.Error("the move lost or duplicated packets")
	}
}

func (m twoPaths) checkPlanReadsTheController(t *testing.T) {
	text, err := m.Node("controller").Run(labtest.Program(t, "olsdn"), "plan", "--json")
	labtest.Must(t, err)
	var r planner.Report
	labtest.Must(t, json.Unmarshal([]byte(text), &r))
	if r.Routers != 6 || r.Links != 6 || len(r.Assumed.Upgraded) != 3 {
		t.Errorf("want a ring of six with three upgraded, got %s", text)
	}
}
