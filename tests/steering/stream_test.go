package steering

import (
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// udpStream sends datagrams at a constant rate, and counts those that arrive.
type udpStream struct {
	size          int
	sent, arrived atomic.Int64
	// stop ends the stream, and waits for what is on its way.
	stop func()
}

func startStream(t *testing.T, from, to *lab.Node, rate lab.Rate, size int) *udpStream {
	t.Helper()
	in, err := to.ListenPacket("udp4", netip.AddrPortFrom(to.Addr, 0).String())
	labtest.Must(t, err)
	labtest.Must(t, in.(*net.UDPConn).SetReadBuffer(1<<20))
	out, err := from.Dial("udp4", in.LocalAddr().String())
	labtest.Must(t, err)
	s, done := &udpStream{size: size}, make(chan struct{})
	var sender sync.WaitGroup
	sender.Go(func() { s.send(out, time.Duration(size*8)*time.Second/time.Duration(rate), done) })
	go func() {
		for buffer := make([]byte, size); ; s.arrived.Add(1) {
			if _, _, err := in.ReadFrom(buffer); err != nil {
				return
			}
		}
	}()
	s.stop = sync.OnceFunc(func() {
		close(done)
		sender.Wait()
		for end := time.Now().Add(time.Second); s.arrived.Load() < s.sent.Load() && time.Now().Before(end); {
			time.Sleep(10 * time.Millisecond)
		}
		out.Close()
		in.Close()
	})
	t.Cleanup(s.stop)
	return s
}

func (s *udpStream) send(out net.Conn, gap time.Duration, done <-chan struct{}) {
	// To make up for a longer stall would be a burst that no link's queue holds.
	const maxLag = 20 * time.Millisecond
	payload := make([]byte, s.size)
	for next := time.Now(); ; next = next.Add(gap) {
		select {
		case <-done:
			return
		case <-time.After(time.Until(next)):
		}
		if time.Since(next) > maxLag {
			next = time.Now().Add(-maxLag)
		}
		s.sent.Add(1)
		_, _ = out.Write(payload) // one that cannot be sent counts as lost
	}
}
