package doctor

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/inet"
)

const (
	smallPing = 68
	// A size does not pass once this many pings of it are lost, each with a small one after it that is answered.
	proofOfLoss = 8
	// maxPings bounds the tries of one size.
	maxPings = 12
	// edgeChecks is how often a limit is confirmed from both sides.
	edgeChecks = 4
	pingWait   = 300 * time.Millisecond
	// pingedAtOnce bounds the sockets.
	pingedAtOnce = 16
)

// sizeTest is the largest IP packet that a neighbour answers, up to our MTU. Zero is that it cannot be told.
type sizeTest struct {
	iface        string
	neighbor     netip.Addr
	mtu, largest int
}

func trySizes(ctx context.Context, in control.Interface, s control.Status) ([]sizeTest, error) {
	var tests []sizeTest
	for _, n := range s.Neighbors {
		if n.Interface == in.Name && n.ETX > 0 {
			tests = append(tests, sizeTest{iface: in.Name, neighbor: n.Address, mtu: min(in.MTU, math.MaxUint16)})
		}
	}
	var jobs errgroup.Group
	jobs.SetLimit(pingedAtOnce)
	for i := range tests {
		jobs.Go(func() error {
			p, err := newPinger(ctx, in, tests[i].neighbor)
			if err == nil {
				defer p.conn.Close()
				defer context.AfterFunc(ctx, func() { p.conn.Close() })()
				tests[i].largest = largestSize(tests[i].mtu, p.try)
			}
			return err
		})
	}
	return tests, jobs.Wait()
}

// largestSize searches with try, which says which of a large ping and a small one after it were answered.
func largestSize(mtu int, try func(size int) (large, small bool)) int {
	passes := func(size int) (passed, sure bool) {
		lost := 0
		for n := 0; n < maxPings && n-lost <= maxPings-proofOfLoss; n++ {
			large, small := try(size)
			if large {
				return true, true
			}
			if small {
				lost++
			}
			if lost == proofOfLoss {
				return false, true
			}
		}
		return false, false
	}
	good, bad := smallPing, mtu+1
	for size := mtu; bad-good > 1; size = (good + bad) / 2 {
		switch passed, sure := passes(size); {
		case !sure:
			return 0
		case passed:
			good = size
		default:
			bad = size
		}
	}
	// A weak link loses large packets too, but has no sharp edge.
	for i := 0; i < edgeChecks && good < mtu; i++ {
		below, _ := passes(good)
		if above, _ := passes(bad); above || !below {
			return 0
		}
	}
	return good
}

type pinger struct {
	conn    net.Conn
	ipv6    bool
	id, seq uint16
}

// newPinger sends whole packets over one device, whatever the kernel has learnt of the path's MTU.
func newPinger(ctx context.Context, in control.Interface, to netip.Addr) (*pinger, error) {
	network, level, option := "ip4:1", unix.IPPROTO_IP, unix.IP_MTU_DISCOVER
	if to.Is6() {
		network, level, option = "ip6:58", unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER
	}
	dialer := net.Dialer{LocalAddr: &net.IPAddr{IP: in.Address.AsSlice()}, Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failure := raw.Control(func(fd uintptr) {
			err = errors.Join(unix.BindToDevice(int(fd), in.Device), unix.SetsockoptInt(int(fd), level, option, unix.IP_PMTUDISC_PROBE))
		})
		return errors.Join(failure, err)
	}}
	conn, err := dialer.DialContext(ctx, network, to.String())
	return &pinger{conn: conn, ipv6: to.Is6(), id: uint16(rand.Uint32())}, err
}

// try relies on a link keeping packets in order: once the small one is back, the large one is not coming.
func (p *pinger) try(size int) (large, small bool) {
	request, reply, header := byte(8), byte(0), 20
	if p.ipv6 {
		request, reply, header = 128, 129, 40
	}
	for _, n := range []int{size, smallPing} {
		p.seq++
		echo := make([]byte, n-header)
		echo[0] = request
		binary.BigEndian.PutUint32(echo[4:], uint32(p.id)<<16|uint32(p.seq))
		if !p.ipv6 { // for IPv6 the kernel does it
			binary.BigEndian.PutUint16(echo[2:], inet.Checksum(echo[:8])) // the rest is zero
		}
		if _, err := p.conn.Write(echo); err != nil {
			return false, false
		}
	}
	_ = p.conn.SetReadDeadline(time.Now().Add(pingWait)) // the read reports a closed socket
	for answer := make([]byte, size); ; {
		n, _, err := p.conn.(*net.IPConn).ReadFrom(answer)
		switch {
		case err != nil:
			return false, false
		case n < 8 || answer[0] != reply || binary.BigEndian.Uint16(answer[4:]) != p.id:
		case n == size-header:
			return true, false
		case binary.BigEndian.Uint16(answer[6:]) == p.seq:
			return false, true
		}
	}
}
