package steering

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/o2o"
)

// Link quality ages slowly, HELLOs are valid for ten minutes and nobody probes
// links. So OLSR keeps to a cut link, and only a backup can carry the pings.
func TestCriticalPairFailsOverWithoutAController(t *testing.T) {
	l := labtest.StartCriticalPair(t, func(sc *lab.Scenario) {
		sc.Fast, sc.IfaceConf = true, "HelloValidityTime 600.0\nTcValidityTime 600.0"
		sc.Conf = "LinkQualityAlgorithm \"etx_float\"\nLinkQualityAging 0.01"
		for i, r := range sc.Routers {
			if r.Kind == lab.SDN {
				sc.Routers[i].YAML = "olsr: {probe_interval: off}"
			}
		}
	})
	a, z := l.Node("a"), l.Node("z")
	awaitLog(t, a, "controller lost", 1)
	// A link's first twelve HELLOs age it quickly, so OLSR would leave one that was cut among them.
	since := time.Now()
	warmUp, err := a.Ping(labtest.BehindCriticalPair)
	labtest.Must(t, err)
	labtest.Eventually(t, labtest.Patience, func() error { return warmUp.Steady(since, 700) })
	warmUp.Stop()
	// Both of z's networks are in one rule.
	awaitBackup := func(want bool) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			for n, network := range map[*lab.Node]string{a: "192.168.8.0/23", z: a.Addr.String()} {
				rules, err := dumpRules(n, inTable(o2o.PathTable))
				if err != nil || strings.Contains(strings.Join(rules, "\n"), "nw_dst="+network) != want {
					return fmt.Errorf("%s: want on its backup = %v: %q, %w", n.Name, want, rules, err)
				}
			}
			return nil
		})
	}
	for _, link := range [][2]string{{"old1", "old2"}, {"m", "z"}} {
		pingDuring(t, a, labtest.BehindCriticalPair, func() { labtest.Must(t, l.Cut(link[0], link[1])) })
		awaitBackup(true)
		labtest.Must(t, usesNextHop(a, l.Node("old1")))
		back := pingDuring(t, a, labtest.BehindCriticalPair, func() {
			labtest.Must(t, l.Restore(link[0], link[1]))
			awaitBackup(false)
		})
		if back.Lost > 0 || back.Duplicates > 0 {
			t.Errorf("switching back: %v", back)
		}
	}
}

func usesNextHop(from, next *lab.Node) error {
	route, err := from.RouteTo(labtest.BehindCriticalPair)
	if err == nil && route.Via != next.Addr {
		return fmt.Errorf("OLSR has moved by itself, to %v", route)
	}
	return err
}
