package interop

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// wrongFirstHops checks olsdnd's own routes, whatever the next router does with a packet.
func wrongFirstHops(t *testing.T, l *lab.Lab) (wrong []error) {
	tables, err := l.Tables()
	must(t, errors.Join(err, l.Crashed()))
	for _, to := range judged(l) {
		distance := hops.distances(l, to)
		for _, from := range judged(l) {
			if from == to || from.Router.Kind != lab.OLSR {
				continue
			}
			for _, addr := range to.Addrs() {
				if path, _ := tables.Trace(from, addr); len(path) < 2 || distance[l.Node(path[1])] != distance[from]-1 {
					wrong = append(wrong, fmt.Errorf("%s to %v begins %v", from.Name, addr, path))
				}
			}
		}
	}
	return wrong
}

// olsrd ignores a change that comes within a second of its last route
// calculation. In RFC mode a quiet mesh brings no further one, so which of its
// routes stay wrong after a start is chance. Both meshes therefore get one more
// change once they have settled: a router joins, whose own routes are not judged.
func TestRFCModeIsNoWorseThanOlsrd(t *testing.T) {
	t.Parallel()
	build := func(kind lab.Kind) (*lab.Lab, recording) {
		sc := twelve(kind)
		sc.Routers = append(sc.Routers, lab.Router{Name: latecomer, Kind: lab.Olsrd})
		sc.Links = append(sc.Links, lab.Link{A: "o5", B: latecomer, Cut: true})
		return start(t, sc, rfcMode)
	}
	mixed, captures := build(lab.OLSR)
	legacy, _ := build(lab.Olsrd)
	eventually(t, func() error { return errors.Join(wrongFirstHops(t, mixed)...) })
	eventually(t, func() error { return errors.Join(knowsEveryLink(mixed), knowsEveryLink(legacy)) })
	t.Logf("wrong routes after the start: %d in the mixed mesh, %d among olsrd alone",
		len(wrongRoutes(t, mixed, hops)), len(wrongRoutes(t, legacy, hops)))

	time.Sleep(2 * time.Second) // olsrd's hold-off
	must(t, errors.Join(mixed.Restore("o5", latecomer), legacy.Restore("o5", latecomer)))
	checkPings(t, legacy)
	checkPings(t, mixed)
	eventually(t, func() error {
		wrong, bar := wrongRoutes(t, mixed, hops), len(wrongRoutes(t, legacy, hops))
		if len(wrong) > bar {
			return fmt.Errorf("%d wrong routes, against %d among olsrd alone:\n%w", len(wrong), bar, errors.Join(wrong...))
		}
		t.Logf("and after one more change: %d and %d", len(wrong), bar)
		return nil
	})
	checkMPR(t, mixed, "o2", "n1")
	checkMPR(t, mixed, "n1", "o2")
	captures.check(t)
}

// knowsEveryLink returns nil once each router's topology table holds both directions of every link.
func knowsEveryLink(l *lab.Lab) error {
	want := 0
	for _, n := range judged(l) {
		want += len(n.Neighbours())
	}
	for _, n := range judged(l) {
		var answer struct{ Topology []struct{} }
		if err := labtest.JSONInfo(n, "/topology", &answer); err != nil {
			return err
		}
		if len(answer.Topology) != want {
			return fmt.Errorf("%s knows %d of %d link directions", n.Name, len(answer.Topology), want)
		}
	}
	return nil
}
