package lab

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	ethernetHeader = 14
	udpHeader      = 8
	// maxCapture bounds the memory of a capture that is left running under bulk traffic.
	maxCapture = 256 << 20
)

// Packet is one captured frame.
type Packet struct {
	Time time.Time
	Out  bool // sent by the node, not received
	// Frame is an Ethernet frame. On a link with no MAC its addresses are zero.
	Frame []byte
}

// Datagram is the UDP content of a Packet.
type Datagram struct {
	Src, Dst netip.AddrPort
	Payload  []byte
}

// EtherType returns the frame's protocol, such as unix.ETH_P_ARP.
func (p Packet) EtherType() uint16 { return binary.BigEndian.Uint16(p.Frame[12:]) }

// UDP returns the datagram in the frame, if it holds a whole one.
func (p Packet) UDP() (Datagram, bool) {
	ip := p.Frame[ethernetHeader:]
	var src, dst netip.Addr
	var udp []byte
	switch {
	case p.EtherType() == unix.ETH_P_IP && len(ip) >= 20 && ip[9] == unix.IPPROTO_UDP && binary.BigEndian.Uint16(ip[6:])&0x3fff == 0:
		src, dst, udp = addrOf(ip[12:16]), addrOf(ip[16:20]), ip[min(int(ip[0]&15)*4, len(ip)):]
	case p.EtherType() == unix.ETH_P_IPV6 && len(ip) >= 40 && ip[6] == unix.IPPROTO_UDP:
		src, dst, udp = addrOf(ip[8:24]), addrOf(ip[24:40]), ip[40:]
	}
	if len(udp) < udpHeader {
		return Datagram{}, false
	}
	size := int(binary.BigEndian.Uint16(udp[4:]))
	if size < udpHeader || size > len(udp) {
		return Datagram{}, false
	}
	return Datagram{
		Src:     netip.AddrPortFrom(src, binary.BigEndian.Uint16(udp)),
		Dst:     netip.AddrPortFrom(dst, binary.BigEndian.Uint16(udp[2:])),
		Payload: udp[udpHeader:size],
	}, true
}

// Capture records the frames on one interface, both ways.
type Capture struct {
	file *os.File
	done chan struct{}

	mu      sync.Mutex
	packets []Packet
}

// Capture starts to record an interface. It keeps the first 256 MiB.
func (n *Node) Capture(iface string) (*Capture, error) {
	link, err := n.Netlink.LinkByName(iface)
	if err != nil {
		return nil, fmt.Errorf("%s:%s: %w", n.Name, iface, err)
	}
	c := &Capture{done: make(chan struct{})}
	err = n.ns.onKeeper(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		c.file = os.NewFile(uintptr(fd), "capture")
		n.lab.closeLater(c.file)
		// Refused in a user namespace, where the default has to do.
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20)
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL), Ifindex: link.Attrs().Index})
	})
	if err != nil {
		return nil, fmt.Errorf("capturing on %s:%s: %w", n.Name, iface, err)
	}
	raw, err := c.file.SyscallConn()
	if err != nil {
		return nil, err
	}
	go c.record(raw)
	return c, nil
}

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v))
}

func (c *Capture) record(raw syscall.RawConn) {
	defer close(c.done)
	buffer, total := make([]byte, 1<<16), 0
	for total < maxCapture {
		var size int
		var from unix.Sockaddr
		var err error
		receive := func(fd uintptr) bool {
			size, from, err = unix.Recvfrom(int(fd), buffer, 0)
			return err != unix.EAGAIN
		}
		if raw.Read(receive) != nil {
			// After Stop, what had arrived before it still counts.
			queued := false
			if raw.Control(func(fd uintptr) { queued = receive(fd) }) != nil || !queued {
				return
			}
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			continue // the interface went down, and may come back
		}
		var frame []byte
		if link.Hatype == unix.ARPHRD_NONE {
			frame = binary.NativeEndian.AppendUint16(make([]byte, 12), link.Protocol)
		}
		frame = append(frame, buffer[:size]...)
		total += len(frame)
		c.mu.Lock()
		c.packets = append(c.packets, Packet{Time: time.Now(), Out: link.Pkttype == unix.PACKET_OUTGOING, Frame: frame})
		c.mu.Unlock()
	}
}

// Packets returns what has been recorded so far.
func (c *Capture) Packets() []Packet {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.packets)
}

// Stop ends the capture and returns it.
func (c *Capture) Stop() []Packet {
	_ = c.file.SetReadDeadline(time.Now()) // it fails if the lab has closed the file, which ends the capture too
	<-c.done
	c.file.Close()
	return c.Packets()
}

// WritePcap saves packets as a file for tshark.
func WritePcap(path string, packets []Packet) error {
	const magic, version, snapLength, ethernet = 0xa1b2c3d4, 4<<16 | 2, 1 << 18, 1
	var file []byte
	put := func(words ...uint32) {
		for _, word := range words {
			file = binary.LittleEndian.AppendUint32(file, word)
		}
	}
	put(magic, version, 0, 0, snapLength, ethernet)
	for _, p := range packets {
		put(uint32(p.Time.Unix()), uint32(p.Time.Nanosecond()/1000), uint32(len(p.Frame)), uint32(len(p.Frame)))
		file = append(file, p.Frame...)
	}
	return os.WriteFile(path, file, 0o644)
}
