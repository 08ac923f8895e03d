package node

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

const (
	// receiveBuffer rides out a large mesh's TCs while the CPU is busy elsewhere.
	receiveBuffer  = 1 << 20
	precedenceMask = 0xe0 // of the TOS byte
)

// endpoint is all that a socket is opened with.
type endpoint struct {
	Interface string
	device    string
	index     int
	local     netip.Addr
	dst       netip.AddrPort
	tos       uint8
}

// socket sends and receives on one device. It is bound to no address, since
// broadcasts would not reach it; each packet names its source instead.
type socket struct {
	endpoint
	fd       int
	to       kernel.SocketAddress
	source   []byte // control message
	failures failures
	drops    uint32 // by the kernel, as last counted
}

func openSocket(e endpoint) (*socket, error) {
	s := &socket{endpoint: e}
	domain, prepare := unix.AF_INET, s.prepare4
	if e.local.Is6() {
		domain, prepare = unix.AF_INET6, s.prepare6
	}
	var err error
	if s.fd, err = unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
		return nil, fmt.Errorf("open UDP socket: %w", err)
	}
	kernel.GrowReceiveBuffer(s.fd, receiveBuffer)
	if err = errors.Join(s.set(unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), unix.BindToDevice(s.fd, e.device)); err == nil {
		err = errors.Join(s.joinGroup(), prepare())
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("bind UDP port %d: %w", e.dst.Port(), err)
	}
	// After IP_TOS, which sets a priority of its own. A user namespace may refuse it.
	_ = s.set(unix.SOL_SOCKET, unix.SO_PRIORITY, int(e.tos&precedenceMask))
	return s, nil
}

func (s *socket) set(level, option, value int) error {
	return unix.SetsockoptInt(s.fd, level, option, value)
}

func (s *socket) prepare4() error {
	s.to = kernel.AddressOf(s.dst, 0)
	// No index: the socket is bound to the device, and qemu-user would not swap its bytes.
	s.source = unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: s.local.As4()})
	return errors.Join(
		s.set(unix.SOL_SOCKET, unix.SO_BROADCAST, 1),
		s.set(unix.IPPROTO_IP, unix.IP_TOS, int(s.tos)),
		unix.Bind(s.fd, &unix.SockaddrInet4{Port: int(s.dst.Port())}))
}

func (s *socket) prepare6() error {
	s.to = kernel.AddressOf(s.dst, s.index)
	s.source = unix.PktInfo6(&unix.Inet6Pktinfo{Addr: s.local.As16()})
	return errors.Join(
		s.set(unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1),
		s.set(unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int(s.tos)),
		unix.Bind(s.fd, &unix.SockaddrInet6{Port: int(s.dst.Port())}))
}

// joinGroup has the device take in what is sent to dst, if that is a multicast address.
func (s *socket) joinGroup() error {
	switch group := s.dst.Addr(); {
	case !group.IsMulticast():
		return nil
	case group.Is4():
		return unix.SetsockoptIPMreqn(s.fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP,
			&unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(s.index)})
	default:
		return unix.SetsockoptIPv6Mreq(s.fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP,
			&unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(s.index)})
	}
}

func (s *socket) send(packet []byte) error { return kernel.SendMessage(s.fd, packet, s.source, &s.to) }

func (s *socket) close() { unix.Close(s.fd) }
