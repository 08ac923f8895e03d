package lab

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// stopGrace is how long a process may take to end after SIGTERM.
const stopGrace = 15 * time.Second

// Process is a program running in a node. It ends with the lab at the latest.
type Process struct {
	Pid     int
	LogPath string // its standard output and error

	name    string
	process *os.Process
	done    chan struct{}
	err     error

	signalled atomic.Bool // the lab sent a signal that ends it
}

// StartCommand starts cmd inside the node. The caller waits for it.
func (n *Node) StartCommand(cmd *exec.Cmd) error {
	cmd.Env = append(cmd.Environ(), n.environment()...)
	if usual := "PATH=" + os.Getenv("PATH"); slices.Contains(cmd.Env, usual) {
		cmd.Env[slices.Index(cmd.Env, usual)] += ":/usr/sbin:/sbin" // a user's has no nft or tc
	}
	if cmd.SysProcAttr == nil {
		// Its own group keeps the terminal's Ctrl-C for the lab.
		cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	return n.ns.onKeeper(cmd.Start)
}

func (n *Node) environment() []string {
	return append([]string{
		markerOf(n.lab.Dir),
		"NOTIFY_SOCKET=", // a daemon in the lab must not report to the machine's systemd
		"OVS_RUNDIR=" + ovsDir, "OVS_DBDIR=" + ovsDir, "OVS_LOGDIR=" + ovsDir, "OVS_SYSCONFDIR=" + ovsDir,
	}, n.Router.Env...)
}

// Run runs a program inside the node, and returns its output and error output together.
func (n *Node) Run(program string, args ...string) (string, error) {
	cmd, err := n.command(program, args)
	if err != nil {
		return "", err
	}
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.WaitDelay = time.Second // a program that forks away keeps the pipe open
	if err = n.StartCommand(cmd); err == nil {
		err = cmd.Wait()
	}
	if err != nil && (cmd.ProcessState == nil || !cmd.ProcessState.Success()) {
		return output.String(), fmt.Errorf("%s: %s %s: %w: %s", n.Name, program, strings.Join(args, " "), err, bytes.TrimSpace(output.Bytes()))
	}
	return output.String(), nil
}

// Sh runs a shell script inside the node.
func (n *Node) Sh(script string) (string, error) {
	return n.Run("sh", "-ec", script)
}

func (n *Node) command(program string, args []string) (*exec.Cmd, error) {
	path, err := n.lab.options.Find(program)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(path, args...)
	if program == "olsdnd" && filepath.Base(path) == "olsdn" {
		cmd.Args[0] = program // under which it is the daemon
	}
	return cmd, nil
}

// Spawn starts a program inside the node. Its output is added to Dir/name.log.
func (n *Node) Spawn(name, program string, args ...string) (*Process, error) {
	cmd, err := n.command(program, args)
	if err != nil {
		return nil, err
	}
	log, err := os.OpenFile(filepath.Join(n.Dir, name+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr, cmd.Dir = log, log, n.Dir
	if err := n.StartCommand(cmd); err != nil {
		return nil, fmt.Errorf("%s: starting %s: %w", n.Name, program, err)
	}
	p := &Process{
		Pid: cmd.Process.Pid, LogPath: log.Name(),
		name: n.Name + ": " + filepath.Base(program), process: cmd.Process, done: make(chan struct{}),
	}
	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	return p, nil
}

// Running reports whether the process has not ended. A nil Process has.
func (p *Process) Running() bool {
	if p == nil {
		return false
	}
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) error {
	if p == nil {
		return os.ErrProcessDone
	}
	if signal == syscall.SIGTERM || signal == syscall.SIGINT || signal == syscall.SIGKILL {
		p.signalled.Store(true)
	}
	return p.process.Signal(signal)
}

// Wait waits for the end, and returns an *exec.ExitError unless the status was 0.
func (p *Process) Wait(timeout time.Duration) error {
	select {
	case <-p.done:
		return p.err
	case <-time.After(timeout):
		return fmt.Errorf("%s still runs after %v", p.name, timeout)
	}
}

// Stop sends SIGTERM and waits. It fails if the status is not 0, or if SIGKILL was needed.
func (p *Process) Stop() error {
	if !p.Running() {
		return nil
	}
	_ = p.Signal(syscall.SIGTERM) // it may have ended meanwhile
	err := p.Wait(stopGrace)
	p.Kill()
	if err != nil {
		return fmt.Errorf("stopping %s: %w", p.name, err)
	}
	return nil
}

// Kill sends SIGKILL and waits.
func (p *Process) Kill() {
	if p != nil {
		_ = p.Signal(syscall.SIGKILL) // it may have ended already
		<-p.done
	}
}

// Log returns the output so far, that of earlier runs under the same name included.
func (p *Process) Log() string {
	if p == nil {
		return ""
	}
	data, _ := os.ReadFile(p.LogPath) // gone once the lab is closed
	return string(data)
}

// FindProgram looks for olsrd in the folder that OLSRD names, for olsdnd and
// olsdn beside the running program, and then for anything on PATH and in sbin.
// A running olsdn stands in for an olsdnd that is nowhere.
func FindProgram(name string) (string, error) {
	var places []string
	if dir := os.Getenv("OLSRD"); name == "olsrd" && dir != "" {
		places = append(places, filepath.Join(dir, name), dir)
	}
	self, err := os.Executable()
	if err == nil && (name == "olsdnd" || name == "olsdn") {
		places = append(places, filepath.Join(filepath.Dir(self), name))
	}
	for _, place := range append(places, name, "/usr/sbin/"+name, "/sbin/"+name) {
		if path, err := exec.LookPath(place); err == nil {
			return filepath.Abs(path)
		}
	}
	if name == "olsdnd" && filepath.Base(self) == "olsdn" {
		return self, nil
	}
	return "", fmt.Errorf("%s: %w", name, exec.ErrNotFound)
}
