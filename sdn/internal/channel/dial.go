package channel

import (
	"context"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// A lost SYN is repeated only after a second. A hurried dial sends others meanwhile.
const (
	hurriedTries = 5
	hurriedGap   = 200 * time.Millisecond
)

// Hurry returns the first connection of several overlapping calls of dial, or the first error.
func Hurry(ctx context.Context, dial func(context.Context) (net.Conn, error)) (net.Conn, error) {
	type result struct {
		conn net.Conn
		err  error
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	first, over := make(chan result), make(chan struct{})
	defer close(over)
	for try := 1; ; try++ {
		go func() {
			conn, err := dial(ctx)
			select {
			case first <- result{conn, err}:
			case <-over:
				if err == nil {
					conn.Close()
				}
			}
		}()
		var next <-chan time.Time
		if try < hurriedTries {
			next = time.After(hurriedGap)
		}
		select {
		case r := <-first:
			return r.conn, r.err
		case <-next:
		}
	}
}

// Persist has TCP repeat a lost segment at an even pace, six times, before it starts to
// double its wait. In a mesh a loss is seldom congestion, and a few small messages cause none.
func Persist(conn net.Conn) {
	if tcp, is := conn.(*net.TCPConn); is {
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { // the connection works without it
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_THIN_LINEAR_TIMEOUTS, 1)
			})
		}
	}
}
