package migrate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// These do not outlast a reboot.
const (
	runDir     = "/var/run/olsdn-migrate"
	trialFile  = runDir + "/trial" // while it exists, the launcher starts olsdnd
	lockFile   = runDir + "/lock"  // held by the worker
	logFile    = runDir + "/log"
	socketFile = runDir + "/socket"
)

// WorkerCommand is the hidden subcommand of migrate that calls Work.
const WorkerCommand = "worker"

// A worker runs olsdn from one descriptor, in case the file is removed, and reports on another.
const (
	programFD, reportFD = 3, 4
	workerScript        = `exec /proc/self/fd/3 migrate ` + WorkerCommand + ` "$1"`
	// guardScript starts a worker if its input ends without a word.
	guardScript = `read -r _ || ` + workerScript
)

// The tasks of a worker.
const (
	taskTakeOver = "take over"
	taskGoBack   = "go back"
	taskRecover  = "recover" // after another worker's death
)

type job struct {
	Task string
	Options
}

// Start migrates, and returns once olsdnd routes or olsrd is back. The worker carries on.
func Start(ctx context.Context, o Options, out io.Writer) error {
	if holder, ok := lockHolder(lockFile); ok {
		return busy(holder.pid)
	}
	return delegate(ctx, job{taskTakeOver, o}, out)
}

// Rollback goes back to olsrd, before or after the confirmation.
func Rollback(ctx context.Context, o Options, out io.Writer) error {
	return delegate(ctx, job{taskGoBack, o}, out)
}

func busy(pid int) error {
	return fmt.Errorf(`a migration is under way, in process %d: see "olsdn migrate status"`, pid)
}

// delegate starts a worker, and shows its log until it reports.
func delegate(ctx context.Context, j job, out io.Writer) error {
	if err := needRoot(); err != nil {
		return err
	}
	if err := os.MkdirAll(runDir, 0o700); err != nil {
		return err
	}
	log, err := os.OpenFile(logFile, os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	_, _ = log.Seek(0, io.SeekEnd)
	reports, theirs, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reports.Close()
	worker, err := detach(workerScript, j, nil, theirs)
	theirs.Close()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = worker.Signal(unix.SIGTERM) })()
	done := make(chan Failure)
	go func() {
		var f Failure
		if json.NewDecoder(reports).Decode(&f) != nil {
			f = Failure{statusWentBack, `The migration's process died. Whatever it changed is being undone: see "olsdn migrate status".`}
		}
		done <- f
	}()
	for {
		select {
		case f := <-done:
			_, _ = io.Copy(out, log)
			return f.err()
		case <-time.After(5 * pollPause):
			_, _ = io.Copy(out, log)
		}
	}
}

// detach runs a script that nothing of the admin's login can end.
func detach(script string, j job, input io.Reader, report *os.File) (*os.Process, error) {
	self, err := os.Open("/proc/self/exe")
	if err != nil {
		return nil, err
	}
	defer self.Close()
	log, err := os.OpenFile(logFile, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	text, _ := json.Marshal(j) // plain values always encode
	args := []string{"/bin/sh", "-c", script, "olsdn-migrate", string(text)}
	if report != nil && systemdRuns() {
		// logind may kill all that a login leaves behind, in whatever session.
		if _, err := runCommand("systemd-run", "--scope", "--quiet", "true"); err == nil {
			args = append([]string{"systemd-run", "--scope", "--quiet"}, args...)
		}
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.Dir = input, log, log, "/"
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{self, report}, &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start the migration's process: %w", err)
	}
	return cmd.Process, nil
}

// Work is a worker's whole life. The end of ctx makes a takeover go back.
func Work(ctx context.Context, text string, out io.Writer) error {
	var j job
	if err := json.Unmarshal([]byte(text), &j); err != nil {
		return fmt.Errorf("this command is for olsdn's own use: %w", err)
	}
	_ = os.WriteFile("/proc/self/comm", []byte("olsdn-migrate"), 0) // else ps shows a descriptor's number
	unix.CloseOnExec(programFD)
	if j.Task == taskRecover {
		return j.work(ctx, out, nil)
	}
	unix.CloseOnExec(reportFD)
	var once sync.Once
	var heard bool
	report := func(err error) {
		once.Do(func() {
			pipe := os.NewFile(reportFD, "report")
			heard = json.NewEncoder(pipe).Encode(failureOf(err)) == nil && err != nil
			pipe.Close()
		})
	}
	err := j.work(ctx, out, func() { report(nil) })
	if report(err); heard {
		return nil // the admin's command prints it
	}
	return err
}

func (j job) work(ctx context.Context, out io.Writer, routing func()) error {
	lock, displaced, err := takeLock(j.Task)
	if err != nil {
		return err
	}
	defer lock.Close()
	if j.Task != taskRecover {
		dismiss, err := j.startGuard()
		if err != nil {
			return err
		}
		// Not deferred: a panic must leave the guard to act.
		err = j.do(ctx, out, routing, displaced)
		dismiss()
		return err
	}
	return j.do(ctx, out, routing, displaced)
}

func (j job) do(ctx context.Context, out io.Writer, routing func(), displaced bool) error {
	if j.Task == taskTakeOver {
		return (&takeover{Options: j.Options, out: out}).run(ctx, routing)
	}
	r, err := readRecord(j.Record)
	switch {
	case errors.Is(err, fs.ErrNotExist) && (displaced || j.Task == taskRecover):
		return nil // it had changed nothing yet
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("there is no migration to undo: %s does not exist", j.Record)
	case err != nil:
		return err
	case j.Task == taskRecover && r.Phase.unfinished():
		return r.goBack("the migration's process died", out)
	case j.Task == taskGoBack && r.Phase != phaseRolledBack:
		return r.goBack("the admin asked for it", out)
	case j.Task == taskGoBack && !displaced:
		sayf(out, "olsrd is back already.")
	}
	return nil
}

func (j job) startGuard() (dismiss func(), err error) {
	theirs, ours, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	if _, err := detach(guardScript, job{taskRecover, j.Options}, theirs, nil); err != nil {
		ours.Close()
		return nil, err
	}
	return func() {
		_, _ = ours.WriteString("done\n")
		ours.Close()
	}, nil
}

// takeLock admits one worker at a time. To go back, it first ends a takeover that is under way.
func takeLock(task string) (lock *os.File, displaced bool, err error) {
	holder, held := lockHolder(lockFile)
	if held && task == taskTakeOver {
		return nil, false, busy(holder.pid)
	}
	if displaced = held && task == taskGoBack; displaced && !holder.end(unix.SIGTERM, 2*startLimit) {
		holder.end(unix.SIGKILL, killLimit)
	}
	if lock, err = os.OpenFile(lockFile, os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
		return nil, false, err
	}
	if !await(context.Background(), killLimit, func() bool {
		return unix.FcntlFlock(lock.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}) == nil
	}) {
		lock.Close()
		return nil, false, errors.New("another migration is under way")
	}
	return lock, displaced, nil
}
