package floods_test

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	mib       = 1 << 20
	memoryCap = 64 * mib
)

// capMemory has a router's daemon run under the cap. The test fails if it has not kept within that when check is called.
// A cgroup counts the kernel's memory too, but not the program's own pages that were cached before. So both measures hold.
func capMemory(t *testing.T, n *lab.Node) (check func()) {
	t.Helper()
	g, err := newCgroup(memoryCap)
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: NO MEMORY CGROUP, so only the peak resident memory of %s is checked: %v\n", t.Name(), n.Name, err)
		return func() { t.Helper(); checkResident(t, n) }
	}
	t.Cleanup(func() {
		if err := lab.Wait(context.Background(), labtest.Patience, g.remove); err != nil {
			t.Error(err)
		}
	})
	// What a process holds stays charged to its old cgroup, so the daemon begins anew in this one.
	const started = "started version="
	labtest.AwaitLog(t, n, started, 1)
	labtest.Must(t, g.admit(n.Daemon().Pid))
	labtest.Must(t, n.Signal(syscall.SIGUSR2))
	labtest.AwaitLog(t, n, started, 2)
	reportKills := func() {
		t.Helper()
		if kills, err := number(g.dir, g.events, "oom_kill"); kills > 0 || err != nil {
			t.Errorf("%s: %d killed at the cap of %d MiB (%v)", n.Name, kills, memoryCap/mib, err)
		}
	}
	t.Cleanup(reportKills) // also of a test that never comes to its check
	return func() {
		t.Helper()
		if peak, err := number(g.dir, g.peak, ""); err == nil { // version 2 has it from Linux 5.19
			if t.Logf("%s: peak of its cgroup %.1f MiB", n.Name, float64(peak)/mib); peak < mib {
				t.Errorf("%s is not counted in its cgroup", n.Name)
			}
		}
		checkResident(t, n)
	}
}

// checkResident goes by the kernel's high-water mark, which misses no peak.
func checkResident(t *testing.T, n *lab.Node) {
	t.Helper()
	kib, err := number(fmt.Sprint("/proc/", n.Daemon().Pid), "status", "VmHWM:")
	labtest.Must(t, err)
	if t.Logf("%s: peak resident memory %.1f MiB", n.Name, float64(kib)/1024); kib<<10 > memoryCap {
		t.Errorf("%s passed the cap of %d MiB", n.Name, memoryCap/mib)
	}
}
