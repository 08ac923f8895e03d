package priority

import (
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// bind waits for a port that an earlier subtest has closed. A command that a
// parallel test is just starting holds a copy of every socket until its exec.
func bind[T any](t *testing.T, listen func(network, address string) (T, error), network, address string) (socket T) {
	labtest.Eventually(t, patience, func() (err error) {
		socket, err = listen(network, address)
		return err
	})
	return socket
}

// echo answers datagrams at a port, until the test ends.
func (w way) echo(t *testing.T, port uint16) {
	conn := bind(t, w.to.ListenPacket, "udp", w.at(port))
	t.Cleanup(func() { conn.Close() })
	go func() {
		buffer := make([]byte, 2048)
		for {
			n, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			_, _ = conn.WriteTo(buffer[:n], from)
		}
	}()
}

func (w way) dial(t *testing.T, network string, port uint16) net.Conn {
	conn, err := w.from.Dial(network, w.at(port))
	labtest.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// connect opens a TCP connection, and returns the ends that send and receive.
// In a download the end that was dialled sends.
func (w way) connect(t *testing.T, port uint16, download bool) (sender, receiver net.Conn) {
	listener := bind(t, w.to.Listen, "tcp", w.at(port))
	defer listener.Close()
	near := w.dial(t, "tcp", port)
	far, err := listener.Accept()
	labtest.Must(t, err)
	t.Cleanup(func() {
		// A reset, so that what is unsent does not go on filling the link.
		for _, conn := range []net.Conn{near, far} {
			_ = conn.(*net.TCPConn).SetLinger(0)
			conn.Close()
		}
	})
	if download {
		return far, near
	}
	return near, far
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { clear(p); return len(p), nil }

// tally counts the bytes written to it.
type tally struct{ atomic.Int64 }

func (c *tally) Write(p []byte) (int, error) { c.Add(int64(len(p))); return len(p), nil }

// bulk runs TCP flows as fast as they go until the test ends, and counts what arrives.
func (w way) bulk(t *testing.T, port uint16, flows int, download bool) *tally {
	const most = 1 << 30
	arrived := new(tally)
	for range flows {
		sender, receiver := w.connect(t, port, download)
		go func() { _, _ = io.CopyN(sender, zeros{}, most) }()
		go func() { _, _ = io.Copy(arrived, receiver) }()
	}
	return arrived
}
