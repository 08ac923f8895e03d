package kernel

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The calls in this file are made many times a second, on descriptors that do
// not block. They bypass Go's scheduler: an ordinary system call wakes its
// monitor thread, which costs an idle process more than the call does.

// SocketAddress is an IP address and port as the kernel has it.
type SocketAddress struct {
	raw  unix.RawSockaddrAny
	size uint32
}

// AddressOf returns a UDP address. zone is the device of an IPv6 one.
func AddressOf(a netip.AddrPort, zone int) (s SocketAddress) {
	port := NetworkOrder(a.Port())
	if a.Addr().Is4() {
		*(*unix.RawSockaddrInet4)(s.pointer()) = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: port, Addr: a.Addr().As4()}
		s.size = unix.SizeofSockaddrInet4
		return s
	}
	*(*unix.RawSockaddrInet6)(s.pointer()) = unix.RawSockaddrInet6{
		Family: unix.AF_INET6, Port: port, Addr: a.Addr().As16(), Scope_id: uint32(zone),
	}
	s.size = unix.SizeofSockaddrInet6
	return s
}

// NetworkOrder returns v as the kernel wants a port or an Ethernet type.
func NetworkOrder(v uint16) uint16 { return native.Uint16(binary.BigEndian.AppendUint16(nil, v)) }

func (s *SocketAddress) pointer() unsafe.Pointer { return unsafe.Pointer(&s.raw) }

// Addr returns the IP address, if it is one.
func (s *SocketAddress) Addr() netip.Addr {
	switch s.raw.Addr.Family {
	case unix.AF_INET:
		return netip.AddrFrom4((*unix.RawSockaddrInet4)(s.pointer()).Addr)
	case unix.AF_INET6:
		return netip.AddrFrom16((*unix.RawSockaddrInet6)(s.pointer()).Addr)
	}
	return netip.Addr{}
}

// Receive reads one datagram. from may be nil.
func Receive(fd int, buf []byte, from *SocketAddress) (int, error) {
	if from != nil {
		from.size = unix.SizeofSockaddrAny
	}
	return transfer(unix.SYS_RECVMSG, fd, buf, nil, from)
}

// SendMessage sends one datagram. control and to may be nil.
func SendMessage(fd int, data, control []byte, to *SocketAddress) error {
	_, err := transfer(unix.SYS_SENDMSG, fd, data, control, to)
	return err
}

func transfer(call uintptr, fd int, data, control []byte, peer *SocketAddress) (int, error) {
	vector := unix.Iovec{Base: unsafe.SliceData(data)}
	vector.SetLen(len(data))
	header := unix.Msghdr{Iov: &vector, Iovlen: 1, Control: unsafe.SliceData(control)}
	header.SetControllen(len(control))
	if peer != nil {
		header.Name, header.Namelen = (*byte)(peer.pointer()), peer.size
	}
	return result(unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(&header)), 0))
}

// Poll fills events with what is ready in an epoll set, and does not wait.
func Poll(fd int, events []unix.EpollEvent) int {
	count, _ := result(unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(fd),
		uintptr(unsafe.Pointer(unsafe.SliceData(events))), uintptr(len(events)), 0, 0, 0))
	return count
}

// SetTimer makes a timerfd readable after d, and not before.
func SetTimer(fd int, d time.Duration) {
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(d, 1)))}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(fd), 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0)
}

func result(value, _ uintptr, errno unix.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(value), nil
}
