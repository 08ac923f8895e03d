package steering

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	// Two heavy flows fill nine tenths of a path each, headers included.
	heavyRate    = 4_350_000
	heavyPayload = 1400
	minGain      = 1.7
)

// twoPaths is the lab of configs/lab/two-paths.yaml.
type twoPaths struct{ *lab.Lab }

// TestTwoPaths is not parallel, since it measures. Until its controller starts,
// the mesh forwards as plain OLSR does.
func TestTwoPaths(t *testing.T) {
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

	var plain lab.Rate
	t.Run("plain OLSR fills one path", func(t *testing.T) {
		if plain = arriving(3*time.Second, m.startHeavy(t)...); plain < 4e6 || plain > 5.2e6 {
			t.Fatalf("one path of 5 Mbit/s carries %v", plain)
		}
		checkSimulator(t, sc, 2, false, plain)
	})
	labtest.Must(t, m.Node("controller").Start())
	m.awaitLog(t, "router joined", 3)
	t.Run("olsdn plan reads the controller", m.checkPlanReadsTheController)
	t.Run("a live flow moves and returns with no loss", m.checkLosslessMove)
	t.Run("constant rates inside the mesh", func(t *testing.T) {
		heavy := m.startHeavy(t)
		m.checkGain(t, plain, func(window time.Duration) lab.Rate { return arriving(window, heavy...) })
		m.checkSimulatorSteering(t, sc, heavy)
	})
	t.Run("downloads through a gateway", func(t *testing.T) {
		var downloads []*lab.Download
		for _, client := range []string{"client1", "client2"} {
			d, err := m.Node(client).Download(t.Context(), lab.InternetAddr, 1<<30)
			labtest.Must(t, err)
			downloads = append(downloads, d)
		}
		m.checkGain(t, plain, func(window time.Duration) lab.Rate {
			rate, err := lab.Goodput(t.Context(), window, downloads...)
			labtest.Must(t, err)
			return rate
		})
	})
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

// awaitCarrier waits until a stream of 100 packets a second or more goes by a router.
func (m twoPaths) awaitCarrier(t *testing.T, router string) {
	t.Helper()
	sent := func() uint64 {
		link, err := m.Node(router).Netlink.LinkByName("wlan0")
		labtest.Must(t, err)
		return link.Attrs().Statistics.TxPackets
	}
	labtest.Eventually(t, time.Minute, func() error {
		before := sent()
		if time.Sleep(time.Second); sent()-before < 80 {
			return fmt.Errorf("no stream goes by %s", router)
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

// checkGain waits for the controller to spread the heavy flows, and then
// measures them with a light one beside them.
func (m twoPaths) checkGain(t *testing.T, plain lab.Rate, goodput func(window time.Duration) lab.Rate) {
	start := time.Now()
	labtest.Eventually(t, time.Minute, func() error {
		if got := goodput(time.Second); float64(got) < minGain*float64(plain) {
			return fmt.Errorf("the mesh carries %v, and plain OLSR %v", got, plain)
		}
		return nil
	})
	spread := time.Since(start)
	light := startStream(t, m.Node("server"), m.Node("client3"), 50_000, 32)
	other := m.stream(t, "client3", 50_000, 32)
	gain := float64(goodput(5*time.Second)) / float64(plain)
	light.stop()
	other.stop()
	loss := 0.0
	for _, s := range []*udpStream{light, other} {
		loss = max(loss, 1-float64(s.arrived.Load())/float64(s.sent.Load()))
	}
	t.Logf("%.2f times plain OLSR's %v, after %v; a light flow lost %.2f %%", gain, plain, spread.Round(time.Second), 100*loss)
	if gain < minGain || loss >= 0.01 {
		t.Errorf("want %v times or more, and a loss under 1 %%", minGain)
	}
}
