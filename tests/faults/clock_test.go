//go:build vm

package faults

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// No namespace has a date of its own, so this sets that of the virtual machine.
func TestClockJumps(t *testing.T) {
	if os.Getenv("OLSDN_IN_VM") == "" {
		t.Skip("SKIPPED: this sets the machine's date. Run it with make test-vm.")
	}
	labtest.Must(t, exec.Command("modprobe", "tun").Run())
	began := time.Now()
	jump := func(years int) {
		date := unix.NsecToTimespec(began.Add(time.Since(began)).AddDate(years, 0, 0).UnixNano())
		labtest.Must(t, unix.ClockSettime(unix.CLOCK_REALTIME, &date))
	}
	defer jump(0)
	// An emulated processor pauses for seconds, so links and the switch must outlast that.
	sc := line()
	sc.IfaceConf = "HelloInterval 2.0\nHelloValidityTime 30.0\nTcInterval 5.0\nTcValidityTime 60.0\nHnaInterval 5.0\nHnaValidityTime 60.0"
	sc.Routers[1].YAML = "sdn: {switch_timeout: 10s}\n"
	sc.Controllers = []lab.Controller{{Name: "controller", Router: "s"}}
	l := prepare(t, sc)
	startAll(t, l)
	a, s, b := l.Node("a"), l.Node("s"), l.Node("b")
	const found = "controller found"
	labtest.AwaitLog(t, s, found, 1)
	for _, years := range []int{30, -25} {
		t.Logf("the date is off by %d years", years)
		logged := len(s.Log())
		jump(years)
		labtest.AwaitSwitching(t, a, s, b.Addr)
		for _, trouble := range []string{"link down", "SDN is off", "controller lost", "hangs"} {
			if strings.Contains(s.Log()[logged:], trouble) {
				t.Errorf("the jump has caused %q", trouble)
			}
		}

		t.Log("timers still run out")
		mend := cause(t, l, "link cut", b, s)
		labtest.Eventually(t, labtest.Patience, func() error { return unrouted(a, s, b) })
		mend()
		awaitSound(t, l)

		t.Log("a new process takes the saved state, and the controller its certificate")
		logged, sessions := len(s.Log()), strings.Count(s.Log(), found)
		cause(t, l, "daemon killed", s, nil)()
		labtest.Eventually(t, labtest.Patience, func() error {
			if strings.Count(s.Log(), found) == sessions {
				return errors.New("no controller is found")
			}
			return nil
		})
		if !strings.Contains(s.Log()[logged:], "carrying on from the saved state") {
			t.Error("the start was cold")
		}
		awaitSound(t, l)
	}
}
