// Package limittest checks the counters of package limit.
package limittest

import (
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/limit"
)

// Watch returns a check of how far the named counter has risen since the last
// check. A process has one of each counter, so the test must not run in parallel.
func Watch(t testing.TB, name string) (rose func(want int)) {
	t.Helper()
	all := limit.All()
	at := slices.IndexFunc(all, func(c *limit.Counter) bool { return c.Name() == name })
	if at < 0 {
		t.Fatalf("no limit is named %s", name)
	}
	last := all[at].Hits()
	return func(want int) {
		t.Helper()
		now := all[at].Hits()
		if now-last != uint64(want) {
			t.Errorf("%s rose by %d, want %d", name, now-last, want)
		}
		last = now
	}
}
