package steering

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/o2o"
)

// restarts are the ways in which a daemon makes room for a successor.
var restarts = []struct {
	name string
	do   func(*lab.Node) error
}{
	{"SIGUSR2", func(n *lab.Node) error { return n.Signal(syscall.SIGUSR2) }},
	{"kill -9", func(n *lab.Node) error { n.Kill(); return n.Start() }},
}

func TestSuccessorAdoptsTheSwitch(t *testing.T) {
	t.Parallel()
	_, a, s, b := startLine(t, func(sc *lab.Scenario) { sc.Routers[1].YAML = "sdn: {guard_delay: 3s}" })
	began := time.Now()
	for i, restart := range restarts {
		result := pingDuring(t, a, b.Addr, func() {
			labtest.Must(t, restart.do(s))
			awaitLog(t, s, "adopted the switch", i+1)
			// The predecessor's guard must find the successor, and go.
			labtest.Eventually(t, switchPatience, func() error {
				if pids := s.Pids(); len(pids) != 4 {
					return fmt.Errorf("processes beside Open vSwitch, the daemon and its guard: %v", pids)
				}
				return nil
			})
			awaitSwitching(t, a, s, b.Addr)
		})
		if result.Lost+result.Duplicates > 0 {
			t.Errorf("over %s: %v", restart.name, result)
		}
	}
	age := time.Since(began)
	rules, err := dumpRules(s, inTable(o2o.RouteTable))
	labtest.Must(t, err)
	for _, r := range rules {
		if old, _ := time.ParseDuration(ruleField(r, "duration")); old < age {
			t.Errorf("written again within %v: %s", age, r)
		}
	}
}

func TestGuardUndoesWhenTheDaemonStaysDead(t *testing.T) {
	t.Parallel()
	l, a, s, b := startLine(t, func(sc *lab.Scenario) { sc.Routers[1].YAML = "sdn: {guard_delay: 1s}" })
	s.Kill()
	labtest.Eventually(t, switchPatience, func() error { return leftovers(s) })
	labtest.Must(t, a.Reach(s.Addr))
	if route, err := s.RouteTo(b.Addr); err != nil || route.Iface != "wlan0" || route.Dst.Bits() != 32 {
		t.Errorf("OLSR's route was not moved back: %v, %v", route, err)
	}
	labtest.Must(t, s.Start())
	labtest.Converge(t, l)
	awaitSwitching(t, a, s, b.Addr)
}

func TestSuccessorWithoutSDNCleansUp(t *testing.T) {
	t.Parallel()
	l, a, s, b := startLine(t, func(sc *lab.Scenario) { sc.Routers[1].YAML = "sdn: {guard_delay: 10m}" })
	s.Kill()
	s.Router.Kind, s.Router.YAML = lab.OLSR, ""
	labtest.Must(t, s.Start())
	labtest.Eventually(t, switchPatience, func() error { return leftovers(s) })
	labtest.Converge(t, l)
	labtest.Must(t, a.Reach(b.Addr))
}

func TestKernelTakesOverFromADeadSwitch(t *testing.T) {
	t.Parallel()
	thaw := func(s *lab.Node) error { vswitchd, _ := s.Switch(); return vswitchd.Signal(syscall.SIGCONT) }
	for _, fault := range []struct {
		name  string
		cause func(vswitchd, ovsdb *lab.Process)
		mend  func(*lab.Node) error
	}{
		{"killed", func(vswitchd, _ *lab.Process) { vswitchd.Kill() }, (*lab.Node).StartOVS},
		{"killed with its database", func(vswitchd, ovsdb *lab.Process) { ovsdb.Kill(); vswitchd.Kill() }, (*lab.Node).StartOVS},
		{"frozen", func(vswitchd, _ *lab.Process) { _ = vswitchd.Signal(syscall.SIGSTOP) }, thaw},
	} {
		t.Run(fault.name, func(t *testing.T) {
			t.Parallel()
			_, a, s, b := startLine(t, nil)
			// The benchmark DeadSwitch times this. Here the switch itself must be the
			// cause, and not the slower loss of the neighbours.
			pingDuring(t, a, b.Addr, func() { fault.cause(s.Switch()) })
			awaitLog(t, s, `until the switch works error=`, 1)
			if route, err := s.RouteTo(b.Addr); err != nil || route.Iface != "wlan0" || strings.Contains(s.Log(), "lost the neighbours") {
				t.Errorf("the kernel has not taken over from the switch: %v, %v", route, err)
			}
			pingDuring(t, a, b.Addr, func() {
				labtest.Must(t, fault.mend(s))
				awaitLog(t, s, "the switch has the interface", 2)
				awaitSwitching(t, a, s, b.Addr)
			})
		})
	}
}

func TestDamageIsRepaired(t *testing.T) {
	t.Parallel()
	_, a, s, b := startLine(t, nil)
	for _, damage := range []string{
		"ovs-ofctl del-flows olsdn0",
		"ovs-ofctl add-flow olsdn0 priority=9999,icmp,icmp_type=8,actions=drop && ovs-ofctl del-flows olsdn0 table=" + strconv.Itoa(int(o2o.RouteTable)),
		"ovs-vsctl set-controller olsdn0 punix:/run/other.sock",
		"nft flush ruleset",
		"ovs-vsctl del-port wlan0",
		"ovs-vsctl del-br olsdn0",
		"ip link del olsdn-out",
	} {
		t.Log(damage)
		pingDuring(t, a, b.Addr, func() { labtest.Sh(t, s, damage) })
		awaitSwitching(t, a, s, b.Addr)
		labtest.Eventually(t, switchPatience, func() error {
			if out, err := s.Sh("nft list table netdev olsdn && ip link show olsdn-out"); err != nil || !strings.Contains(out, "wlan0") {
				return fmt.Errorf("not put back: %s", out)
			}
			return nil
		})
	}
}
