//go:build bench

package faults

import (
	"errors"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	target  = time.Second
	repeats = 3
)

// TestBenchForwardingGoesOn times the gap in a 100 Hz ping across a router whose Open vSwitch fails.
func TestBenchForwardingGoesOn(t *testing.T) {
	for _, name := range []string{
		"switch killed", "switch frozen", "database killed", "database frozen", "database emptied", "switch and database emptied",
	} {
		t.Run(name, func(t *testing.T) {
			l, a, s, b := startLine(t)
			var worst time.Duration
			for range repeats {
				result := labtest.PingDuring(t, a, b.Addr, func() {
					mend := cause(t, l, name, s, nil)
					time.Sleep(2 * target) // so that the mending cannot be what meets the target
					mend()
					time.Sleep(2 * target)
					labtest.AwaitSwitching(t, a, s, b.Addr)
				})
				worst = max(worst, result.Downtime)
			}
			judge(t, "without forwarding", worst)
		})
	}
}

// TestBenchWhatIsDeletedIsBack times until the switch's rules and the kernel's routes are whole again.
func TestBenchWhatIsDeletedIsBack(t *testing.T) {
	for _, name := range []string{"rules deleted", "bridge deleted", "routes deleted"} {
		t.Run(name, func(t *testing.T) {
			l, a, s, b := startLine(t)
			var worst time.Duration
			for range repeats {
				time.Sleep(10 * time.Second) // a fault that comes again at once is met more slowly
				before := bridgeIndex(s)
				began := time.Now()
				cause(t, l, name, s, nil)
				awaitQuickly(t, func() error {
					if _, err := s.Trace(b.Addr); err != nil {
						return err
					}
					if name == "bridge deleted" && bridgeIndex(s) == before {
						return errors.New("the bridge is still the old one")
					}
					return errors.Join(labtest.RulesEqualRoutes(s), rulesKnowNeighbours(s))
				})
				worst = max(worst, time.Since(began))
				labtest.AwaitSwitching(t, a, s, b.Addr)
			}
			judge(t, "until all was back", worst)
		})
	}
}

func bridgeIndex(n *lab.Node) int {
	link, err := n.Netlink.LinkByName("olsdn0")
	if err != nil {
		return 0
	}
	return link.Attrs().Index
}

func judge(t *testing.T, what string, worst time.Duration) {
	t.Helper()
	t.Logf("worst of %d: %v %s", repeats, worst.Round(time.Millisecond), what)
	if worst > target {
		t.Errorf("the target is %v", target)
	}
}

// awaitQuickly is for conditions that are timed.
func awaitQuickly(t *testing.T, condition func() error) {
	t.Helper()
	for began := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		err := condition()
		if err == nil {
			return
		}
		if time.Since(began) > labtest.Patience {
			t.Fatal(err)
		}
	}
}
