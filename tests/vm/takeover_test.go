//go:build vm

package vm

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestFirstTakeoverHolds(t *testing.T) {
	t.Setenv("OLSDN_KERNEL_DATAPATH", "1")
	t.Run("just after a boot", func(t *testing.T) {
		var uptime unix.Timespec
		labtest.Must(t, unix.ClockGettime(unix.CLOCK_MONOTONIC, &uptime))
		if uptime.Sec >= 5 {
			t.Skipf("the guest has been up for %d s: run this test first, on the counted clock", uptime.Sec)
		}
		takeOver(t)
	})
	// The neighbours are there as the daemon starts, so it takes both interfaces in its first half second.
	t.Run("later", takeOver)
}

func takeOver(t *testing.T) {
	const unprobed = "olsr: {probe_interval: off}"
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "a", YAML: unprobed, Manual: true}, {Name: "transit", Kind: lab.SDN, Manual: true}, {Name: "b", YAML: unprobed, Manual: true},
		},
		Links: []lab.Link{{A: "a", B: "transit", Medium: lab.Cable}, {A: "transit", B: "b", Medium: lab.Cable}},
		Fast:  true, HostAddrs: true, IfaceConf: "HelloValidityTime 60.0",
	})
	wireDirectly(t, l)
	transit := l.Node("transit")
	awaitLog(t, transit, "datapath=system", 2)
	labtest.Converge(t, l)
	labtest.Sh(t, l.Node("a"), fmt.Sprint("ping -q -c 5 -i 0.2 ", l.Node("b").Addr))
	if strings.Contains(transit.Log(), "undone") {
		t.Fatal("the switch passed nothing, and the takeover was undone")
	}
	awaitSwitched(t, transit, 4)
}
