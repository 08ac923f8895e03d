//go:build bench

package steering

import (
	"fmt"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const minGain = 1.7

func TestBenchTwoPaths(t *testing.T) {
	m, sc := startTwoPaths(t)
	var plain lab.Rate
	t.Run("plain OLSR fills one path", func(t *testing.T) {
		if plain = arriving(3*time.Second, m.startHeavy(t)...); plain < 4e6 || plain > 5.2e6 {
			t.Fatalf("one path of 5 Mbit/s carries %v", plain)
		}
		checkSimulator(t, sc, 2, false, plain)
	})
	m.startController(t)
	t.Run("constant rates inside the mesh", func(t *testing.T) {
		heavy := m.startHeavy(t)
		m.checkGain(t, plain, func(window time.Duration) lab.Rate { return arriving(window, heavy...) })
		m.checkSimulatorSteering(t, sc, heavy)
	})
	t.Run("downloads through a gateway", func(t *testing.T) {
		downloads := m.startDownloads(t)
		m.checkGain(t, plain, func(window time.Duration) lab.Rate {
			rate, err := lab.Goodput(t.Context(), window, downloads...)
			labtest.Must(t, err)
			return rate
		})
	})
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

// arriving returns the streams' goodput over a window.
func arriving(window time.Duration, streams ...*udpStream) lab.Rate {
	total := func() (bits int64) {
		for _, s := range streams {
			bits += s.arrived.Load() * int64(s.size) * 8
		}
		return bits
	}
	before, start := total(), time.Now()
	time.Sleep(window)
	return lab.Rate(float64(total()-before) / time.Since(start).Seconds())
}
