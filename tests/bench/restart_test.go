//go:build bench

package bench

import (
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestColdStart(t *testing.T) {
	r := newRow(t, starting, "cold start to all routes, ring of seven", "s", worstAtMost(3))
	contest(t, everyone, runs{5, 3}, func(t *testing.T, c contestant, run int) {
		sc := ring(c, 7)
		for i := range sc.Routers {
			sc.Routers[i].Manual = true
		}
		l := labtest.Start(t, sc)
		labtest.Program(t, "olsdnd")
		time.Sleep(time.Duration(2+2*run) * time.Second) // until the other labs are built, and in turn
		start := time.Now()
		for _, n := range l.Routers() {
			must(t, n.Start())
		}
		labtest.Eventually(t, labtest.Patience, l.Converged)
		must(t, l.Crashed())
		r.add(c, time.Since(start).Seconds())
	})
}

// across does something to r2 while r1 pings r3 through it. It watches for long
// enough that whatever the neighbours still believed has expired.
func across(t *testing.T, sc lab.Scenario, event func(*lab.Node) error) lab.PingResult {
	l := startSettled(t, sc, settleTime)
	n := l.Node("r2")
	labtest.Eventually(t, labtest.Patience, func() error { return usesLink(l.Node("r1"), l.Node("r3"), "r1", "r2") })
	if n.Router.Kind == lab.SDN {
		labtest.Eventually(t, labtest.Patience, func() error {
			_, err := n.Sh(`ovs-vsctl port-to-br wlan0`)
			return err
		})
	}
	p := ping(t, l, "r1", "r3")
	waitSteady(t, p)
	must(t, event(n))
	time.Sleep(window(25 * time.Second))
	waitSteady(t, p)
	must(t, l.Crashed())
	result := p.Stop()
	t.Log(result)
	return result
}

func upgrade(n *lab.Node) error { return n.Signal(syscall.SIGUSR2) }

func crash(n *lab.Node) error {
	n.Kill()
	return n.Start()
}

// chain has no way round r2, so that a router that drops out cannot hide behind a detour.
func chain(c contestant) lab.Scenario { return mesh(c, 3, "r1-r2-r3") }

func TestRestart(t *testing.T) {
	lossless := func(title string, contestants []contestant, kind lab.Kind, event func(*lab.Node) error) func(*testing.T) {
		return func(t *testing.T) {
			r := newRow(t, starting, title, "packets", worstAtMost(0))
			contest(t, contestants, runs{3, 3}, func(t *testing.T, c contestant, _ int) {
				sc := amongOlsrd(t, chain(c), 2)
				if c == olsdnd {
					sc.Routers[1].Kind = kind
				}
				r.add(c, float64(across(t, sc, event).Lost))
			})
		}
	}
	stopStart := func(title string, contestants []contestant, upgraded ...int) func(*testing.T) {
		return func(t *testing.T) {
			r := newRow(t, starting, title, "s", worstAtMost(3))
			contest(t, contestants, runs{3, 3}, func(t *testing.T, c contestant, _ int) {
				result := across(t, amongOlsrd(t, chain(c), upgraded...), (*lab.Node).Restart)
				r.add(c, result.Downtime.Seconds())
			})
		}
	}
	alone := []contestant{olsdnd}
	together(t, map[string]func(*testing.T){
		"upgrade":     lossless("lost across SIGUSR2", alone, lab.OLSR, upgrade),
		"upgrade-sdn": lossless("lost across SIGUSR2, SDN on", alone, lab.SDN, upgrade),
		"kill":        lossless("lost across kill -9 and start", everyone, lab.OLSR, crash),
		"kill-sdn":    lossless("lost across kill -9 and start, SDN on", alone, lab.SDN, crash),
		"stop":        stopStart("outage across stop and start", everyone, 2),
		"stop-all":    stopStart("outage across stop and start, all routers upgraded", alone, 1, 2, 3),
	})
}
