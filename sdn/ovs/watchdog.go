package ovs

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"sync/atomic"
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

// pong answers the switch's echoes (OpenFlow 1.4.0, section 6.2). It may wait behind a long write, so it is apart from read.
func (s *Switch) pong() {
	for {
		select {
		case <-s.Done():
			return
		case m := <-s.echoes:
			s.write(openflow.AppendPlain(nil, openflow.TypeEchoReply, m.XID, m.Body))
		}
	}
}

// WatchDatabase ends s also when ovsdb-server hangs up, or has been silent for
// timeout. Without its database ovs-vswitchd neither answers nor, in userspace,
// forwards. But it spins, and so would pass for busy.
func (b Bridge) WatchDatabase(s *Switch, timeout time.Duration) error {
	conn, err := b.dialDatabase(s.ctx)
	if err != nil {
		return err
	}
	context.AfterFunc(s.ctx, func() { conn.Close() })
	var heard atomic.Bool
	s.start(func() error {
		for answer := make([]byte, 256); ; heard.Store(true) {
			if _, err := conn.Read(answer); err != nil {
				return fmt.Errorf("ovsdb-server hung up: %w", err)
			}
		}
	})
	echo := []byte(`{"method":"echo","params":[],"id":0}`) // RFC 7047 section 4.1.11
	s.start(func() error { s.every(timeout/3, func() { _, _ = conn.Write(echo) }); return nil })
	s.start(func() error { s.watch("ovsdb-server", conn, &heard, timeout); return nil })
	return nil
}

// watch ends the connection when a server has been silent for too long.
func (s *Switch) watch(server string, conn net.Conn, heard *atomic.Bool, timeout time.Duration) {
	pid := peer(conn)
	silent, asleep := 0, 0
	s.every(timeout/looks, func() {
		if heard.Swap(false) {
			silent, asleep = 0, 0
			return
		}
		silent++
		if silent < looks/2 || !runnable(pid) {
			asleep++
		}
		if asleep >= looks || silent >= looks*busyPatience {
			s.fail(fmt.Errorf("%s has not answered for %v", server, timeout*time.Duration(silent)/looks))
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
