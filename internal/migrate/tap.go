package migrate

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

const (
	ipv4Header, ipv6Header, udpHeader = 20, 40, 8
	maxPacket                         = 1 << 16
	tapBuffer                         = 1 << 20
	fragmentBits                      = 0x3fff
	// filterProtocol is where a filter reads the Ethernet type; see Linux's filter.h.
	filterProtocol = 1<<32 - 0x1000
)

// tap sees the OLSR packets of every device, both ways. A UDP socket would take
// unicast packets away from olsrd, and joining a group would send a report.
type tap struct {
	file *os.File
	buf  []byte
}

// datagram is valid until the tap's next read.
type datagram struct {
	device   int
	outgoing bool
	from     netip.Addr
	payload  []byte
}

func openTap(ipv6 bool, port uint16) (*tap, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	kernel.GrowReceiveBuffer(fd, tapBuffer)
	filter := portFilter(ipv6, port)
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	if err = errors.Join(err, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: kernel.NetworkOrder(unix.ETH_P_ALL)})); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("set up the packet socket: %w", err)
	}
	return &tap{os.NewFile(uintptr(fd), "tap"), make([]byte, maxPacket)}, nil
}

// portFilter keeps the traffic that the router forwards out of the tap.
func portFilter(ipv6 bool, port uint16) []unix.SockFilter {
	etherType, protocolAt := uint32(unix.ETH_P_IP), uint32(9)
	headerSize := unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH}
	if ipv6 {
		etherType, protocolAt = unix.ETH_P_IPV6, 6
		headerSize = unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM, K: ipv6Header}
	}
	const equals = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	return []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: filterProtocol},
		{Code: equals, K: etherType, Jf: 6},
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: protocolAt},
		{Code: equals, K: unix.IPPROTO_UDP, Jf: 4},
		headerSize,
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 2},
		{Code: equals, K: uint32(port), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: maxPacket},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
}

// read returns no payload for a packet that is not for this router, or not whole.
func (t *tap) read(until time.Time) (d datagram, err error) {
	raw, err := t.file.SyscallConn()
	if err = errors.Join(err, t.file.SetReadDeadline(until)); err != nil {
		return d, err
	}
	err = raw.Read(func(fd uintptr) bool {
		size, from, err := unix.Recvfrom(int(fd), t.buf, 0)
		if link, ok := from.(*unix.SockaddrLinklayer); ok && err == nil && link.Pkttype != unix.PACKET_OTHERHOST {
			d.device, d.outgoing = link.Ifindex, link.Pkttype == unix.PACKET_OUTGOING
			d.from, d.payload = parseUDP(t.buf[:size])
		}
		return !errors.Is(err, unix.EAGAIN)
	})
	return d, err
}

func parseUDP(ip []byte) (from netip.Addr, payload []byte) {
	var udp []byte
	switch {
	case len(ip) >= ipv4Header && ip[0]>>4 == 4 && binary.BigEndian.Uint16(ip[6:])&fragmentBits == 0:
		from, udp = netip.AddrFrom4([4]byte(ip[12:])), ip[min(int(ip[0]&15)*4, len(ip)):]
	case len(ip) >= ipv6Header && ip[0]>>4 == 6:
		from, udp = netip.AddrFrom16([16]byte(ip[8:])), ip[ipv6Header:]
	}
	if len(udp) < udpHeader {
		return from, nil
	}
	if size := int(binary.BigEndian.Uint16(udp[4:])); size >= udpHeader && size <= len(udp) {
		return from, udp[udpHeader:size]
	}
	return from, nil
}
