package steering

import (
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
)

// The UDP ports of configs/os-ken/steer.py's policy, and one that it has none for.
const (
	plainPort, droppedPort, markedPort, detourPort = 7000, 7001, 7002, 7003
)

const guestCtl = "ovs-ofctl -OOpenFlow13 "

// fate is what became of a datagram from near to far.
type fate struct{ copies, hops, dscp int }

var (
	byOLSR = fate{copies: 1, hops: 3}
	marked = fate{copies: 1, hops: 3, dscp: 46}
	byC    = fate{copies: 1, hops: 4}
)

// externalLab has os-ken on k, two hops from the switch s across the legacy router b.
//
//	near - a - s - b - k
//	            \ / \
//	             c   far
type externalLab struct {
	*lab.Lab
	t               *testing.T
	s, k, near, far *lab.Node
	app             *lab.Process
	appArgs         []string
	arrivals        *lab.Capture
	sent            int
}

func startExternal(t *testing.T, settings string) *externalLab {
	t.Helper()
	if _, err := exec.LookPath("osken-manager"); err != nil {
		t.Skip("SKIPPED: needs osken-manager (Debian: python3-os-ken)")
	}
	sc := lab.Scenario{
		Routers: []lab.Router{
			{Name: "a"}, {Name: "s", Kind: lab.SDN, YAML: "sdn: {" + settings + "}"},
			{Name: "b", Kind: lab.Olsrd},
			{Name: "c", IfaceConf: "LinkQualityMult default 0.3"}, // so that OLSR never prefers it
			{Name: "k"},
		},
		Links: lab.Links("a-s-b-k s-c-b"), Fast: true,
		Clients: []lab.Client{{Name: "near", Router: "a"}, {Name: "far", Router: "b"}},
	}
	t.Log(sc.StandInForOlsrd())
	l := labtest.Start(t, sc)
	e := &externalLab{Lab: l, t: t, s: l.Node("s"), k: l.Node("k"), near: l.Node("near"), far: l.Node("far")}
	var err error
	e.arrivals, err = e.far.Capture("eth0")
	labtest.Must(t, err)
	t.Cleanup(func() { e.arrivals.Stop() })
	return e
}

func (e *externalLab) startApp() {
	e.t.Helper()
	var err error
	app := filepath.Join(labtest.Root(e.t), "configs", "os-ken", "steer.py")
	e.app, err = e.k.Spawn("os-ken", "env", append([]string{"PYTHONDONTWRITEBYTECODE=1", "osken-manager", app}, e.appArgs...)...)
	labtest.Must(e.t, err)
	labtest.Eventually(e.t, labtest.Patience, func() error { // Python loads slowly on a crowded machine
		if labtest.Sh(e.t, e.k, "ss -Hltn sport = :6653") == "" {
			return fmt.Errorf("os-ken does not listen:\n%s", e.app.Log())
		}
		return nil
	})
}

// send sends a datagram to a port, and watches for it for a moment.
func (e *externalLab) send(port uint16) (f fate) {
	e.t.Helper()
	conn, err := e.near.Dial("udp", netip.AddrPortFrom(e.far.Addr, port).String())
	labtest.Must(e.t, err)
	defer conn.Close()
	e.sent++
	payload := fmt.Sprint("datagram ", e.sent)
	_, err = conn.Write([]byte(payload))
	labtest.Must(e.t, err)
	time.Sleep(150 * time.Millisecond) // nothing signals a drop, or the last copy
	for _, p := range e.arrivals.Packets() {
		if d, ok := p.UDP(); ok && string(d.Payload) == payload {
			const tos, ttl = 14 + 1, 14 + 8
			f = fate{copies: f.copies + 1, hops: 64 - int(p.Frame[ttl]), dscp: int(p.Frame[tos] >> 2)}
		}
	}
	return f
}

// await returns how long it took until a datagram to the port met this fate.
func (e *externalLab) await(port uint16, want fate) time.Duration {
	e.t.Helper()
	began := time.Now()
	labtest.Eventually(e.t, switchPatience, func() error {
		if got := e.send(port); got != want {
			return fmt.Errorf("port %d: %+v, want %+v", port, got, want)
		}
		return nil
	})
	return time.Since(began).Round(100 * time.Millisecond)
}

func (e *externalLab) awaitPolicy() {
	e.t.Helper()
	e.await(markedPort, marked)
	e.await(droppedPort, fate{})
	e.await(detourPort, byC)
	e.await(plainPort, byOLSR)
}

func TestExternalControllerSteers(t *testing.T) {
	t.Parallel()
	e := startExternal(t, "external_controller: 'tcp:10.0.0.5', identity: /nowhere")
	e.startApp()
	labtest.Converge(t, e.Lab)
	e.awaitPolicy()
	if log := e.app.Log(); !strings.Contains(log, "router 10.0.0.2") || !strings.Contains(log, fmt.Sprintf("flow %v > %v", e.near.Addr, e.far.Addr)) {
		t.Errorf("the application has not seen the router and the flow:\n%s", log)
	}
	labtest.Must(t, e.far.ServeDownloads())
	fetchOver(t, e.near, e.far)
	fetchOver(t, e.s, e.far)

	e.checkHarmfulRules()
	if log := e.s.Log(); strings.Contains(log, "identity") || strings.Contains(log, "put back") {
		t.Errorf("the router wants an identity, or has repaired something:\n%s", log)
	}

	t.Log("a chosen neighbour that is lost leaves the packet to OLSR")
	labtest.Must(t, e.Cut("s", "c"))
	e.await(detourPort, byOLSR)

	e.loseController()

	labtest.Must(t, e.s.Stop())
	labtest.Eventually(t, switchPatience, func() error { return leftovers(e.s) })
}

// loseController does so in each way, and returns the longest time for which its rules still held.
func (e *externalLab) loseController() (longest time.Duration) {
	t := e.t
	signal := func(s syscall.Signal) func() { return func() { labtest.Must(t, e.app.Signal(s)) } }
	for _, fault := range []struct {
		name        string
		cause, mend func()
	}{
		{"hangs", signal(syscall.SIGSTOP), signal(syscall.SIGCONT)},
		{"is unreachable", func() { labtest.Must(t, e.Cut("b", "k")) }, func() { labtest.Must(t, e.Restore("b", "k")) }},
		{"dies", func() { e.app.Kill() }, e.startApp},
	} {
		fault.cause()
		took := e.await(droppedPort, byOLSR)
		longest = max(longest, took)
		fault.mend()
		t.Logf("the controller %s: OLSR after %v, and steering %v after it is back", fault.name, took, e.await(markedPort, marked))
	}
	return longest
}

// checkHarmfulRules puts rules in the controller's bridge that no application should write.
func (e *externalLab) checkHarmfulRules() {
	t, a, b := e.t, e.Node("a"), e.Node("b")
	connections := strings.Count(e.app.Log(), "router ")
	toKernel, err := e.s.Capture("sdn-wlan0")
	labtest.Must(t, err)
	atB, err := b.Capture("wlan0")
	labtest.Must(t, err)
	for _, harm := range []struct {
		actions string
		want    fate
	}{
		{"drop", fate{}},
		{"resubmit(,0)", fate{}},
		{"in_port", fate{}},
		{"flood", byOLSR},
		{"all,local", byOLSR},
		{"normal", byOLSR},
		{"set_field:698->udp_dst,output:2", fate{}},
		{"set_field:10.0.0.1->ip_src,set_field:10.0.0.3->ip_dst,output:2", fate{}},
		{"set_field:10.0.0.2->ip_dst,output:2", fate{}},
		{"set_field:255.255.255.255->ip_dst,set_field:ff:ff:ff:ff:ff:ff->eth_dst,output:2", fate{}},
	} {
		t.Log(harm.actions)
		labtest.Sh(t, e.s, fmt.Sprintf(guestCtl+"add-flow olsdn0-ext 'priority=9,udp,actions=%s' && "+
			guestCtl+"add-flow olsdn0-ext priority=8,actions=drop", harm.actions))
		e.await(markedPort, harm.want)
		labtest.Sh(t, a, "ip neigh flush all") // so that ARP must work
		for _, to := range []*lab.Node{e.s, e.k} {
			labtest.Eventually(t, switchPatience, func() error { return a.Reach(to.Addr) })
		}
	}
	labtest.Must(t, e.Converged())
	if strings.Count(e.app.Log(), "router ") != connections {
		t.Error("the controller lost its connection")
	}
	for _, p := range toKernel.Stop() {
		if d, ok := p.UDP(); ok && strings.HasPrefix(string(d.Payload), "datagram") {
			t.Errorf("the kernel of s got %v > %v", d.Src, d.Dst)
		}
	}
	for _, p := range atB.Stop() {
		if d, ok := p.UDP(); ok && strings.HasPrefix(string(d.Payload), "datagram") && d.Dst != netip.AddrPortFrom(e.far.Addr, markedPort) {
			t.Errorf("the mesh got %v > %v", d.Src, d.Dst)
		}
	}
	labtest.Sh(t, e.s, guestCtl+"--strict del-flows olsdn0-ext priority=9,udp && "+guestCtl+"--strict del-flows olsdn0-ext priority=8")
	e.awaitPolicy()
}

func startExternalTLS(t *testing.T) *externalLab {
	e := startExternal(t, "external_controller: 'ssl:10.0.0.5:6653', guard_delay: 3s")
	dir := e.k.IdentityDir()
	labtest.Must(t, e.CA.Issue(dir, pki.Request{Role: pki.Controller, Name: "os-ken"}, time.Now()))
	e.appArgs = []string{"--ctl-privkey", dir + "/identity.key", "--ctl-cert", dir + "/identity.crt", "--ca-certs", dir + "/ca.crt"}
	e.startApp()
	labtest.Converge(t, e.Lab)
	e.awaitPolicy()
	return e
}

// restartUnderPolicy does the nth restart. It returns how long after its start a datagram first escaped the policy, or zero.
func (e *externalLab) restartUnderPolicy(n int) (escaped time.Duration) {
	connections := strings.Count(e.app.Log(), "router ")
	began := time.Now()
	labtest.Must(e.t, restarts[n].do(e.s))
	labtest.Eventually(e.t, switchPatience, func() error {
		if e.send(droppedPort) != (fate{}) && escaped == 0 {
			escaped = time.Since(began)
		}
		if strings.Count(e.app.Log(), "router ") == connections {
			return errors.New("the controller was not dialled again")
		}
		return nil
	})
	awaitLog(e.t, e.s, "adopted the switch", n+1)
	e.awaitPolicy()
	return escaped
}

func TestExternalBridgeIsAdoptedAndUndone(t *testing.T) {
	t.Parallel()
	e := startExternalTLS(t)
	const keepsake = "cookie=0x77"
	labtest.Sh(t, e.s, guestCtl+"add-flow olsdn0-ext table=9,"+keepsake+",actions=drop")
	for i, restart := range restarts {
		e.restartUnderPolicy(i)
		if out := labtest.Sh(t, e.s, guestCtl+"dump-flows olsdn0-ext"); !strings.Contains(out, keepsake) {
			t.Errorf("the controller's rules did not outlive %s:\n%s", restart.name, out)
		}
	}

	for _, damage := range []string{"ovs-vsctl del-br olsdn0-ext", "ovs-vsctl del-port olsdn0-ext-out", "ovs-vsctl del-port olsdn0-from-ext"} {
		t.Log(damage)
		labtest.Sh(t, e.s, damage)
		e.await(markedPort, marked)
	}

	t.Log("the switch dies")
	vswitchd, _ := e.s.Switch()
	vswitchd.Kill()
	e.await(droppedPort, byOLSR)
	labtest.Eventually(t, switchPatience, func() error { return leftovers(e.s) })
	labtest.Must(t, e.s.StartOVS())
	e.awaitPolicy()

	t.Log("a successor has no external controller")
	settings := e.s.Router.YAML
	e.s.Kill()
	e.s.Router.YAML = "sdn: {guard_delay: 3s}"
	labtest.Must(t, e.s.Start())
	e.await(droppedPort, byOLSR)
	labtest.Eventually(t, switchPatience, func() error {
		if out := labtest.Sh(t, e.s, "ovs-vsctl show"); strings.Contains(out, "-ext") {
			return errors.New(out)
		}
		return nil
	})

	t.Log("the daemon stays dead")
	e.s.Kill()
	e.s.Router.YAML = settings
	labtest.Must(t, e.s.Start())
	e.await(markedPort, marked)
	e.s.Kill()
	labtest.Eventually(t, switchPatience, func() error { return leftovers(e.s) })
}
