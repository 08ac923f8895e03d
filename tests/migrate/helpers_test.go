// Package migrate runs "olsdn migrate" on real olsrd. The program that it replaces
// is always a copy in the node's own folder.
package migrate

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// The ways to start olsrd, as shell scripts that get its command line.
const (
	detached  = `"$@"`
	respawned = `while :; do "$@" -nofork; sleep 0.2; done`
	watched   = `"$@" -nofork; sleep 1000` // a parent that does not respawn
)

// roof is the router to migrate, in the line left - roof - right - far.
type roof struct {
	*lab.Node
	t                *testing.T
	lab              *lab.Lab
	left, right, far *lab.Node
	program, how     string
}

func line() lab.Scenario {
	sc := lab.Scenario{
		Routers: lab.Routers(lab.Olsrd, "left roof right far"), Links: lab.Links("left-roof roof:wlan1-right right-far"),
		Fast: true, HostAddrs: true, IfaceConf: "HelloValidityTime 10.0",
	}
	sc.Routers[1].Manual = true
	return sc
}

func startRoof(t *testing.T, how string) *roof {
	r := newRoof(t, line(), how)
	r.boot()
	return r
}

func newRoof(t *testing.T, sc lab.Scenario, how string) *roof {
	t.Parallel()
	labtest.Program(t, "olsdn")
	labtest.Program(t, "olsdnd")
	l := labtest.Start(t, sc)
	r := &roof{Node: l.Node("roof"), t: t, lab: l, left: l.Node("left"), right: l.Node("right"), far: l.Node("far"), how: how}
	r.Router.Env = append(r.Router.Env, "OLSDND_WATCHDOG=off") // what a test freezes must stay so
	r.program = filepath.Join(r.Dir, "olsrd")
	labtest.Must(t, r.WriteConfig())
	r.run("cp", labtest.Olsrd(t), r.program)
	t.Cleanup(func() {
		if log, err := os.ReadFile(r.Path("/run/olsdn-migrate/log")); err == nil && t.Failed() {
			t.Logf("the migration's log:\n%s", log)
		}
	})
	return r
}

func (r *roof) run(program string, args ...string) {
	r.t.Helper()
	_, err := r.Run(program, args...)
	labtest.Must(r.t, err)
}

// boot starts whatever is at olsrd's path, and waits for the mesh.
func (r *roof) boot() {
	r.t.Helper()
	r.supervise("-f", "olsrd.conf", "-pidfile", "/run/olsrd.pid")
	r.reachable()
}

func (r *roof) supervise(args ...string) {
	_, err := r.Spawn("supervisor", "sh", append([]string{"-c", r.how, "sh", r.program}, args...)...)
	labtest.Must(r.t, err)
}

// powerCut ends every process at once, and empties /run and the routes.
func (r *roof) powerCut() {
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		for _, pid := range r.Pids() {
			_ = syscall.Kill(pid, signal) // it may have ended
		}
	}
	r.eventually(func() error { return unless(len(r.Pids()) == 0, "processes are left") })
	labtest.Must(r.t, os.RemoveAll(r.Path("/run/olsdn-migrate")))
	r.run("ip", "route", "flush", "proto", "boot")
}

func (r *roof) eventually(condition func() error) {
	r.t.Helper()
	labtest.Eventually(r.t, labtest.Patience, condition)
}

func unless(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func (r *roof) reachable() {
	r.t.Helper()
	r.eventually(func() error {
		return errors.Join(r.left.Reach(r.Addr), r.left.Reach(r.far.Addr), r.far.Reach(r.Addr))
	})
}

func (r *roof) args(args ...string) []string {
	return append([]string{"migrate", "--record", filepath.Join(r.Dir, "migration.json")}, args...)
}

// migrate runs the command, and checks its exit status and a piece of its output.
func (r *roof) migrate(status int, text string, args ...string) string {
	r.t.Helper()
	output, err := r.Run("olsdn", r.args(args...)...)
	got := 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got = exit.ExitCode()
	} else {
		labtest.Must(r.t, err)
	}
	if got != status || !strings.Contains(output, text) {
		r.t.Fatalf("olsdn migrate %s: want status %d and %q, got %d and:\n%s", strings.Join(args, " "), status, text, got, output)
	}
	return output
}

func (r *roof) takeOver(args ...string) string {
	r.t.Helper()
	return r.migrate(0, "olsdnd routes", args...)
}

func (r *roof) awaitStatus(text string) {
	r.t.Helper()
	r.eventually(func() error {
		output, err := r.Run("olsdn", r.args("status")...)
		return errors.Join(err, unless(strings.Contains(output, text), "the status lacks %q:\n%s", text, output))
	})
}

// named lists the node's processes of one name.
func (r *roof) named(name string) []int {
	return slices.DeleteFunc(r.Pids(), func(pid int) bool {
		comm, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
		return string(comm) != name+"\n"
	})
}

func (r *roof) signal(name string, signal syscall.Signal) {
	r.t.Helper()
	pids := r.named(name)
	if len(pids) != 1 {
		r.t.Fatalf("processes named %s: %v, want one", name, pids)
	}
	labtest.Must(r.t, syscall.Kill(pids[0], signal))
}

func sameContent(a, b string) error {
	dataA, errA := os.ReadFile(a)
	dataB, errB := os.ReadFile(b)
	return errors.Join(errA, errB, unless(bytes.Equal(dataA, dataB), "%s is not %s", a, b))
}

// settlesOn waits until the migration has ended, and a program is both installed and the one daemon.
func (r *roof) settlesOn(program string) {
	r.t.Helper()
	r.eventually(func() error {
		pids := r.named("olsrd")
		if len(pids) != 1 || len(r.named("olsdn-migrate")) > 0 {
			return fmt.Errorf("daemons %v, workers %v", pids, r.named("olsdn-migrate"))
		}
		pid, _ := os.ReadFile(r.Path("/run/olsrd.pid"))
		return errors.Join(sameContent(r.program, program), sameContent(fmt.Sprintf("/proc/%d/exe", pids[0]), program),
			unless(string(pid) == fmt.Sprint(pids[0]), "the pid file holds %q, want %d", pid, pids[0]))
	})
	r.reachable()
}

func (r *roof) backOnOlsrd() {
	r.t.Helper()
	r.settlesOn(labtest.Olsrd(r.t))
}

func (r *roof) onOlsdnd() {
	r.t.Helper()
	r.settlesOn(labtest.Program(r.t, "olsdnd"))
}

// faulty writes an olsdnd that passes its check, and then runs a script. $real is the sound one.
func (r *roof) faulty(script string) string {
	path := filepath.Join(r.Dir, "faulty")
	text := fmt.Sprintf("#!/bin/sh\nreal=%q\n[ \"$1\" = -check ] && exec \"$real\" \"$@\"\n%s\n", labtest.Program(r.t, "olsdnd"), script)
	// Written by another process: a fork of this one could hold it open, and make it busy.
	r.run("sh", "-c", `printf %s "$1" >"$2" && chmod +x "$2"`, "sh", text, path)
	return path
}

// pingThrough returns a function that ends a 100 Hz ping across the router, and fails on any loss.
func (r *roof) pingThrough() (lostNothing func()) {
	ping, err := r.left.Ping(r.far.Addr)
	labtest.Must(r.t, err)
	return func() {
		r.t.Helper()
		now := time.Now()
		r.eventually(func() error { return ping.Steady(now, 100) })
		result := ping.Stop()
		if r.t.Log(result); result.Lost > 0 {
			r.t.Errorf("the ping through the router: %v", result)
		}
	}
}

func (r *roof) capture(n *lab.Node) *lab.Capture {
	c, err := n.Capture("wlan0")
	labtest.Must(r.t, err)
	return c
}
