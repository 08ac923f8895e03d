package faults

import (
	"bufio"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// steps are those of a takeover, in their order, as the kernel announces them.
var steps = []struct{ name, event string }{
	{"first tunnel", `^\d+: olsdn-in`},
	{"bridge", `^\d+: olsdn0`},
	{"stand-in", `^\d+: sdn-wlan0`},
	{"promiscuous", `^\d+: wlan0.*PROMISC`},
	{"address", `^\d+: sdn-wlan0 +inet `},
	{"kernel muted", `^add table netdev olsdn`},
	{"route moved", `^10\.0\.0\.1 .*dev sdn-wlan0`},
}

// label is what ip may put before an event, such as [LINK].
var label = regexp.MustCompile(`^\[\w+\]`)

// trap kills a node's daemon at an event in its kernel. The daemon may get a
// little further before it dies.
type trap struct {
	event  atomic.Pointer[regexp.Regexp]
	sprung chan struct{}
}

func setTrap(t *testing.T, n *lab.Node) *trap {
	t.Helper()
	tr := &trap{sprung: make(chan struct{}, 1)}
	for _, m := range []struct{ monitor, poke string }{
		{"ip -o monitor link address route", "ip route add 192.0.2.1 dev lo; ip route del 192.0.2.1"},
		{"nft monitor tables", "nft add table poke; nft delete table poke"},
	} {
		cmd := exec.Command("sh", "-c", "exec "+m.monitor)
		out, err := cmd.StdoutPipe()
		labtest.Must(t, err)
		labtest.Must(t, n.StartCommand(cmd))
		var listens atomic.Bool
		go func() {
			for lines := bufio.NewScanner(out); lines.Scan(); {
				listens.Store(true)
				line := label.ReplaceAllString(lines.Text(), "")
				if event := tr.event.Load(); event != nil && event.MatchString(line) && tr.event.CompareAndSwap(event, nil) {
					n.Kill()
					tr.sprung <- struct{}{}
				}
			}
			_ = cmd.Wait() // the lab has killed it
		}()
		labtest.Eventually(t, labtest.Patience, func() error {
			if labtest.Sh(t, n, m.poke); !listens.Load() {
				return errors.New(m.monitor + " says nothing")
			}
			return nil
		})
	}
	return tr
}

func TestKilledAtEachStepOfTheTakeover(t *testing.T) {
	t.Parallel()
	for _, step := range steps {
		t.Run(step.name, func(t *testing.T) {
			t.Parallel()
			sc := line()
			sc.Routers, sc.Links = sc.Routers[:2], sc.Links[:1]
			sc.Routers[1].YAML = "sdn: {guard_delay: 1s}\n"
			l := prepare(t, sc)
			a, s := l.Node("a"), l.Node("s")
			labtest.Must(t, a.Start())
			tr := setTrap(t, s)
			dieAtStep := func() {
				t.Helper()
				tr.event.Store(regexp.MustCompile(step.event))
				labtest.Must(t, s.Start())
				select {
				case <-tr.sprung:
					s.Kill() // a late event of the last takeover may have sprung it too soon
				case <-time.After(labtest.Patience):
					t.Fatal("the step never came")
				}
			}

			t.Log("it stays dead")
			dieAtStep()
			labtest.Eventually(t, labtest.Patience, func() error {
				if len(s.Pids()) > 4 {
					return errors.New("more runs than Open vSwitch and the two monitors")
				}
				return errors.Join(labtest.Leftovers(s), a.Reach(s.Addr))
			})

			t.Log("it is started again at once")
			dieAtStep()
			labtest.Must(t, s.Start())
			awaitSound(t, l)
		})
	}
}

// A firewall that was saved while SDN was on has the table that hides the mesh
// interface from the kernel.
func TestASavedFirewallDoesNotMakeTheRouterDeaf(t *testing.T) {
	t.Parallel()
	const saved = `nft 'add table netdev olsdn; add chain netdev olsdn wlan0 { type filter hook ingress device wlan0 priority 0; policy drop; }'`
	for name, c := range map[string]struct {
		kind lab.Kind
		late bool
	}{
		"loaded before a start":              {kind: lab.SDN},
		"loaded before a start with SDN off": {kind: lab.OLSR},
		"loaded while it has no neighbour":   {kind: lab.SDN, late: true},
		"loaded after a start with SDN off":  {kind: lab.OLSR, late: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sc := line()
			sc.Routers, sc.Links = sc.Routers[:2], sc.Links[:1]
			sc.Routers[1].Kind = c.kind
			l := prepare(t, sc)
			a, s := l.Node("a"), l.Node("s")
			if !c.late {
				labtest.Sh(t, s, saved)
			}
			labtest.Must(t, s.Start())
			if labtest.AwaitLog(t, s, " started ", 1); c.late {
				labtest.Sh(t, s, saved)
			}
			labtest.Must(t, a.Start())
			awaitSound(t, l)
			if c.late && c.kind != lab.SDN { // the first may have come before the daemon's first look
				labtest.Sh(t, s, saved)
				awaitSound(t, l)
			}
		})
	}
}

// A router may run a daemon for each IP version, with SDN on in one.
func TestADaemonWithSDNOffLeavesAnothersSwitchAlone(t *testing.T) {
	t.Parallel()
	l, a, s, b := startLine(t)
	labtest.Sh(t, s, "ip link add six type veth peer name far; ip link set far up; ip link set six up; "+
		"echo 'olsr6: {interfaces: [six]}' >"+s.Dir+"/six.yaml")
	six, err := s.Spawn("six", labtest.Program(t, "olsdnd"), "-f", s.Dir+"/six.yaml", "-nofork")
	labtest.Must(t, err)
	labtest.Eventually(t, labtest.Patience, func() error {
		if log := six.Log(); !strings.Contains(log, "another process has the switch") && !strings.Contains(log, "part failed") {
			return fmt.Errorf("the second daemon says:\n%s", log)
		}
		return nil
	})
	cause(t, l, "daemon killed", s, nil)()
	labtest.AwaitLog(t, s, "adopted the switch", 1)
	labtest.AwaitSwitching(t, a, s, b.Addr)
	if log := six.Log(); strings.Contains(log, "part failed") {
		t.Errorf("the second daemon waits for its turn to undo the takeover:\n%s", log)
	}
}

func TestATakeoverLeavesTheOtherIPVersionRouting(t *testing.T) {
	t.Parallel()
	sc := line()
	for i := range sc.Routers {
		r := &sc.Routers[i]
		if r.YAML += "olsr6: {interfaces: [wlan0], interface_defaults: {hello: {interval: 500ms, validity: 20s}, tc: {interval: 1s, validity: 30s}}}\n"; r.Kind != lab.SDN {
			r.Kind = lab.OLSR
		}
	}
	l := prepare(t, sc)
	startAll(t, l)
	a, s, b := l.Node("a"), l.Node("s"), l.Node("b")
	// With no address until now, IPv6 has learned nothing before the takeover.
	for i, n := range []*lab.Node{a, s, b} {
		labtest.Must(t, errors.Join(n.SetSysctl("net/ipv6/conf/wlan0/disable_ipv6", "0"), n.SetSysctl("net/ipv6/conf/all/forwarding", "1")))
		labtest.Sh(t, n, fmt.Sprintf("ip addr add fd06::%d/128 dev wlan0 nodad", i+1))
	}
	labtest.Eventually(t, labtest.Patience, func() error {
		if route, err := s.RouteTo(b.Addr); err != nil || route.Iface != "sdn-wlan0" {
			return errors.Join(errors.New("the switch does not have the interface"), err)
		}
		return a.Reach(netip.MustParseAddr("fd06::3"))
	})
}
