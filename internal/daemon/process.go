package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// originVar tells a process that olsdnd itself started it, and why.
const (
	originVar      = "OLSDND_ORIGIN"
	originDetached = "detached"
	originUpgraded = "upgraded"

	starterFD    = 3 // a detached daemon's pipe to the process that waits for it
	startedReply = "started"

	checkTimeout = 30 * time.Second // a router's flash is slow
)

// origin is how this process came to be.
type origin struct {
	upgraded bool
	starter  *os.File
}

func takeOrigin() *origin {
	value := os.Getenv(originVar)
	os.Unsetenv(originVar)
	o := &origin{upgraded: value == originUpgraded}
	if o.upgraded {
		reapChildren()
	}
	if value == originDetached {
		unix.CloseOnExec(starterFD)
		o.starter = os.NewFile(starterFD, "starter")
	}
	return o
}

// reapChildren collects the ended children of the program before an upgrade,
// which no one else will wait for. It must run before this one starts any.
func reapChildren() {
	for {
		if pid, _ := unix.Wait4(-1, nil, unix.WNOHANG, nil); pid <= 0 {
			return
		}
	}
}

func (o *origin) fresh() bool { return !o.upgraded && o.starter == nil }

// report tells the process that waits for a detached daemon how the start went.
func (o *origin) report(err error) {
	if o.starter == nil {
		return
	}
	reply := startedReply
	if err != nil {
		reply = err.Error()
	}
	_, _ = o.starter.WriteString(reply)
	o.starter.Close()
	o.starter = nil
}

// program is how to start olsdnd again.
type program struct {
	path string
	argv []string
}

func (p program) name() string { return filepath.Base(p.argv[0]) }

// ownPath keeps symbolic links unresolved: an upgrade may point one at a new
// file, and scripts look for a process named olsrd.
func ownPath(argv0 string) string {
	running, _ := os.Stat("/proc/self/exe")
	if path, err := exec.LookPath(argv0); err == nil {
		if found, err := os.Stat(path); err == nil && (running == nil || os.SameFile(found, running)) {
			return path
		}
	}
	path, _ := os.Executable()
	return path
}

// detach starts the daemon in a session of its own, since Go cannot fork, and
// returns once it routes or has failed.
func (p program) detach() error {
	replies, starter, err := os.Pipe()
	if err != nil {
		return err
	}
	defer replies.Close()
	child := &exec.Cmd{
		Path: p.path, Args: p.argv, Env: append(os.Environ(), originVar+"="+originDetached),
		ExtraFiles: []*os.File{starter}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	err = child.Start()
	starter.Close()
	if err != nil {
		return fmt.Errorf("detach: %w", err)
	}
	switch reply, _ := io.ReadAll(replies); string(reply) {
	case startedReply:
		return nil
	case "":
		return fmt.Errorf("the daemon ended as it started: %w", child.Wait())
	default:
		return errors.New(string(reply))
	}
}

// check has the binary on disk load the config, in a process of its own.
func (p program) check() error {
	ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, p.path)
	cmd.Args, cmd.WaitDelay = slices.Insert(slices.Clone(p.argv), 1, checkFlag), time.Second
	answer, err := cmd.Output()
	if exit := new(exec.ExitError); errors.As(err, &exit) {
		return fmt.Errorf("%s %s: %w: %s", p.path, checkFlag, err, strings.TrimSpace(string(exit.Stderr)))
	}
	if err == nil && string(answer) != checkAnswer {
		return fmt.Errorf("%s is not olsdnd", p.path)
	}
	return err
}

// upgrade turns this process into the binary now on disk, which adopts the
// routes and the saved state. It returns only if that failed.
func (d *daemon) upgrade(signals chan os.Signal) error {
	notifyReloading()
	if err := d.self.check(); err != nil {
		return err
	}
	// The new program would not know of files and families that its config lacks.
	if p, err := loadPlan(d.cmd); err == nil && !slices.Equal(filesOf(p.cfg), filesOf(d.cfg.Load())) {
		if err := d.apply(p); err != nil {
			return err
		}
	}
	d.log.Info("upgrading", "binary", d.self.path)
	d.parts.beforeExec()
	d.logs.Flush()

	// Ignored signals stay ignored, so these cannot kill the new program before it handles them.
	signal.Ignore(unix.SIGHUP, unix.SIGUSR2)
	defer signal.Notify(signals, unix.SIGHUP, unix.SIGUSR2)
	return whileSuspended(d.running(), func() error {
		if stopRequested(signals) {
			return errors.New("told to stop meanwhile")
		}
		return d.self.become()
	})
}

// become returns only if this process could not turn into the program.
func (p program) become() error {
	return unix.Exec(p.path, p.argv, append(os.Environ(), originVar+"="+originUpgraded))
}

// stopRequested leaves only a request to stop in signals. The new program reads
// the config and the binary anyway.
func stopRequested(signals chan os.Signal) bool {
	for len(signals) > 0 {
		if sig := <-signals; sig != unix.SIGHUP && sig != unix.SIGUSR2 {
			select {
			case signals <- sig:
			default: // full of further ones
			}
			return true
		}
	}
	return false
}

func whileSuspended(families []*family, fn func() error) (err error) {
	if len(families) == 0 {
		return fn()
	}
	ctx, cancel := nodeContext()
	defer cancel()
	refused := families[0].node.Suspend(ctx, func() { err = whileSuspended(families[1:], fn) })
	return errors.Join(refused, err)
}
