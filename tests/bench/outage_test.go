//go:build bench

package bench

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// outage silences a link on the way from r1 to r4, and returns for how many seconds pings were lost.
func outage(t *testing.T, sc lab.Scenario, a, b string, oneWay bool) float64 {
	l := startSettled(t, sc, settleTime)
	from, to := l.Node("r1"), l.Node("r4")
	labtest.Eventually(t, labtest.Patience, func() error { return usesLink(from, to, a, b) })
	var p *lab.Pinger
	if oneWay {
		var err error
		p, err = from.PingOneWay(to)
		must(t, err)
	} else {
		p = ping(t, l, from.Name, to.Name)
	}
	waitSteady(t, p)
	time.Sleep(rand.N(4 * time.Second)) // anywhere between two HELLOs
	must(t, l.Cut(a, b))
	waitSteady(t, p)
	result := p.Stop()
	t.Log(result)
	// Not the longest gap: a repair that falters counts in full.
	return result.Downtime.Seconds()
}

func usesLink(from, to *lab.Node, a, b string) error {
	path, err := from.Trace(to.Addr)
	if i := slices.Index(path, a); err == nil && (i < 0 || i+1 != slices.Index(path, b)) {
		return fmt.Errorf("the path %v does not use %s-%s", path, a, b)
	}
	return err
}

func TestOutage(t *testing.T) {
	together(t, map[string]func(*testing.T){
		"all": func(t *testing.T) {
			r := newRow(t, healing, "silent link failure, all routers upgraded", "s", medianAtMost(0.3), worstAtMost(1))
			contest(t, everyone, runs{20, 3}, func(t *testing.T, c contestant, run int) {
				r.add(c, outage(t, ring(c, 7), router(run%3), router(run%3+1), false))
			})
		},
		"both-ends": func(t *testing.T) {
			r := newRow(t, healing, "silent link failure, both ends upgraded, with alternates", "s", worstAtMost(1), timesOlsrd(1), worstLikeOlsrd)
			contest(t, listeners, runs{5, 3}, func(t *testing.T, c contestant, _ int) {
				// r8 hears both ends, which makes it a loop-free alternate for each.
				sc := mesh(c, 8, "r1-r2-r3-r4-r5-r6-r7-r1 r2-r8-r3")
				r.add(c, outage(t, amongOlsrd(t, sc, 2, 3), "r2", "r3", false))
			})
		},
		"no-alternate": func(t *testing.T) {
			r := newRow(t, healing, "silent link failure, both ends upgraded, without alternates", "s", timesOlsrd(1), worstLikeOlsrd)
			contest(t, listeners, runs{5, 5}, func(t *testing.T, c contestant, _ int) {
				r.add(c, outage(t, amongOlsrd(t, ring(c, 7), 2, 3), "r2", "r3", false))
			})
		},
		"one-end": func(t *testing.T) {
			r := newRow(t, healing, "silent link failure, one end upgraded, traffic leaving it", "s", worstAtMost(1), timesOlsrd(1), worstLikeOlsrd)
			contest(t, listeners, runs{5, 3}, func(t *testing.T, c contestant, _ int) {
				r.add(c, outage(t, amongOlsrd(t, ring(c, 7), 1), "r1", "r2", true))
			})
		},
	})
}
