package operators

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// idleRouter has its config written and a running neighbour, but no daemon.
func idleRouter(t *testing.T) (*lab.Lab, *lab.Node) {
	t.Helper()
	t.Parallel()
	routers := lab.Routers(lab.OLSR, "a b")
	routers[0].Manual = true
	l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b"), Fast: true})
	labtest.Must(t, l.Node("a").WriteConfig())
	return l, l.Node("a")
}

// hear collects the datagrams sent to a Unix socket in the node. It returns a
// function that waits until text has come so many times.
func hear(t *testing.T, n *lab.Node, path string) (wait func(text string, count int)) {
	t.Helper()
	conn, err := n.ListenPacket("unixgram", path)
	labtest.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	var mu sync.Mutex
	var heard string
	go func() {
		buf := make([]byte, 4096)
		for size, _, err := conn.ReadFrom(buf); err == nil; size, _, err = conn.ReadFrom(buf) {
			mu.Lock()
			heard += string(buf[:size]) + "\n"
			mu.Unlock()
		}
	}()
	return func(text string, count int) {
		t.Helper()
		eventually(t, func() error {
			mu.Lock()
			defer mu.Unlock()
			if strings.Count(heard, text) < count {
				return fmt.Errorf("want %d of %q in:\n%s", count, text, heard)
			}
			return nil
		})
	}
}

func TestCalledAsOlsrdItDetaches(t *testing.T) {
	l, a := idleRouter(t)
	// The node gets an /etc and a /dev of its own, for the default config and for syslog.
	labtest.Sh(t, a, fmt.Sprintf(`cd %s; ln -s %s olsrd
		mkdir -p etc/olsrd dev; cp olsrd.conf etc/olsrd; touch dev/null
		mount --bind /dev/null dev/null; mount --rbind dev /dev; mount --bind etc /etc`, a.Dir, labtest.Program(t, "olsdnd")))
	syslog := hear(t, a, filepath.Join(a.Dir, "dev/log"))
	olsrd := filepath.Join(a.Dir, "olsrd")

	labtest.Sh(t, a, olsrd+" -pidfile /run/olsrd.pid")
	text, err := os.ReadFile(a.Path("/run/olsrd.pid"))
	labtest.Must(t, err)
	pid, err := strconv.Atoi(string(text))
	labtest.Must(t, err)
	syslog(fmt.Sprintf("olsrd[%d]: started", pid), 1)
	waitRoute(t, a, host(l.Node("b").Addr))

	if out, err := a.Run(olsrd, "-pidfile", "/run/olsrd.pid"); err == nil || !strings.Contains(out, fmt.Sprint("locked by process ", pid)) {
		t.Errorf("a second daemon: %v: %s", err, out)
	}
	labtest.Must(t, unix.Kill(pid, unix.SIGUSR2))
	syslog(fmt.Sprintf("olsrd[%d]: started", pid), 2)
	expectSame(t, "olsrd", strings.TrimSpace(labtest.Sh(t, a, "cat /proc/$(cat /run/olsrd.pid)/comm")))

	labtest.Must(t, unix.Kill(pid, unix.SIGTERM))
	eventually(t, func() error {
		if left, _ := filepath.Glob(a.Path("/run/olsrd*")); len(left) > 0 {
			return fmt.Errorf("left behind: %v", left)
		}
		return nil
	})
	if !errors.Is(hasRoute(a, host(l.Node("b").Addr)), errNoRoute) {
		t.Error("a route is left")
	}
}

func TestRefusesToStartBesideOlsrd(t *testing.T) {
	labtest.Olsrd(t)
	l, a := idleRouter(t)
	a.Router.Kind = lab.Olsrd
	labtest.Must(t, a.Start())
	labtest.Converge(t, l)
	out, err := a.Run("timeout", "60", labtest.Program(t, "olsdnd"), "-f", a.ConfigPath(), "-nofork")
	if err == nil || !strings.Contains(out, "UDP port 698 on wlan0 is in use") {
		t.Errorf("%v: %s", err, out)
	}
	labtest.Must(t, l.Converged())
}

func TestRefusedStartSaysWhyAndChangesNothing(t *testing.T) {
	_, a := idleRouter(t)
	hostileSysctls(t, a)
	before := kernelState(t, a)
	for conf, cause := range map[string]string{
		"\nWillingness 99":                          "olsrd.conf:2: Willingness",
		"AllowNoInt no\nInterface \"absent\" {\n}":  "AllowNoInt is no",
		"SetIpForward no\nInterface \"wlan0\" {\n}": "IP forwarding is off",
		"LockFile \"/run/absent/lock\"":             "/run/absent/lock",
	} {
		labtest.Must(t, os.WriteFile(a.ConfigPath(), []byte(conf), 0o644))
		out, err := a.Run("timeout", "60", labtest.Program(t, "olsdnd"), "-f", a.ConfigPath(), "-nofork")
		if err == nil || !strings.Contains(out, cause) {
			t.Errorf("%q: %v: %s", conf, err, out)
		}
	}
	expectSame(t, before, kernelState(t, a))
}

func TestRunsWithNoInterfaceAtAll(t *testing.T) {
	l, a := idleRouter(t)
	a.Router.WholeConf = "DebugLevel 0\n"
	start(t, a)
	upgrade(t, a)
	a.Router.WholeConf = ""
	reload(t, a)
	labtest.Converge(t, l)
}

func TestSystemdIsToldOfEachState(t *testing.T) {
	_, a := idleRouter(t)
	socket := filepath.Join(a.Dir, "notify")
	systemd := hear(t, a, socket)
	daemon, err := a.Spawn("daemon", "env", "NOTIFY_SOCKET="+socket, "WATCHDOG_USEC=300000",
		labtest.Program(t, "olsdnd"), "-f", a.ConfigPath(), "-nofork")
	labtest.Must(t, err)
	systemd("READY=1", 1)
	systemd("WATCHDOG=1", 3)
	for i, signal := range []os.Signal{unix.SIGHUP, unix.SIGUSR2} {
		labtest.Must(t, daemon.Signal(signal))
		systemd("RELOADING=1\nMONOTONIC_USEC=", 1+i)
		systemd("READY=1", 2+i)
	}
	labtest.Must(t, daemon.Stop())
	systemd("STOPPING=1", 1)
}
