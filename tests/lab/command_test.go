// Package lab_test runs "olsdn lab" as an admin does.
package lab_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const idle = "routers: [{name: a, kind: none}, {name: b, kind: none}]\nlinks: [{a: a, b: b}]\n"

// desk is a temporary folder in which labs run, apart from those of other tests.
type desk struct {
	t   *testing.T
	dir string
}

func newDesk(t *testing.T) desk {
	t.Parallel()
	if err := lab.Permitted(); err != nil {
		t.Skipf("SKIPPED: %v", err)
	}
	d := desk{t, t.TempDir()}
	labtest.Must(t, os.WriteFile(filepath.Join(d.dir, "idle.yaml"), []byte(idle), 0o644))
	return d
}

func (d desk) command(scenario, script string) *exec.Cmd {
	cmd := exec.CommandContext(d.t.Context(), labtest.Program(d.t, "olsdn"), "lab", scenario)
	cmd.Dir, cmd.Env, cmd.Stdin = d.dir, append(os.Environ(), "TMPDIR="+d.dir), strings.NewReader(script)
	return cmd
}

func (d desk) labs() int {
	dirs, err := filepath.Glob(filepath.Join(d.dir, "olsdn-lab-*"))
	labtest.Must(d.t, err)
	return len(dirs)
}

// startWithOrphan starts a lab in which a process forks away, and returns a check that this one lives.
func (d desk) startWithOrphan(name string) (*exec.Cmd, func() bool) {
	cmd := d.command("idle.yaml", fmt.Sprintf("run a setsid sleep 600 >/dev/null 2>&1 & echo $! >%s\nsleep 10m\n", name))
	labtest.Must(d.t, cmd.Start())
	var pid int
	labtest.Eventually(d.t, labtest.Patience, func() error {
		text, err := os.ReadFile(filepath.Join(d.dir, name))
		if err == nil {
			_, err = fmt.Sscanln(string(text), &pid)
		}
		return err
	})
	return cmd, func() bool {
		_, err := os.Stat(fmt.Sprintf("/proc/%d/ns/net", pid)) // a zombie has none
		return err == nil
	}
}

func TestCleansUpAfterInterruptAndKill(t *testing.T) {
	d := newDesk(t)
	live, liveOrphan := d.startWithOrphan("live")
	killed, killedOrphan := d.startWithOrphan("killed")
	labtest.Must(t, killed.Process.Kill())
	_ = killed.Wait()
	if d.labs() != 2 || !killedOrphan() {
		t.Fatal("the killed lab left nothing to clean up")
	}

	output, err := d.command("idle.yaml", "quit\n").CombinedOutput()
	if err != nil || !strings.Contains(string(output), "cleaned up after 1 killed lab") {
		t.Errorf("%v\n%s", err, output)
	}
	if d.labs() != 1 || killedOrphan() || !liveOrphan() {
		t.Errorf("after the next start: %d folders; the killed lab's process lives: %v, the live lab's: %v", d.labs(), killedOrphan(), liveOrphan())
	}

	labtest.Must(t, live.Process.Signal(syscall.SIGINT))
	labtest.Must(t, live.Wait())
	if d.labs() != 0 || liveOrphan() {
		t.Errorf("after Ctrl-C: %d folders; its process lives: %v", d.labs(), liveOrphan())
	}
}

func TestAScriptEndsAtItsFirstError(t *testing.T) {
	d := newDesk(t)
	output, err := d.command("idle.yaml", "ping a b\ncut a b\nping a b\nrun a echo not reached\n").CombinedOutput()
	text := string(output)
	if err == nil || !strings.Contains(text, "answered\n") || !strings.Contains(text, "line 3: ping a b: a cannot ping") || strings.Contains(text, "not reached") {
		t.Errorf("%v\n%s", err, output)
	}
	if d.labs() != 0 {
		t.Error("the lab's folder is left")
	}
}

func TestTownScenario(t *testing.T) {
	d := newDesk(t)
	labtest.Program(t, "olsdnd")
	script := "wait\ncut school farm\ncut farm tower\nstop farm\nwait\ntrace school internet\nrun laptop ping -c1 -w30 198.51.100.1\n"
	output, err := d.command(filepath.Join(labtest.Root(t), "configs/lab/town.yaml"), script).CombinedOutput()
	if err != nil || !strings.Contains(string(output), "school church tower hall depot\n") || !strings.Contains(string(output), "legacy routers run ") {
		t.Errorf("%v\n%s", err, output)
	}
}

func TestWithoutRoot(t *testing.T) {
	d := newDesk(t)
	const nobody = 65534
	cmd := d.command("idle.yaml", "run a nft list tables\nping a b\n")
	cmd.Env = append(cmd.Env, "PATH=/usr/bin:/bin")
	install := exec.Command("install", cmd.Path, d.dir) // the checkout may be closed to others
	cmd.Path = filepath.Join(d.dir, "olsdn")
	labtest.Must(t, errors.Join(install.Run(), os.Chmod(filepath.Dir(d.dir), 0o755), os.Chmod(d.dir, 0o755)))
	if err := os.Chown(d.dir, nobody, nobody); err != nil {
		t.Skipf("SKIPPED: only real root can become another user: %v", err)
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	output, err := cmd.CombinedOutput()
	if strings.Contains(string(output), "needs root or a user namespace") {
		t.Skipf("SKIPPED: this machine has no user namespaces, and the lab said so:\n%s", output)
	}
	if err != nil || !strings.Contains(string(output), "answered\n") {
		t.Errorf("%v\n%s", err, output)
	}
	if tun, err := os.Stat("/dev/net/tun"); err == nil && tun.Mode()&0o006 == 0 {
		demo := exec.CommandContext(t.Context(), cmd.Path, "demo")
		demo.Env, demo.SysProcAttr = cmd.Env, cmd.SysProcAttr
		if output, err := demo.CombinedOutput(); err == nil || !strings.Contains(string(output), "Open vSwitch") || strings.Contains(string(output), "Mesh 1") {
			t.Errorf("with no access to TUN, the demo must say so at once: %v\n%s", err, output)
		}
	}
}
