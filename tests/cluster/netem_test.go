//go:build vm

package cluster

import (
	"fmt"
	"regexp"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// Each hop takes 15 to 25 ms, which also reorders, and loses a frame in twenty.
// The farthest members are four hops apart: 160 ms, and a third of the round trips lost.
const netem = "tc qdisc add dev wlan0 root netem delay 20ms 5ms loss 5%"

func TestClusterUnderNetem(t *testing.T) {
	m := startCluster(t)
	_, before := m.settle(t)
	for _, router := range m.Routers() {
		labtest.Sh(t, router, netem)
	}
	m.checkDelay(t)
	downloadsRun, finish := m.downloads(t), m.writeAtAll(t)
	labtest.Must(t, lab.Sleep(t.Context(), 20*time.Second))
	if _, after := m.settle(t); after != before {
		t.Errorf("delay and loss alone caused %d elections", after-before)
	}

	took := m.killLeader(t)
	if t.Log("new flows were steered again after", took.Round(time.Millisecond)); took > 5*time.Second {
		t.Error("want 5s at most")
	}
	m.settle(t)
	m.checkWrites(t, finish())
	downloadsRun()
	for _, router := range m.Routers() {
		if shown := labtest.Sh(t, router, "tc -s qdisc show dev wlan0"); !regexp.MustCompile(`netem .*\n.*dropped [1-9]`).MatchString(shown) {
			t.Errorf("netem has lost nothing at %s: %s", router.Name, shown)
		}
	}
}

// checkDelay shows that what the switches forward passes through netem.
func (m mesh) checkDelay(t *testing.T) {
	shown := labtest.Sh(t, m.members[0], fmt.Sprint("ping -q -c 30 -i 0.05 ", m.members[2].Addr))
	t.Log(shown)
	var least float64
	if _, err := fmt.Sscanf(regexp.MustCompile(`= [\d.]+`).FindString(shown), "= %f", &least); err != nil || least < 8*15 {
		t.Fatalf("the shortest round trip over four hops took %v ms (%v)", least, err)
	}
}
