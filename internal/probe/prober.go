// Package probe is the Linux side of link liveness. It sees which neighbours
// traffic is leaving to, and asks them for a sign of life that any kernel
// gives: ARP or neighbour solicitation, and ping on links without MAC addresses.
// The OLSR core decides when to ask and what silence means.
package probe

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/limit"
)

var neighborsFull = limit.New("probed_neighbours")

// MAC is an Ethernet address.
type MAC [6]byte

// Device is a mesh interface's own device. A switch that has it for a port is bypassed.
type Device struct {
	Index int
	MAC   MAC // zero on a point-to-point link
	Addr  netip.Addr
	Port  uint16 // OLSR's, whose packets are no traffic
}

func (d Device) ethernet() bool { return d.MAC != MAC{} }

// Listener takes what a Prober finds.
type Listener interface {
	Carries(neighbor netip.Addr)
	Answered(neighbor netip.Addr)
	// Heard is told, once in a silence, of data from a neighbour that does not answer.
	Heard(neighbor netip.Addr)
}

const (
	// reportGap is how long a neighbour's traffic is ignored after a report.
	reportGap = time.Second
	// A neighbour that has a new MAC hears only the broadcast probes.
	broadcastEvery = 10
	// After so many unanswered probes, the tap listens for any data from the neighbour.
	listenAfter  = 6
	maxNeighbors = 1024
	// controlPriority puts probes ahead of data in pfifo_fast and on radios.
	controlPriority = 7
)

// Prober serves one device. One goroutine must own it.
type Prober struct {
	Device
	// tap sends the probes. Its filter lets one frame a second through for each
	// busy neighbour, and the answers.
	tap int
	// echoes receives the answers on a point-to-point link, which the neighbour
	// may route back another way. It is -1 on Ethernet.
	echoes int

	neighbors map[netip.Addr]*neighbor
	muted     []MAC
	unmuteAt  time.Time
	silent    []MAC // of neighbours whose data the tap lets through
	queued    int   // bytes that had not left after the last probe
	buf       [snapLength]byte
}

type neighbor struct {
	mac        MAC
	unanswered int
}

// Open starts to watch a device.
func Open(d Device) (*Prober, error) {
	p := &Prober{Device: d, tap: -1, echoes: -1, neighbors: make(map[netip.Addr]*neighbor)}
	if err := p.open(); err != nil {
		p.Close()
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	return p, nil
}

func (p *Prober) open() (err error) {
	const flags = unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC
	kind := unix.SOCK_RAW
	if !p.ethernet() {
		kind = unix.SOCK_DGRAM
		domain, protocol := unix.AF_INET, unix.IPPROTO_ICMP
		if p.Addr.Is6() {
			domain, protocol = unix.AF_INET6, unix.IPPROTO_ICMPV6
		}
		if p.echoes, err = unix.Socket(domain, unix.SOCK_RAW|flags, protocol); err != nil {
			return err
		}
		if err = attach(p.echoes, p.echoFilter()); err != nil {
			return err
		}
	}
	// With protocol 0 nothing arrives before the filter is in place.
	if p.tap, err = unix.Socket(unix.AF_PACKET, kind|flags, 0); err != nil {
		return err
	}
	_ = unix.SetsockoptInt(p.tap, unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority) // a user namespace may refuse
	return errors.Join(attach(p.tap, p.tapFilter()),
		unix.Bind(p.tap, &unix.SockaddrLinklayer{Protocol: kernel.NetworkOrder(unix.ETH_P_ALL), Ifindex: p.Index}))
}

// Descriptors returns what to wait on before Read.
func (p *Prober) Descriptors() []int {
	return slices.DeleteFunc([]int{p.tap, p.echoes}, func(fd int) bool { return fd < 0 })
}

// Close releases the sockets. The kernel takes some milliseconds over it.
func (p *Prober) Close() {
	for _, fd := range p.Descriptors() {
		unix.Close(fd)
	}
}

// Probe asks a neighbour for a sign of life. A probe that cannot be sent is one that gets no answer.
func (p *Prober) Probe(to netip.Addr) {
	n := p.neighbors[to]
	if n == nil {
		if neighborsFull.If(len(p.neighbors) >= maxNeighbors) {
			clear(p.neighbors) // those still there come back with their next probe
		}
		n = &neighbor{}
		p.neighbors[to] = n
	}
	mac := n.mac
	if n.unanswered++; n.unanswered%broadcastEvery == 0 {
		mac = MAC{}
	}
	if n.unanswered == listenAfter && (n.mac != MAC{}) == p.ethernet() {
		p.listen(n.mac, true)
	}
	frame := p.appendProbe(p.buf[:0], to, mac)
	_ = unix.Sendto(p.tap, frame, 0, &unix.SockaddrLinklayer{Ifindex: p.Index, Protocol: kernel.NetworkOrder(p.probeType())})
	p.queued, _ = unix.IoctlGetInt(p.tap, unix.SIOCOUTQ)
}

// Stuck reports whether none of the probes that were waiting in the device's
// queue has left it since the last one was sent.
func (p *Prober) Stuck() bool {
	if p.queued == 0 {
		return false
	}
	queued, _ := unix.IoctlGetInt(p.tap, unix.SIOCOUTQ)
	return queued >= p.queued
}

// Find returns the neighbours at a MAC address.
func (p *Prober) Find(mac MAC) (addrs []netip.Addr) {
	for addr, n := range p.neighbors {
		if n.mac == mac {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// Read handles what waits on one of the descriptors.
func (p *Prober) Read(now time.Time, fd int, to Listener) {
	const burst = 64 // so that a flood leaves time for the rest
	for range burst {
		size, from, err := unix.Recvfrom(fd, p.buf[:], 0)
		if err != nil {
			return
		}
		frame := p.buf[:size]
		switch from := from.(type) {
		case *unix.SockaddrInet4:
			p.answered(netip.AddrFrom4(from.Addr), MAC{}, to)
		case *unix.SockaddrInet6:
			p.answered(netip.AddrFrom16(from.Addr), MAC{}, to)
		case *unix.SockaddrLinklayer:
			if from.Pkttype == unix.PACKET_OUTGOING {
				p.sawTraffic(now, frame, to)
			} else if addr, mac, ok := parseAnswer(frame); ok && p.ethernet() {
				p.answered(addr, mac, to)
			} else {
				p.sawData(frame, to)
			}
		}
	}
}

func (p *Prober) answered(addr netip.Addr, mac MAC, to Listener) {
	if n := p.neighbors[addr]; n != nil {
		p.listen(n.mac, false)
		n.mac, n.unanswered = mac, 0
		to.Answered(addr)
	}
}

// listen lets a neighbour's data through the tap, or stops that. The newest
// silences count: an old one is a neighbour that has gone.
func (p *Prober) listen(mac MAC, on bool) {
	switch at := slices.Index(p.silent, mac); {
	case on && at < 0:
		p.silent = append(p.silent[max(0, len(p.silent)+1-maxSilent):], mac)
	case !on && at >= 0:
		p.silent = slices.Delete(p.silent, at, at+1)
	default:
		return
	}
	p.refilter()
}

// refilter can fail for want of memory. Then the tap passes more or less than
// it should until the next change, and what it passes is checked again anyway.
func (p *Prober) refilter() { _ = attach(p.tap, p.tapFilter()) }

func (p *Prober) sawData(frame []byte, to Listener) {
	var mac MAC
	if p.ethernet() && len(frame) >= ethernetHeader {
		mac = MAC(frame[len(mac):])
	}
	if slices.Contains(p.silent, mac) {
		p.listen(mac, false)
		for _, addr := range p.Find(mac) {
			to.Heard(addr)
		}
	}
}

func (p *Prober) sawTraffic(now time.Time, frame []byte, to Listener) {
	var mac MAC
	if p.ethernet() {
		copy(mac[:], frame)
	}
	if slices.Contains(p.muted, mac) || len(p.muted) > maxMuted {
		return
	}
	if len(p.muted) == 0 {
		p.unmuteAt = now.Add(reportGap)
	}
	p.muted = append(p.muted, mac)
	p.refilter()

	found := p.Find(mac)
	if len(found) == 0 {
		// It may be a neighbour that has not answered yet.
		found = p.Find(MAC{})
	}
	for _, addr := range found {
		to.Carries(addr)
	}
}

// Tick listens for traffic again when it is time, and returns when to call it
// next, or the zero time.
func (p *Prober) Tick(now time.Time) time.Time {
	if len(p.muted) > 0 && !now.Before(p.unmuteAt) {
		p.muted, p.unmuteAt = p.muted[:0], time.Time{}
		p.refilter()
	}
	return p.unmuteAt
}
