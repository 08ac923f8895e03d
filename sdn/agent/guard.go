package agent

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/queue"
	"github.com/olsdn/olsdn/sdn/ovs"
)

// The guard undoes the takeover when the daemon is gone for good. While it
// waits it is only a shell that reads a pipe. If the pipe closes without a
// word, it sleeps and then runs this program, which it has kept open in case
// the file is removed. It forks first, so that it is not a child of the
// daemon, which may replace itself.
const guardScript = `(read -r _ <&4 || { sleep "$1"; exec /proc/self/fd/3; }) &`

// These are in the guard's environment.
const (
	guardBridge = "OLSDN_GUARD_BRIDGE"
	guardDir    = "OLSDN_GUARD_DIR"
)

// takeLock makes this process the one that may touch the bridge. The name is
// private to the network namespace, and free again once its holder is dead.
func takeLock() (io.Closer, error) {
	lock, err := net.ListenPacket("unixgram", "@olsdn-agent")
	if err != nil {
		return nil, fmt.Errorf("another SDN agent, or its guard, is at work: %w", err)
	}
	return lock, nil
}

func startGuard(cfg Config) (dismiss func(), err error) {
	program, err := os.Open("/proc/self/exe")
	if err != nil {
		return nil, err
	}
	defer program.Close()
	theirs, ours, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	seconds := (cfg.GuardDelay + time.Second - 1) / time.Second
	guard := exec.Command("/bin/sh", "-c", guardScript, "sdn-guard", strconv.Itoa(int(seconds)))
	guard.Env = append(os.Environ(), guardBridge+"="+cfg.Bridge.Name, guardDir+"="+cfg.Bridge.Dir)
	guard.ExtraFiles = []*os.File{program, theirs}
	guard.Dir, guard.SysProcAttr = "/", &syscall.SysProcAttr{Setsid: true}
	if err := guard.Run(); err != nil {
		ours.Close()
		return nil, err
	}
	return func() {
		_, _ = ours.WriteString("\n") // a guard that is dead needs no dismissal
		ours.Close()
	}, nil
}

// RunGuardIfAsked must be the first call in main. In a guard it does the
// guard's work and exits, and otherwise it returns.
func RunGuardIfAsked() {
	name := os.Getenv(guardBridge)
	if name == "" {
		return
	}
	const tries = 5
	for range tries {
		if undoIfOrphaned(ovs.Bridge{Name: name, Dir: os.Getenv(guardDir)}) == nil {
			os.Exit(0)
		}
		if !host.HasFilter() { // nothing else that may be left cuts the router off
			break
		}
		time.Sleep(time.Second)
	}
	os.Exit(1)
}

// undoIfOrphaned leaves all to a new daemon, if one has the lock.
func undoIfOrphaned(bridge ovs.Bridge) (err error) {
	if lock, successor := takeLock(); successor == nil {
		err = errors.Join(undo(bridge, nil), queue.Remove(), lock.Close())
	}
	return err
}
