package faults

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// cause causes a fault of the catalog, and returns what ends it.
func cause(t *testing.T, l *lab.Lab, name string, at, peer *lab.Node) (mend func()) {
	t.Helper()
	f, v := named(name), victim{Node: at, lab: l, peer: peer, dice: 1}
	t.Logf("%s: %s", at.Name, name)
	labtest.Must(t, f.cause(v))
	return func() {
		t.Helper()
		if f.mend != nil {
			labtest.Must(t, f.mend(v))
		}
	}
}

// The middle router of a line has each fault while pings cross it.
func TestKernelForwardsWhileTheDatabaseIsOut(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"database killed", "database frozen", "database emptied", "switch and database emptied"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l, a, s, b := startLine(t)
			const off = "until the switch works"
			var mend func()
			var before string
			labtest.PingDuring(t, a, b.Addr, func() {
				before = s.Log()
				mend = cause(t, l, name, s, nil)
				labtest.AwaitLog(t, s, off, strings.Count(before, off)+1)
			})
			if route, err := s.RouteTo(b.Addr); err != nil || route.Iface != "wlan0" || strings.Contains(s.Log()[len(before):], "ovs-vswitchd has not answered") {
				t.Errorf("the kernel has not taken over because of the database: %v, %v", route, err)
			}
			awaitNoDuplicates(t, a, b) // the bridge cannot be removed, and must not go on forwarding
			mend()
			awaitSound(t, l)
			labtest.AwaitSwitching(t, a, s, b.Addr)
		})
	}
}

func TestRoutesAndInterfacesComeBackUnderSDN(t *testing.T) {
	t.Parallel()
	l, a, s, b := startLine(t)
	for _, name := range []string{"routes deleted", "interface recreated"} {
		labtest.PingDuring(t, a, b.Addr, func() { cause(t, l, name, s, nil) })
		awaitSound(t, l)
		labtest.AwaitSwitching(t, a, s, b.Addr)
	}
}

func TestFrozenDaemonThawsItself(t *testing.T) {
	t.Parallel()
	l, a, s, b := startLine(t)
	cause(t, l, "daemon frozen", s, nil)
	labtest.Sh(t, s, flushRoutes) // only a daemon that runs puts them back
	labtest.Converge(t, l)
	labtest.Eventually(t, labtest.Patience, func() error { return a.Reach(b.Addr) })
}

func TestRoutesAndStartsOnABadDisk(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"disk full", "disk read-only"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l, a, s, b := startLine(t)
			labtest.Sh(t, s, fmt.Sprintf("rm %[1]s/pid %[1]s/lock", disk))
			cause(t, l, name, s, nil)
			labtest.Eventually(t, labtest.Patience, func() error {
				labtest.Sh(t, s, fillDisk+" || true") // a state file that was being replaced has left room
				if !strings.Contains(s.Log(), "cannot write the state file") {
					return errors.New("the state file is still written")
				}
				return nil
			})
			labtest.PingDuring(t, a, b.Addr, func() {
				cause(t, l, "daemon killed", s, nil)()
				labtest.AwaitLog(t, s, "adopted the switch", 1)
			})
			labtest.AwaitLog(t, s, "the disk refuses a file", 1)
			awaitSound(t, l)

			t.Log("a second daemon is kept out even so")
			if out, err := s.Run("timeout", "60", labtest.Program(t, "olsdnd"), "-f", s.ConfigPath(), "-nofork"); err == nil || strings.Contains(out, "started") {
				t.Errorf("it said: %s", out)
			}
		})
	}
}

// Each fault is at a neighbour of the SDN router, or on the link to it.
func TestNeighboursFaults(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name string
		// bites holds once the fault shows, if it must.
		bites func(a, s, b *lab.Node) error
	}{
		{"reboot", nil},
		{"MAC changed", nil},
		{"link one-way", unrouted},
		{"address duplicated", unrouted},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			l, a, s, b := startLine(t)
			labtest.PingDuring(t, s, a.Addr, func() {
				mend := cause(t, l, c.name, b, s)
				if c.bites != nil {
					labtest.Eventually(t, labtest.Patience, func() error { return c.bites(a, s, b) })
					labtest.Eventually(t, labtest.Patience, func() error { return a.Reach(s.Addr) })
				}
				mend()
				awaitSound(t, l)
			})
			labtest.AwaitSwitching(t, a, s, b.Addr)
		})
	}
}

// The router has a neighbour's address for a while, and its daemon starts before
// or after that is put right.
func TestAWrongAddressIsNotKeptAsTheMainAddress(t *testing.T) {
	t.Parallel()
	for name, startsFirst := range map[string]bool{"put right while it runs": true, "put right while it is dead": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l, a, s, b := startLine(t)
			putRight := cause(t, l, "address duplicated", s, a)
			labtest.Eventually(t, labtest.Patience, func() error {
				_, err := s.Sh(fmt.Sprintf("ip addr show sdn-wlan0 | grep -F ' %v/'", a.Addr))
				return err
			})
			start := cause(t, l, "daemon killed", s, nil)
			if startsFirst {
				start()
				labtest.AwaitLog(t, s, "cold start", 1)
				putRight()
				labtest.AwaitLog(t, s, "main address changed", 1)
			} else {
				putRight()
				start()
				labtest.AwaitLog(t, s, "started version=", 2)
			}
			awaitSound(t, l)
			labtest.AwaitSwitching(t, a, s, b.Addr)
			if !startsFirst && strings.Contains(s.Log(), "cold start") {
				t.Error("the daemon took itself for another router")
			}
		})
	}
}

// unrouted holds if s has dropped b from its routes and rules.
func unrouted(_, s, b *lab.Node) error {
	if route, err := s.RouteTo(b.Addr); err == nil && route.Dst.IsSingleIP() {
		return errors.New("s still has a route to b")
	}
	return labtest.RulesEqualRoutes(s)
}
