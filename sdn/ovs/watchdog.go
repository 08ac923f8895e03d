package ovs

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

const (
	// looks is how often the watchdog looks in each timeout. It counts looks and
	// not time, so a pause of this process is not blamed on the switch.
	looks = 6
	// busyPatience multiplies the timeout for a switch that is silent but wants
	// the processor: on a small router a large change takes it seconds.
	busyPatience = 8
)

// ping gives the switch something to answer. It may block, so it is apart from watch.
func (s *Switch) ping(timeout time.Duration) {
	echo := openflow.AppendPlain(nil, openflow.TypeEchoRequest, 0, nil)
	s.every(timeout/3, func() { s.write(echo) })
}

// watch ends the connection when the switch has been silent for too long.
func (s *Switch) watch(timeout time.Duration) {
	pid := peer(s.conn)
	silent, asleep := 0, 0
	s.every(timeout/looks, func() {
		if s.heard.Swap(false) {
			silent, asleep = 0, 0
			return
		}
		silent++
		if silent < looks/2 || !runnable(pid) {
			asleep++
		}
		if asleep >= looks || silent >= looks*busyPatience {
			s.fail(fmt.Errorf("ovs-vswitchd has not answered for %v", timeout*time.Duration(silent)/looks))
		}
	})
}

func (s *Switch) every(interval time.Duration, do func()) {
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for {
		select {
		case <-s.Done():
			return
		case <-tick.C:
			do()
		}
	}
}

// peer returns the process at the other end of a Unix socket, or zero.
func peer(conn net.Conn) (pid int32) {
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return 0
	}
	_ = raw.Control(func(fd uintptr) {
		if cred, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			pid = cred.Pid
		}
	})
	return pid
}

// runnable reports whether a process is working: running, waiting for a
// processor, or inside the kernel, as it is while it makes a device.
func runnable(pid int32) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return false
	}
	state := stat[bytes.LastIndexByte(stat, ')')+1:]
	return bytes.HasPrefix(state, []byte(" R")) || bytes.HasPrefix(state, []byte(" D"))
}
