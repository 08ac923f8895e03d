package multicast

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	port = 5004
	// payload is seven packets of an MPEG transport stream, as is usual for video.
	payload = 1316
	// mostPackets bounds a test's traffic.
	mostPackets = 200_000
)

// receiver is an ordinary multicast socket, which counts each numbered packet.
type receiver struct {
	name   string
	mu     sync.Mutex
	counts []int
}

func (m *mesh) listen(t *testing.T, name string) *receiver {
	var conn *net.UDPConn
	labtest.Must(t, m.Node(name).Do(func() error {
		device, err := net.InterfaceByName("eth0")
		if err == nil {
			conn, err = net.ListenMulticastUDP("udp", device, net.UDPAddrFromAddrPort(netip.AddrPortFrom(m.group, port)))
		}
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	labtest.Must(t, conn.SetReadBuffer(1<<20))
	r := &receiver{name: name}
	go func() {
		for buffer := make([]byte, 2*payload); ; {
			size, err := conn.Read(buffer)
			if err != nil {
				return
			}
			if n := int(binary.BigEndian.Uint32(buffer)); size == payload && n < mostPackets {
				r.mu.Lock()
				r.counts = append(r.counts, make([]int, max(n+1-len(r.counts), 0))...)
				r.counts[n]++
				r.mu.Unlock()
			}
		}
	}()
	return r
}

// reached returns the number that follows the highest packet that has come.
func (r *receiver) reached() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.counts)
}

// got checks that each packet from one number up to another has come so many times.
func (r *receiver) got(times, from, to int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for n, count := range slices.Concat(r.counts, make([]int, to))[from:to] {
		if count != times {
			return fmt.Errorf("%s got packet %d of %d to %d %d times, want %d", r.name, from+n, from, to, count, times)
		}
	}
	return nil
}

// camera sends numbered packets from a socket with the default TTL of 1.
type camera struct{ sent atomic.Int64 }

// film sends a packet each gap until the test ends. It keeps within a few
// packets of the given receivers, so that a slow machine overflows no buffer.
func (m *mesh) film(t *testing.T, gap time.Duration, waitFor ...*receiver) *camera {
	const window = 16
	conn, err := m.Node("camera").Dial("udp", netip.AddrPortFrom(m.group, port).String())
	labtest.Must(t, err)
	c, ctx := new(camera), t.Context()
	go func(ctx context.Context) {
		defer conn.Close()
		for tick, packet := time.Tick(gap), make([]byte, payload); ctx.Err() == nil && c.now() < mostPackets; <-tick {
			if !slices.ContainsFunc(waitFor, func(r *receiver) bool { return c.now() >= r.reached()+window }) {
				binary.BigEndian.PutUint32(packet, uint32(c.sent.Add(1)-1))
				_, _ = conn.Write(packet) // the receivers show a failure
			}
		}
	}(ctx)
	return c
}

// now returns the number of the next packet.
func (c *camera) now() int { return int(c.sent.Load()) }

// await waits until each receiver has every packet once, from a number up to so many past the present.
func (c *camera) await(t *testing.T, from, more int, receivers ...*receiver) {
	t.Helper()
	to := c.now() + more
	for _, r := range receivers {
		labtest.Must(t, lab.Wait(t.Context(), time.Minute, func() error { return r.got(1, from, to) }))
	}
}

// awaitAny waits until a packet comes that is yet to be sent, and returns a number from which all should.
func (c *camera) awaitAny(t *testing.T, r *receiver) int {
	t.Helper()
	from := c.now()
	labtest.Eventually(t, labtest.Patience, func() error {
		if r.reached() <= from {
			return fmt.Errorf("%s gets nothing", r.name)
		}
		return nil
	})
	return c.now()
}
