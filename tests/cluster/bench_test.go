//go:build bench

package cluster

import (
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

var quiet = flag.Duration("quiet", 10*time.Minute, "how long the lossy cluster must hold no election")

func (m mesh) killLeaders(t *testing.T, times int, limit time.Duration) {
	for range times {
		took := m.killLeader(t)
		if t.Logf("new flows were steered again after %v", took.Round(time.Millisecond)); took > limit {
			t.Errorf("want %v at most", limit)
		}
	}
}

func (m mesh) loseATenth(t *testing.T) {
	for _, link := range m.Scenario.Links {
		labtest.Must(t, m.SetLoss(link.A, link.B, 0.1))
		labtest.Must(t, m.SetLoss(link.B, link.A, 0.1))
	}
}

func TestBenchLeaderIsKilled(t *testing.T) {
	m := startCluster(t)
	downloadsRun, stopPings := m.downloads(t), m.ping(t)
	m.killLeaders(t, 5, 2*time.Second)
	wantNoLoss(t, stopPings())
	downloadsRun()
}

// The links lose pings by themselves here, so the failover must add no outage to that.
func TestBenchLeaderIsKilledWithLoss(t *testing.T) {
	m := startCluster(t)
	stopPings := m.ping(t)
	m.loseATenth(t)
	m.killLeaders(t, 5, 5*time.Second)
	pings := stopPings()
	if t.Log("pings:", pings); pings.LongestOutage > 30*lab.PingInterval { // by chance, 0.47^30 over three hops and back
		t.Error("that is more than the links' own loss")
	}
}

func TestBenchNoElectionWithLoss(t *testing.T) {
	m := startCluster(t)
	_, before := m.settle(t)
	m.loseATenth(t)
	labtest.Must(t, lab.Sleep(t.Context(), *quiet))
	_, after := m.settle(t)
	sessions := 0
	for _, router := range []string{"hub", "near", "far", "tower", "mast"} {
		sessions += strings.Count(m.Node(router).Log(), "controller lost")
	}
	if t.Logf("%d elections in %v; routers lost %d sessions, those of joining included", after-before, *quiet, sessions); after != before {
		t.Error("want none")
	}
}

func TestBenchTheLeadersDiskFills(t *testing.T) {
	m, inStore := startOnSmallDisk(t, scenario(t))
	stopPings := m.join(t).ping(t)
	wantError(t, fillDisk(t, m.members[0], inStore), "no space left on device")
	labtest.Eventually(t, labtest.Patience, func() error { return invite(t.Context(), m.members[1], "meanwhile") })
	t.Log(olsdn(t, m.members[1], "cluster", "status"))
	m.untilSteered(t)
	inStore("rm filler")
	labtest.Eventually(t, labtest.Patience, func() error { return m.agree(t.Context()) })
	wantNoLoss(t, stopPings())
}

func TestBenchSeededFaults(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			t.Parallel()
			seededFaults(t, seed+1, 12, 8*time.Second)
		})
	}
}

func TestBenchAThousandAgents(t *testing.T) {
	got := crowd(t, 1000, 20*time.Second)
	t.Logf("%.0f MiB at the peak, %.0f bytes a second for an idle agent, all back %v after the restart",
		got.peakMiB, got.idleBytes, got.back.Round(time.Millisecond))
	if got.peakMiB > 256 || got.idleBytes >= 150 || got.back > 10*time.Second {
		t.Error("want 256 MiB at most, under 150 bytes a second, and all back within 10 s")
	}
}
