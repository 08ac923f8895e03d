package arprefresh

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/limit"
)

const ipHeader = 20

var sendersFull = limit.New("arp_senders")

// senders holds the last MAC of each, for one period.
type senders map[sender]mac

func (s senders) note(from sender, hardware mac) {
	if _, known := s[from]; known || !sendersFull.If(len(s) >= maxSenders) {
		s[from] = hardware
	}
}

// packetSocket hears the IP headers of OLSR packets on every device.
type packetSocket struct{ *os.File }

// filter passes the header of a UDP packet to port, unless it is a later
// fragment. Offsets count from the IP header.
func filter(port uint16) []unix.SockFilter {
	return []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: 9}, // protocol
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.IPPROTO_UDP, Jf: 6},
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: 6}, // fragment offset
		{Code: unix.BPF_JMP | unix.BPF_JSET, K: 0x1fff, Jt: 4},
		{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH},      // header length
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 2}, // destination port
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: uint32(port), Jf: 1},
		{Code: unix.BPF_RET, K: ipHeader},
		{Code: unix.BPF_RET},
	}
}

func listen(port uint16) (system, error) {
	// With protocol 0 the socket is deaf until it is bound, behind its filter.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	program := filter(port)
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
		&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	if err == nil {
		ipv4 := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IP))
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: ipv4})
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return packetSocket{os.NewFile(uintptr(fd), "packet socket")}, nil
}

func (s packetSocket) collect(deadline time.Time) (map[sender]mac, error) {
	conn, err := s.SyscallConn()
	if err == nil {
		err = s.SetReadDeadline(deadline)
	}
	heard, header := senders{}, make([]byte, ipHeader)
	for err == nil {
		var (
			n       int
			from    unix.Sockaddr
			recvErr error
		)
		err = conn.Read(func(fd uintptr) bool {
			n, from, recvErr = unix.Recvfrom(int(fd), header, 0)
			return !errors.Is(recvErr, unix.EAGAIN)
		})
		if err == nil {
			err = recvErr
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		if ok && n == ipHeader && int(link.Halen) == len(mac{}) {
			heard.note(sender{link.Ifindex, netip.AddrFrom4([4]byte(header[12:]))}, mac(link.Addr[:]))
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return heard, nil
	}
	return nil, err
}

// store marks entries stale, as olsrd does: usable at once, though only one
// direction is proven. It leaves alone what the admin has pinned.
func (packetSocket) store(heard map[sender]mac) error {
	entries, err := netlink.NeighList(0, netlink.FAMILY_V4)
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil // the next period makes up for it
	}
	if err != nil {
		return err
	}
	for _, e := range entries {
		addr, _ := netip.AddrFromSlice(e.IP)
		from := sender{e.LinkIndex, addr.Unmap()}
		hardware := heard[from]
		current := e.State&(netlink.NUD_REACHABLE|netlink.NUD_STALE) != 0 && string(e.HardwareAddr) == string(hardware[:])
		if current || e.State&(netlink.NUD_PERMANENT|netlink.NUD_NOARP) != 0 {
			delete(heard, from)
		}
	}
	for from, hardware := range heard {
		entry := &netlink.Neigh{LinkIndex: from.device, IP: from.addr.AsSlice(), HardwareAddr: hardware[:], State: netlink.NUD_STALE}
		if setErr := netlink.NeighSet(entry); setErr != nil {
			err = fmt.Errorf("%v: %w", from.addr, setErr)
		}
	}
	return err
}
