package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// respawnGrace is the wait for an unknown supervisor. Neighbours hear nothing meanwhile.
	respawnGrace = 1500 * time.Millisecond
	// olsrdGrace is added on the way back, since nothing keeps a second olsrd from starting.
	olsrdGrace = 10 * time.Second
	// retryPause is the least time between two tries to start a daemon.
	retryPause = time.Second
	// steadyTime is how long a daemon must last to count as started.
	steadyTime    = 2 * time.Second
	startAttempts = 4
	startLimit    = time.Minute
	// checkAnswer is what olsdnd -check prints.
	checkAnswer = "olsdnd: ready to run"
)

// daemon is how one olsrd was started, and so how either program is started in its place.
type daemon struct {
	IPv6       bool       `json:"ipv6"`
	Args       []string   `json:"args"`
	Dir        string     `json:"dir"`
	Env        []string   `json:"env"`
	Log        string     `json:"log,omitempty"` // the file that took its output
	LockFile   string     `json:"lock_file"`
	PidFile    string     `json:"pid_file,omitempty"`
	Supervisor supervisor `json:"supervisor"`
}

func (d *daemon) family() string {
	if d.IPv6 {
		return "IPv6"
	}
	return "IPv4"
}

// check has olsdnd itself load the config, which also shows that it runs on this machine.
func (d *daemon) check(ctx context.Context, olsdnd string) error {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, olsdnd)
	// A name that begins with olsrd finds olsrd's default config. It is not olsrd
	// itself, since some meshes' cron jobs kill every olsrd when they see two.
	cmd.Args, cmd.Dir, cmd.WaitDelay = slices.Concat([]string{"olsrd-check", "-check"}, d.Args[1:]), d.Dir, time.Second
	output, err := cmd.CombinedOutput()
	if text := strings.TrimSpace(string(output)); err != nil || !strings.HasSuffix(text, checkAnswer) {
		return fmt.Errorf("%s -check: %w: %s", olsdnd, cmp.Or(err, errors.New("not olsdnd's answer")), text)
	}
	return nil
}

// find returns the first of the processes that is in d's seat. The lock file cannot
// tell: olsrd takes it only when it emulates a host.
func (r *record) find(d daemon, among []process) (process, bool) {
	for _, p := range among {
		args, want := p.list("cmdline"), d.Args[1:]
		// A script's arguments come after its shell's.
		same := len(args) > len(want) && slices.Equal(args[len(args)-len(want):], want) && (len(want) > 0 || len(args) == 1)
		if same || len(r.Daemons) == 1 {
			return p, true
		}
	}
	return process{}, false
}

// bringUp returns once the program runs in the daemon's seat. On the way back, it
// goes round a supervisor that does not start it.
func (r *record) bringUp(ctx context.Context, d daemon, goingBack bool) (err error) {
	next := time.Now()
	if d.Supervisor.Kind == byUnknown {
		next = next.Add(respawnGrace)
		if goingBack {
			next = next.Add(olsrdGrace)
		}
	}
	for attempts, end := 0, time.Now().Add(startLimit); time.Now().Before(end) && pause(ctx, 5*pollPause); {
		if p, ok := r.find(d, append(namedOlsrd(), launched()...)); ok {
			if pause(ctx, steadyTime) && p.alive() {
				return nil
			}
		} else if time.Now().After(next) {
			attempts++
			next = time.Now().Add(retryPause)
			switch {
			case d.Supervisor.known() && attempts <= startAttempts:
				err = d.Supervisor.start()
				next = time.Now().Add(time.Duration(attempts) * retryPause)
			case attempts <= startAttempts, goingBack && attempts <= 2*startAttempts:
				err = d.start(r.Program)
			default:
				end = time.Now()
			}
		}
	}
	return errors.Join(fmt.Errorf("%s: the daemon does not start, or does not stay up", d.family()), err, ctx.Err())
}

func (d *daemon) start(p program) error {
	cmd := &exec.Cmd{Path: p.path(), Args: d.Args, Dir: d.Dir, Env: d.Env, SysProcAttr: &syscall.SysProcAttr{Setsid: true}}
	if _, err := os.Stat(d.Dir); err != nil {
		cmd.Dir = "/"
	}
	if log, err := os.OpenFile(d.Log, os.O_WRONLY|os.O_APPEND, 0); err == nil {
		defer log.Close()
		cmd.Stdout, cmd.Stderr = log, log
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() { _ = cmd.Wait() }() // bringUp sees how it fares
	return nil
}

// forgetPid removes the pid file of a process that is about to be killed. olsrd
// does not truncate the file, so a shorter pid would keep the old one's tail.
func (d *daemon) forgetPid(p process) {
	if data, err := os.ReadFile(d.PidFile); err == nil && strings.TrimSpace(string(data)) == strconv.Itoa(p.pid) {
		_ = os.Remove(d.PidFile)
	}
}

// bringUpAll starts the daemons side by side, so that neither waits in silence for the other.
func (r *record) bringUpAll(ctx context.Context, goingBack bool) (err error) {
	results := make(chan error)
	for _, d := range r.Daemons {
		go func() { results <- r.bringUp(ctx, d, goingBack) }()
	}
	for range r.Daemons {
		err = errors.Join(err, <-results)
	}
	return err
}
