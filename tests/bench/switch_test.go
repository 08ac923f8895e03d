//go:build bench

package bench

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// TestDeadSwitch kills or freezes the switch of a router that pings cross, in turn.
func TestDeadSwitch(t *testing.T) {
	labtest.Program(t, "ovs-vswitchd")
	r := newRow(t, healing, "Open vSwitch killed or frozen, until the kernel forwards", "s", worstAtMost(1))
	contest(t, []contestant{olsdnd}, runs{ours: 4}, func(t *testing.T, c contestant, run int) {
		sc := mesh(c, 3, "r1-r2-r3")
		sc.Routers[1].Kind = lab.SDN
		l := startSettled(t, sc, 0)
		labtest.Eventually(t, labtest.Patience, func() error {
			if !strings.Contains(l.Node("r2").Log(), "the switch has the interface") {
				return errors.New("the kernel still forwards")
			}
			return nil
		})
		p := ping(t, l, "r1", "r3")
		waitSteady(t, p)
		vswitchd, _ := l.Node("r2").Switch()
		must(t, vswitchd.Signal([]syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP}[run%2]))
		waitSteady(t, p)
		r.add(c, p.Stop().Downtime.Seconds())
	})
}
