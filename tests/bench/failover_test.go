//go:build bench

package bench

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// TestFailover silences each link of a critical pair's route in turn, with the controller dead.
func TestFailover(t *testing.T) {
	labtest.Olsrd(t)
	r := newRow(t, healing, "silent link failure on a critical route among olsrd, controller dead", "s", medianAtMost(0.3), worstAtMost(1))
	route := []string{"a", "old1", "old2", "m", "z"}
	labs := make(chan struct{}, 2) // each has four switches, and a starved one looks like a lossy link
	contest(t, []contestant{olsdnd}, runs{ours: 12}, func(t *testing.T, c contestant, run int) {
		labs <- struct{}{}
		t.Cleanup(func() { <-labs })
		i := run % (len(route) - 1)
		r.add(c, criticalOutage(t, route[i], route[i+1]))
	})
}

// criticalOutage counts until olsrd has healed and the traffic is back on OLSR's route.
func criticalOutage(t *testing.T, from, to string) float64 {
	l := labtest.StartCriticalPair(t, func(*lab.Scenario) {})
	a, z := l.Node("a"), l.Node("z")
	offBackup := func() error {
		for _, log := range []string{a.Log(), z.Log()} {
			if strings.LastIndex(log, "takes a backup") > strings.LastIndex(log, "follows OLSR again") {
				return errors.New("the pair is on its backup")
			}
		}
		return nil
	}
	labtest.Eventually(t, labtest.Patience, func() error { return errors.Join(offBackup(), usesLink(a, z, from, to)) })
	p, err := a.Ping(labtest.BehindCriticalPair)
	must(t, err)
	waitSteady(t, p)
	time.Sleep(rand.N(time.Second)) // anywhere between two heartbeats
	must(t, l.Cut(from, to))
	waitSteady(t, p)
	labtest.Eventually(t, labtest.Patience, offBackup)
	waitSteady(t, p)
	result := p.Stop()
	t.Log(from, to, result)
	return result.Downtime.Seconds()
}
