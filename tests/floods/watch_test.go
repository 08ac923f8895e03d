// Package floods_test shows that a router keeps routing while a neighbour or a
// client asks more of it than it can hold. All traffic stays in the test's lab.
package floods_test

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// hits returns the counters of a router's limits, by name.
func hits(n *lab.Node) (map[string]int, error) {
	var answer struct {
		Counters struct{ Limits map[string]int }
	}
	err := labtest.JSONInfo(n, "/counters", &answer)
	return answer.Counters.Limits, err
}

// untilHit repeats push until the router has counted each of the limits.
func untilHit(t *testing.T, n *lab.Node, push func(), limits ...string) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		push()
		counted, err := hits(n)
		if i := slices.IndexFunc(limits, func(name string) bool { return counted[name] == 0 }); err == nil && i >= 0 {
			return fmt.Errorf("%s has not met its limit on %s", n.Name, limits[i])
		}
		return err
	})
}

// keepsRoutes fails the test if the router's kernel loses its route to one of
// the nodes before the returned function is called.
func keepsRoutes(t *testing.T, n *lab.Node, to ...*lab.Node) (check func()) {
	var mu sync.Mutex
	var lost []netip.Prefix
	labtest.Must(t, n.WatchRoutes(func(ev lab.RouteEvent) {
		if ev.Deleted && slices.ContainsFunc(to, func(far *lab.Node) bool { return ev.Dst == netip.PrefixFrom(far.Addr, far.Addr.BitLen()) }) {
			mu.Lock()
			defer mu.Unlock()
			lost = append(lost, ev.Dst)
		}
	}))
	return func() {
		t.Helper()
		mu.Lock()
		defer mu.Unlock()
		if len(lost) > 0 {
			t.Errorf("%s lost its routes to %v", n.Name, lost)
		}
	}
}

func awaitReach(t *testing.T, from *lab.Node, to netip.Addr) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error { return from.Reach(to) })
}
