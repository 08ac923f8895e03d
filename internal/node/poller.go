package node

import (
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// poller lets one goroutine wait for any number of sockets, a deadline and
// other goroutines. It parks in the runtime's poller rather than in a system
// call, which on a single core would hold up the other goroutines.
type poller struct {
	fd      int
	file    *os.File // of fd
	conn    syscall.RawConn
	bell    *os.File // an eventfd
	bellFD  int
	events  [64]unix.EpollEvent
	ready   int
	readers map[int32]func(now time.Time) // by descriptor
	collect func(uintptr) bool
}

func newPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	if err = unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return nil, err
	}
	p := &poller{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), readers: map[int32]func(time.Time){}}
	p.collect = func(uintptr) bool {
		p.ready, _ = unix.EpollWait(p.fd, p.events[:], 0)
		p.ready = max(p.ready, 0)
		return p.ready > 0
	}
	// The bell blocks, which keeps it out of the runtime's poller. It is read only when ready.
	if p.bellFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err == nil {
		p.bell = os.NewFile(uintptr(p.bellFD), "eventfd")
		p.conn, err = p.file.SyscallConn()
		err = errors.Join(err, p.add(p.bellFD, nil))
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) add(fd int, read func(now time.Time)) error {
	p.readers[int32(fd)] = read
	return unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

// wait returns the readable descriptors, which are none after the deadline.
func (p *poller) wait(deadline time.Time) []unix.EpollEvent {
	_ = p.file.SetReadDeadline(deadline)
	if p.conn.Read(p.collect) != nil {
		// Packets must be read also when timers are always overdue.
		p.collect(0)
	}
	for _, event := range p.events[:p.ready] {
		if int(event.Fd) == p.bellFD {
			var count [8]byte
			_, _ = unix.Read(p.bellFD, count[:])
		}
	}
	return p.events[:p.ready]
}

// interrupt ends the current or next wait. Any goroutine may call it, even after close.
func (p *poller) interrupt() {
	// Not zero in either byte order, and far from overflowing the counter.
	_, _ = p.bell.Write([]byte{0, 0, 0, 1, 0, 0, 0, 0})
}

func (p *poller) close() {
	p.file.Close()
	p.bell.Close()
}

// remove is needed before closing fd, which a child between fork and exec may still hold.
func (p *poller) remove(fd int) {
	delete(p.readers, int32(fd))
	_ = unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, fd, nil)
}
