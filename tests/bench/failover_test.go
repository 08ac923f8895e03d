//go:build bench

package bench

import (
	"cmp"
	"fmt"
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
	for run := range cmp.Or(runsOverride, 12) {
		t.Run(fmt.Sprint(olsdnd.name, "#", run+1), func(t *testing.T) {
			l := labtest.StartCriticalPair(t, func(*lab.Scenario) {})
			a, i := l.Node("a"), run%(len(route)-1)
			p, err := a.Ping(labtest.BehindCriticalPair)
			must(t, err)
			waitSteady(t, p)
			labtest.Eventually(t, labtest.Patience, func() error {
				if log := a.Log(); strings.Count(log, "takes a backup") > strings.Count(log, "follows OLSR again") {
					return fmt.Errorf("a is on its backup already")
				}
				return usesLink(a, l.Node("z"), route[i], route[i+1])
			})
			time.Sleep(rand.N(time.Second)) // anywhere between two heartbeats
			must(t, l.Cut(route[i], route[i+1]))
			// Until olsrd has healed and the traffic is back on OLSR's route: a loss on the way counts too.
			returns := strings.Count(a.Log(), "follows OLSR again")
			labtest.Eventually(t, labtest.Patience, func() error {
				if strings.Count(a.Log(), "follows OLSR again") == returns {
					return fmt.Errorf("a has not left its backup")
				}
				return nil
			})
			waitSteady(t, p)
			result := p.Stop()
			t.Log(route[i], route[i+1], result)
			r.add(olsdnd, result.Downtime.Seconds())
		})
	}
}
