// Package labtest runs labs from tests. It builds the programs, skips aloud
// what this machine cannot run, and shows the daemons' logs when a test fails.
package labtest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
)

// Patience is a timeout for things that take seconds, on a machine that may be very busy.
const Patience = 2 * time.Minute

const logLines = 40

// Start builds a lab that ends with the test. It does not wait for routes.
func Start(t testing.TB, sc lab.Scenario) *lab.Lab {
	t.Helper()
	if err := lab.Permitted(); err != nil {
		t.Skipf("SKIPPED: %v. Try: go test -exec 'unshare -r'", err)
	}
	for _, r := range sc.Routers {
		if r.Kind == lab.Olsrd {
			Olsrd(t)
		}
		if r.Kind == lab.Babeld {
			Program(t, "babeld")
		}
		if r.Kind == lab.SDN || r.OVS {
			Program(t, "ovs-vswitchd")
		}
	}
	l, err := lab.Start(t.Context(), sc, lab.Options{Find: find})
	Must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			dump(t, l)
		}
		l.Close()
	})
	return l
}

// Converge waits until routes lead from every running router to every address.
func Converge(t testing.TB, l *lab.Lab) {
	t.Helper()
	Must(t, l.WaitConverged(t.Context(), Patience))
}

// Eventually waits until condition returns nil, and fails with its last error after the timeout.
func Eventually(t testing.TB, timeout time.Duration, condition func() error) {
	t.Helper()
	Must(t, lab.Wait(t.Context(), timeout, condition))
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Sh runs a shell script in a node and returns its output. A failure ends the test.
func Sh(t testing.TB, n *lab.Node, script string) string {
	t.Helper()
	output, err := n.Sh(script)
	Must(t, err)
	return output
}

func dump(t testing.TB, l *lab.Lab) {
	for _, n := range l.Nodes() {
		var b strings.Builder
		logs, _ := filepath.Glob(filepath.Join(n.Dir, "*.log")) // the pattern is sound
		for _, path := range logs {
			if data, err := os.ReadFile(path); err == nil && len(data) > 0 {
				fmt.Fprintf(&b, "-- %s\n%s\n", filepath.Base(path), tail(strings.Split(strings.TrimSpace(string(data)), "\n")))
			}
		}
		if routes, err := n.Routes(); err == nil && len(n.Ifaces) > 0 {
			fmt.Fprintf(&b, "-- routes\n%s", tail(routes))
		}
		if n.Router.Kind == lab.SDN {
			fmt.Fprintf(&b, "\n-- switch\n%s", switchState(n))
		}
		if b.Len() > 0 {
			t.Logf("==== %s (%s, %v)\n%s", n.Name, n.Router.Kind, n.Addr, &b)
		}
	}
}

// switchState shows where an SDN router's packets go, and where they are dropped.
func switchState(n *lab.Node) string {
	output, err := n.Sh(`set +e; ip -br addr; ip neigh; nft list tables
		ovs-appctl -T 2 dpctl/show -s | grep -v collisions; ovs-appctl -T 2 dpctl/dump-flows | head -n 40; true`)
	if err != nil {
		return err.Error()
	}
	return output
}

func tail[T any](items []T) string {
	var lines []string
	for _, item := range items[max(0, len(items)-logLines):] {
		lines = append(lines, fmt.Sprint(item))
	}
	return strings.Join(lines, "\n")
}
