package node

import (
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

// poller lets one goroutine wait for any number of sockets, a deadline and
// other goroutines. It parks in the runtime's poller rather than in a system
// call, which on a single core would hold up the other goroutines. Its deadline
// is a timerfd, since each of Go's own timers also wakes the monitor thread.
type poller struct {
	fd     int
	file   *os.File // of fd
	conn   syscall.RawConn
	bell   *os.File // an eventfd
	bellFD int
	timer  int
	// ringsAt is when the timer is set for; zero once it has rung.
	ringsAt time.Time

	events  [64]unix.EpollEvent
	ready   int
	busy    int                           // waits in a row that found something ready at once
	readers map[int32]func(now time.Time) // by descriptor
	collect func(uintptr) bool
}

// maxBusy waits in a row without a pause suggest a flood.
const maxBusy = 8

func newPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	if err = unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return nil, err
	}
	p := &poller{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), timer: -1, readers: map[int32]func(time.Time){}}
	p.collect = func(uintptr) bool {
		if p.ready = kernel.Poll(p.fd, p.events[:]); p.ready == 0 {
			p.busy = 0
		}
		return p.ready > 0
	}
	if err := p.open(); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) open() (err error) {
	// The bell blocks, which keeps it out of the runtime's poller. It is read only when ready.
	if p.bellFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return err
	}
	p.bell = os.NewFile(uintptr(p.bellFD), "eventfd")
	if p.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK); err != nil {
		return err
	}
	p.conn, err = p.file.SyscallConn()
	return errors.Join(err,
		p.add(p.timer, func(time.Time) { p.ringsAt = time.Time{} }),
		p.add(p.bellFD, func(time.Time) {
			var count [8]byte
			_, _ = unix.Read(p.bellFD, count[:])
		}))
}

func (p *poller) add(fd int, read func(now time.Time)) error {
	p.readers[int32(fd)] = read
	return unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

// remove is needed before closing fd, which a child between fork and exec may still hold.
func (p *poller) remove(fd int) {
	delete(p.readers, int32(fd))
	_ = unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, fd, nil)
}

// wait returns at the deadline or an interrupt, or after it has run the readers
// of some descriptors that became ready.
func (p *poller) wait(deadline time.Time) {
	if !deadline.Equal(p.ringsAt) {
		p.ringsAt = deadline
		kernel.SetTimer(p.timer, time.Until(deadline))
	}
	if p.busy++; p.busy > maxBusy {
		// An ordinary system call rouses the scheduler, which then gives others their turn.
		_, _ = unix.EpollWait(p.fd, p.events[:], 0)
	}
	_ = p.conn.Read(p.collect) // fails only once closed
	now := time.Now()
	for _, event := range p.events[:p.ready] {
		if read := p.readers[event.Fd]; read != nil {
			read(now)
		}
	}
}

// interrupt ends the current or next wait. Any goroutine may call it, even after close.
func (p *poller) interrupt() {
	// Not zero in either byte order, and far from overflowing the counter.
	_, _ = p.bell.Write([]byte{0, 0, 0, 1, 0, 0, 0, 0})
}

func (p *poller) close() {
	p.file.Close()
	p.bell.Close()
	unix.Close(p.timer)
}
