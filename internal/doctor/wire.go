package doctor

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/control"
	olsrwire "github.com/olsdn/olsdn/olsr/wire"
)

const (
	// A watch lasts two of the slowest HELLO intervals and a little more, within these bounds.
	leastWatch, mostWatch = 1500 * time.Millisecond, 15 * time.Second
	maxSenders            = 1024 // on one interface
	// settle gives the daemon time to read the last packet that was seen.
	settle = 200 * time.Millisecond
)

// wire is the OLSR that others sent on an interface, as seen before any firewall.
type wire struct{ senders map[netip.Addr]*sender }

type sender struct {
	hellos int
	macs   []string // at most two
}

// watch listens on every interface, and meanwhile tries the neighbours with large pings.
func watch(ctx context.Context, routers []control.Status) (all []*evidence, skipped []string) {
	var (
		mu   sync.Mutex
		jobs sync.WaitGroup
	)
	for _, s := range routers {
		e := &evidence{before: s, wires: map[string]*wire{}}
		all = append(all, e)
		for _, in := range s.Interfaces {
			if in.Device == "" {
				continue
			}
			jobs.Go(func() {
				w, err := listen(ctx, in, s)
				mu.Lock()
				defer mu.Unlock()
				if err != nil {
					skipped = append(skipped, fmt.Sprintf("cannot watch %s for a firewall or a duplicate address: %v", in.Name, err))
				} else {
					e.wires[in.Name] = w
				}
			})
			jobs.Go(func() {
				sizes, err := trySizes(ctx, in, s)
				mu.Lock()
				defer mu.Unlock()
				if e.sizes = append(e.sizes, sizes...); err != nil {
					skipped = append(skipped, fmt.Sprintf("cannot try the MTU of %s: %v", in.Name, err))
				}
			})
		}
	}
	if jobs.Wait(); len(all) > 0 {
		time.Sleep(settle)
	}
	return all, skipped
}

func watchTime(in control.Interface, s control.Status) time.Duration {
	slowest := in.Hello
	for _, n := range s.Neighbors {
		slowest = max(slowest, n.Hello)
	}
	return min(max(slowest*9/4, leastWatch), mostWatch)
}

func listen(ctx context.Context, in control.Interface, s control.Status) (*wire, error) {
	devices, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	name, _, _ := strings.Cut(in.Name, ":") // an alias is no device
	index, own := 0, map[string]bool{}
	for _, d := range devices {
		if own[d.HardwareAddr.String()] = len(d.HardwareAddr) > 0; d.Name == name || d.Name == in.Device && index == 0 {
			index = d.Index
		}
	}
	tap, err := openTap(index, s.IPv6, s.Port)
	if err != nil {
		return nil, err
	}
	defer tap.Close()
	defer context.AfterFunc(ctx, func() { tap.Close() })()
	raw, err := tap.SyscallConn()
	if err != nil {
		return nil, err
	}
	if err := tap.SetReadDeadline(time.Now().Add(watchTime(in, s))); err != nil {
		return nil, err
	}
	w, packet := &wire{senders: map[netip.Addr]*sender{}}, make([]byte, 1<<16)
	read := func(fd uintptr) bool {
		n, from, err := unix.Recvfrom(int(fd), packet, 0)
		if link, ok := from.(*unix.SockaddrLinklayer); err == nil && ok && link.Pkttype != unix.PACKET_OUTGOING && link.Pkttype != unix.PACKET_OTHERHOST {
			// One radio of a router hears its others.
			if mac := net.HardwareAddr(link.Addr[:min(link.Halen, 8)]).String(); !own[mac] {
				w.note(packet[:n], s.IPv6, mac)
			}
		}
		return err != unix.EAGAIN //nolint:errorlint // a bare errno
	}
	for {
		if raw.Read(read) != nil { // the deadline
			return w, nil
		}
	}
}

// openTap takes every protocol, since only such a socket gets frames before a switch or an ingress filter does.
func openTap(index int, ipv6 bool, port uint16) (*os.File, error) {
	if index == 0 {
		return nil, unix.ENODEV
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	version, protocolAt, portAt := uint32(0x45), uint32(9), uint32(22) // OLSR's packets have no IP options
	mask := uint32(0xff)
	if ipv6 {
		version, protocolAt, portAt, mask = 0x60, 6, 42, 0xf0
	}
	const load, equals = unix.BPF_LD | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ
	filter := []unix.SockFilter{
		{Code: load | unix.BPF_B}, {Code: unix.BPF_ALU | unix.BPF_AND, K: mask}, {Code: equals, K: version, Jf: 5},
		{Code: load | unix.BPF_B, K: protocolAt}, {Code: equals, K: unix.IPPROTO_UDP, Jf: 3},
		{Code: load | unix.BPF_H, K: portAt}, {Code: equals, K: uint32(port), Jf: 1},
		{Code: unix.BPF_RET, K: 1 << 16}, {Code: unix.BPF_RET},
	}
	every := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	if err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}); err == nil {
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: every, Ifindex: index})
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "tap"), nil
}

// note reads an IP packet that has passed the tap's filter.
func (w *wire) note(packet []byte, ipv6 bool, mac string) {
	family, sourceAt, payloadAt := olsrwire.IPv4, 12, 28
	if ipv6 {
		family, sourceAt, payloadAt = olsrwire.IPv6, 8, 48
	}
	if len(packet) < payloadAt {
		return
	}
	end := min(len(packet), payloadAt-8+int(binary.BigEndian.Uint16(packet[payloadAt-4:]))) // a short frame is padded
	var p olsrwire.Packet
	if end < payloadAt || p.Decode(family, packet[payloadAt:end]) != nil {
		return
	}
	from, _ := netip.AddrFromSlice(packet[sourceAt:][:family])
	s := w.senders[from]
	if s == nil {
		if len(w.senders) == maxSenders {
			return
		}
		s = &sender{}
		w.senders[from] = s
	}
	if len(s.macs) < 2 && !slices.Contains(s.macs, mac) {
		s.macs = append(s.macs, mac)
	}
	if slices.ContainsFunc(p.Messages, func(m olsrwire.Message) bool { return m.Type == olsrwire.TypeHello || m.Type == olsrwire.TypeLQHello }) {
		s.hellos++
	}
}
