//go:build bench

package steering

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	watchedRate   = 2e6
	tunnelledRate = watchedRate * (watchedFrame + 50) / watchedFrame // a tunnel adds 50 bytes
)

func TestBenchMeasurementsAgreeWithTheLab(t *testing.T) {
	labtest.Program(t, "ovs-vswitchd")
	w := startWatched(t)
	stop := w.sendSteadily(t)
	t.Run("free links", w.checkFreeLinks)
	t.Run("a lossy link", w.checkLossyLink)
	t.Run("a full link", w.checkFullLink)
	t.Run("the final count", func(t *testing.T) {
		// The switch may count twice the first packets, which waited for the controller.
		const waited = uint64(300 * time.Millisecond / watchedGap)
		if sent := stop(); w.checkFinalCount(t, sent) > sent+waited {
			t.Error("the final count is more than was sent")
		}
	})
	t.Run("replies, and a new controller", w.checkReplies)
	t.Run("an idle agent", w.checkIdleAgent)
}

func near(want float64) func(float64) bool {
	return func(got float64) bool { return math.Abs(got/want-1) <= 0.1 }
}

type expected struct {
	path       string
	value, off float64
}

// expect asks for all at once, and again while a busy machine disturbs the traffic.
func (w watched) expect(t *testing.T, all ...expected) {
	t.Helper()
	labtest.Eventually(t, switchPatience, func() error {
		var asking sync.WaitGroup
		errs := make([]error, len(all))
		for i, want := range all {
			asking.Go(func() {
				var got measured
				errs[i] = w.get(t.Context(), want.path, &got)
				t.Logf("%s: %+v, %v; the lab set %.4g", want.path, got, errs[i], want.value)
				if errs[i] == nil && (math.Abs(got.Value-want.value) > want.off || got.AgeMillis > 3000) {
					errs[i] = fmt.Errorf("%s is %+v, want %g within %g", want.path, got, want.value, want.off)
				}
			})
		}
		asking.Wait()
		return errors.Join(errs...)
	})
}

func (w watched) checkFreeLinks(t *testing.T) {
	w.awaitReport(t, "{in}", near(watchedRate))
	w.expect(t,
		expected{"flow/throughput?{flow}", watchedRate, 0.03 * watchedRate},
		expected{"links/{in}/{mid}/throughput", tunnelledRate, 0.03 * watchedRate},
		expected{"links/{old}/{gw}/throughput", tunnelledRate, 0.03 * watchedRate},
		expected{"links/{mid}/{in}/throughput", 0, 0.02 * watchedRate},
		expected{"routers/{mid}/throughput", 2 * tunnelledRate, 0.06 * watchedRate},
		expected{"flow/loss?{flow}&over=2s", 0, 0.02},
		expected{"links/{in}/{mid}/loss?over=2s", 0, 0.02},
		expected{"flow/delay?{flow}", 0, 30},
		expected{"links/{mid}/{old}/delay", 0, 30},
		expected{"routers/{gw}/delay", 0, 30},
	)
}

func (w watched) checkLossyLink(t *testing.T) {
	labtest.Must(t, w.SetLoss("in", "mid", 0.15))
	w.expect(t, // 750 packets: three standard deviations are 0.04
		expected{"flow/loss?{flow}&over=3s", 0.15, 0.04},
		expected{"links/{in}/{mid}/loss?over=3s", 0.15, 0.04},
		expected{"routers/{in}/loss?over=3s", 0.15, 0.04},
	)
	labtest.Must(t, w.SetLoss("in", "mid", 0))
}

// A link of 1.6 Mbit/s drops what is too much, and its queue of 16,000 bytes is always full.
func (w watched) checkFullLink(t *testing.T) {
	const limit, queue = 1.6e6, 80
	labtest.Must(t, w.SetRate("mid", "old", limit))
	w.expect(t, expected{"links/{mid}/{old}/delay", queue, 10})
	w.expect(t,
		expected{"flow/loss?{flow}&over=3s", 1 - limit/tunnelledRate, 0.04},
		expected{"flow/delay?{flow}", queue, 10},
		expected{"routers/{gw}/delay", queue, 10},
		expected{"links/{in}/{mid}/delay", 0, 30},
	)
	w.expect(t, expected{"links/{old}/{gw}/throughput", limit, 0.1 * limit})
	labtest.Must(t, w.SetRate("mid", "old", 0))
}

func (w watched) checkReplies(t *testing.T) {
	const rate = 100 * 98 * 8 // of a ping's frames
	back := w.startPing(t)
	w.expect(t, expected{"flow/throughput" + back, rate, 0.1 * rate}, expected{"flow/delay" + back, 0, 30})
	w.restartController(t)
	w.awaitReport(t, "{gw}", near(rate))
}

func (w watched) checkIdleAgent(t *testing.T) {
	const span, limit = 6 * time.Second, 150
	gw := w.Node("gw")
	labtest.Sh(t, gw, `nft 'add table ip idle; add chain ip idle out { type filter hook output priority 0; }; add rule ip idle out tcp dport 6980 counter'`)
	sent := func() (bytes float64) {
		words := strings.Fields(labtest.Sh(t, gw, "nft list table ip idle"))
		_, err := fmt.Sscan(words[slices.Index(words, "bytes")+1], &bytes)
		labtest.Must(t, err)
		return bytes
	}
	labtest.Eventually(t, switchPatience, func() error {
		before := sent()
		time.Sleep(span)
		rate := (sent() - before) / span.Seconds()
		if t.Logf("%.0f bytes a second, with IP, TCP and TLS", rate); rate == 0 || rate >= limit {
			return fmt.Errorf("it sends %.0f bytes a second", rate)
		}
		return nil
	})
}
