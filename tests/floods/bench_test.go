//go:build bench

package floods_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// longestOutage is what a switch that stops answering may cost too.
const longestOutage = time.Second

// paced calls step count times, evenly over a period, and returns how long that took.
func paced(count int, period time.Duration, step func(i int)) time.Duration {
	start := time.Now()
	for i := range count {
		step(i)
		time.Sleep(time.Until(start.Add(period / time.Duration(count) * time.Duration(i+1))))
	}
	return time.Since(start)
}

func wantRouting(t *testing.T, router *lab.Node, ping lab.PingResult) {
	t.Helper()
	t.Logf("ping: %v", ping)
	if ping.LongestOutage > longestOutage {
		t.Errorf("an outage lasted %v", ping.LongestOutage)
	}
	labtest.Eventually(t, labtest.Patience, func() error {
		counted, err := hits(router)
		maps.DeleteFunc(counted, func(_ string, n int) bool { return n == 0 })
		t.Logf("limits met: %v", counted)
		return err
	})
}

func TestBenchAMillionOriginators(t *testing.T) {
	for _, c := range []struct {
		name   string
		kind   lab.Kind
		invent invention
	}{{"strangers", lab.OLSR, strangers}, {"renames", lab.OLSR, renames}, {"tree", lab.OLSR, tree}, {"sdn", lab.SDN, tree}} {
		t.Run(c.name, func(t *testing.T) {
			s := startStar(t, c.kind, "")
			kept := keepsRoutes(t, s.router, s.a, s.b)
			ping, err := s.a.Ping(s.b.Addr)
			labtest.Must(t, err)

			const steps = 4000
			took := paced(steps, 30*time.Second, func(i int) {
				s.invent(c.invent, 1_000_000/steps)
				if i%100 == 0 {
					s.stall()
				}
			})
			t.Logf("%d originators in %v", s.invented, took.Round(time.Second))

			wantRouting(t, s.router, ping.Stop())
			s.checkMemory()
			kept()
			labtest.Must(t, s.Crashed())
		})
	}
}

func TestBenchFiftyThousandFlowsASecond(t *testing.T) {
	const rate, seconds, steps = 50_000, 15, 7500
	m := startAccess(t, false, "")
	labtest.Eventually(t, labtest.Patience, func() error {
		if !strings.Contains(m.router.Log(), "normal mode") {
			return fmt.Errorf("%s has no controller", m.router.Name)
		}
		return nil
	})
	m.awaitDownload()
	kept := keepsRoutes(t, m.router, m.gateway)
	ping, err := m.pc.Ping(lab.InternetAddr)
	labtest.Must(t, err)

	took := paced(steps, seconds*time.Second, func(int) { m.open(rate * seconds / steps) })
	reached := float64(m.opened) / took.Seconds()
	t.Logf("%.0f new flows a second", reached)
	if reached < 0.98*rate {
		t.Errorf("this machine cannot send %d flows a second", rate)
	}

	wantRouting(t, m.router, ping.Stop())
	m.checkMemory()
	m.awaitDownload()
	kept()
	labtest.Must(t, m.Crashed())
}
