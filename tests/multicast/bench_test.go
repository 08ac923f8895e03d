//go:build bench

package multicast

import (
	"testing"
	"time"
)

// The sender keeps its rate of 2.1 Mbit/s, whatever the receivers get.
func TestBenchStreamToFourReceivers(t *testing.T) {
	s := startShow(t, false, 5*time.Millisecond, false)
	s.checkCounters(t, 2000, 0.05)
	const rounds = 5
	for range rounds {
		s.comeAndGo(t)
	}
	t.Logf("three receivers got each of %d packets once, during %d joins and leaves of two others", s.now()-s.first, 4*rounds)
}
