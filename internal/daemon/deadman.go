package daemon

import (
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// deadman is a timer of the kernel's that signals this process unless it is put
// off in time. It needs no thread, so it also serves a process that is stopped.
// It ignores the date and a suspended machine, and ends with an upgrade.
type deadman struct {
	id    int32
	delay time.Duration
}

func newDeadman(signal unix.Signal, delay time.Duration) (deadman, error) {
	event := struct { // struct sigevent; a notify of 0 is SIGEV_SIGNAL
		_      uintptr
		signal int32
		_      [56]byte
	}{signal: int32(signal)}
	d := deadman{delay: delay}
	_, _, errno := unix.Syscall(unix.SYS_TIMER_CREATE, unix.CLOCK_MONOTONIC, uintptr(unsafe.Pointer(&event)), uintptr(unsafe.Pointer(&d.id)))
	if errno != 0 {
		return deadman{}, fmt.Errorf("timer_create: %w", errno)
	}
	d.putOff()
	return d, nil
}

// putOff and close cannot fail on a timer that exists.
func (d deadman) putOff() {
	when := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d.delay))}
	_, _, _ = unix.Syscall6(unix.SYS_TIMER_SETTIME, uintptr(d.id), 0, uintptr(unsafe.Pointer(&when)), 0, 0, 0)
}

func (d deadman) close() { _, _, _ = unix.Syscall(unix.SYS_TIMER_DELETE, uintptr(d.id), 0, 0) }
