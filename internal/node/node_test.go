package node

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// A node's goroutines must all be in the lab's namespace, so the tests run it
// in a copy of this program, which takes a command a line and answers each.
const puppetVar = "NODE_TEST_CONFIG"

func TestMain(m *testing.M) {
	if path := os.Getenv(puppetVar); path != "" {
		fmt.Println(runPuppet(path))
		return
	}
	m.Run()
}

func runPuppet(path string) error {
	cfg, _, err := config.Load(path)
	if err != nil {
		return err
	}
	n, err := Start(Config{Instance: cfg.OLSR}, slog.Default())
	if err != nil {
		return err
	}
	ctx := context.Background()
	n.WatchRoutes(ctx) // a reader that never reads
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		switch words := strings.Split(lines.Text(), " "); words[0] {
		case "use":
			fmt.Println(n.UseDevice(ctx, words[1], words[2]))
		case "add":
			fmt.Println(n.AddInterface(ctx, cfg.OLSR.NewInterface(words[1])))
		case "delete":
			fmt.Println(n.DeleteInterface(ctx, words[1]))
		case "devices":
			var names []string
			for _, d := range n.Devices() {
				names = append(names, d.Interface+"@"+d.Name)
			}
			fmt.Println(names)
		case "routes":
			update := <-n.WatchRoutes(ctx)
			fmt.Println(update.Reset, len(update.Routes))
		case "changes":
			snapshot, _ := n.Snapshot(ctx)
			fmt.Println(snapshot.Counters.RouteChanges)
		case "ping-stuck":
			_ = n.Suspend(ctx, func() {
				brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
				defer cancel()
				fmt.Println(n.Ping(brief))
			})
		case "save-only-for-cause":
			fmt.Println(n.edge.do(ctx, func() error {
				n.edge.saveAt.rang()
				n.edge.saveAt.in(time.Hour)
				n.edge.saveAt.last = time.Now().Add(time.Hour) // nor after a reading of the routes
				return nil
			}))
		case "saved":
			_ = n.edge.do(ctx, func() error { fmt.Println(n.edge.saveAt.last.Before(time.Now())); return nil })
		case "ping":
			fmt.Println(n.Ping(ctx))
		}
	}
	return nil
}

type puppet struct {
	t       *testing.T
	cmd     *exec.Cmd
	in      io.Writer
	answers *bufio.Scanner
}

func startPuppet(t *testing.T, n *lab.Node) *puppet {
	labtest.Must(t, n.WriteConfig())
	self, err := os.Executable()
	labtest.Must(t, err)
	p := &puppet{t: t, cmd: exec.Command(self)}
	p.cmd.Env, p.cmd.Stderr = append(os.Environ(), puppetVar+"="+n.ConfigPath()), t.Output()
	p.in, err = p.cmd.StdinPipe()
	labtest.Must(t, err)
	out, err := p.cmd.StdoutPipe()
	labtest.Must(t, err)
	p.answers = bufio.NewScanner(out)
	labtest.Must(t, n.StartCommand(p.cmd))
	t.Cleanup(p.kill)
	p.expect("ping", "<nil>")
	return p
}

func (p *puppet) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

func (p *puppet) ask(command string) string {
	fmt.Fprintln(p.in, command)
	p.answers.Scan()
	return p.answers.Text()
}

func (p *puppet) expect(command, want string) {
	p.t.Helper()
	if got := p.ask(command); got != want {
		p.t.Fatalf("%s: got %q, want %q", command, got, want)
	}
}

func (p *puppet) await(command, want string) {
	p.t.Helper()
	labtest.Eventually(p.t, labtest.Patience, func() error {
		if got := p.ask(command); got != want {
			return fmt.Errorf("%s: got %q, want %q", command, got, want)
		}
		return nil
	})
}

func chain(t *testing.T) (*lab.Lab, *puppet) {
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b c")
	routers[1].Manual = true
	l := labtest.Start(t, lab.Scenario{
		Routers: routers, Links: lab.Links("a-b-c"), Fast: true, HostAddrs: true,
		IfaceConf: "HelloValidityTime 20.0",
	})
	p := startPuppet(t, l.Node("b"))
	p.await("routes", "true 2")
	return l, p
}

func TestStandInTakesOverAndHandsBack(t *testing.T) {
	l, p := chain(t)
	a, b, c := l.Node("a"), l.Node("b"), l.Node("c")
	routesOn := func(device string) {
		t.Helper()
		if routes := labtest.Sh(t, b, "ip route show proto boot"); strings.Count(routes, "dev "+device+" ") != 2 {
			t.Fatalf("want two routes on %s:\n%s", device, routes)
		}
	}
	labtest.Eventually(t, labtest.Patience, func() error { return a.Reach(c.Addr) })
	ping, err := a.Ping(c.Addr)
	labtest.Must(t, err)
	carryOn := func() {
		t.Helper()
		since := time.Now()
		labtest.Eventually(t, labtest.Patience, func() error { return ping.Steady(since, 100) })
	}

	labtest.Sh(t, b, "ip link add port0 link wlan0 up type macvlan; ip addr add 10.0.0.2/32 dev port0")
	p.expect("use wlan0 port0", "<nil>")
	routesOn("port0")
	carryOn()
	p.kill()
	p = startPuppet(t, b)
	p.expect("devices", "[wlan0@port0]")
	routesOn("port0")
	carryOn()
	changes := p.ask("changes")
	p.expect("use wlan0 ", "<nil>")
	routesOn("wlan0")
	carryOn()
	if result := ping.Stop(); result.Lost != 0 {
		t.Errorf("lost packets: %v", result)
	}

	t.Log("the stand-in dies while it alone has the address")
	p.expect("use wlan0 port0", "<nil>")
	labtest.Sh(t, b, "ip addr flush wlan0; ip link del port0")
	p.expect("use wlan0 ", "<nil>")
	labtest.Sh(t, b, "ip addr add 10.0.0.2/32 dev wlan0")
	p.await("devices", "[wlan0@wlan0]")
	routesOn("wlan0")
	p.expect("changes", changes)
	p.expect("use eth7 port0", "eth7: "+ErrNoInterface.Error())
}

func TestInterfacesAddedAndDeletedAtRunTime(t *testing.T) {
	l, p := chain(t)
	p.expect("add wlan0", "wlan0: "+ErrInterfaceExists.Error())
	p.expect("delete eth7", "eth7: "+ErrNoInterface.Error())
	p.expect("add eth7", "<nil>")
	p.expect("delete wlan0", "<nil>")
	p.expect("routes", "true 0")
	labtest.Sh(t, l.Node("b"), "ip link add eth7 link wlan0 up type macvlan; ip addr add 10.7.0.2/32 dev eth7")
	p.await("devices", "[eth7@eth7]")
	p.kill()
	p = startPuppet(t, l.Node("b"))
	p.expect("devices", "[eth7@eth7]")
	p.expect("add wlan0", "<nil>")
	p.expect("delete eth7", "<nil>")
	p.expect("devices", "[wlan0@wlan0]")
	p.await("routes", "true 2")
}

func TestPingFailsWhileTheLoopIsStuck(t *testing.T) {
	_, p := chain(t)
	p.expect("ping-stuck", context.DeadlineExceeded.Error())
	p.expect("ping", "<nil>")
}

// A successor would bring the link back, and lose traffic until it had found out again.
func TestTheStateIsSavedWhenALinkDies(t *testing.T) {
	l, p := chain(t)
	ping, err := l.Node("b").Ping(l.Node("c").Addr)
	labtest.Must(t, err)
	defer ping.Stop()
	labtest.Eventually(t, labtest.Patience, func() error { return ping.Steady(time.Time{}, 100) })
	p.expect("save-only-for-cause", "<nil>")
	labtest.Must(t, l.Cut("b", "c"))
	p.await("saved", "true")
}
