package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// batchSize changes go in one write. If all fail, the answers still fit the
	// socket's buffer.
	batchSize = 64
	// readSize holds the largest datagram that the kernel sends.
	readSize = 32 << 10
)

var errDumpInterrupted = errors.New("routes changed while they were read")

// Netlink is the FIB of the running kernel, on one kept socket.
type Netlink struct {
	fd      int
	port    uint32
	family  uint8
	seq     uint32
	out, in []byte
}

// OpenNetlink opens the forwarding table of one address family.
func OpenNetlink(ipv6 bool) (*Netlink, error) {
	fd, port, err := openSocket(0)
	if err != nil {
		return nil, err
	}
	// Short error answers, and dumps without cached routes. Old kernels do without.
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	return &Netlink{fd: fd, port: port, family: family(ipv6), in: make([]byte, readSize)}, nil
}

func family(ipv6 bool) uint8 {
	if ipv6 {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

// openSocket never blocks on reading: the kernel has queued its answer by the
// time that a write returns.
func openSocket(groups uint32) (fd int, port uint32, err error) {
	fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return 0, 0, fmt.Errorf("open netlink socket: %w", err)
	}
	var name unix.Sockaddr
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err == nil {
		name, err = unix.Getsockname(fd)
	}
	if err != nil {
		unix.Close(fd)
		return 0, 0, fmt.Errorf("bind netlink socket: %w", err)
	}
	return fd, name.(*unix.SockaddrNetlink).Pid, nil
}

// Close releases the socket. The routes stay.
func (n *Netlink) Close() error { return unix.Close(n.fd) }

// Write implements FIB.
func (n *Netlink) Write(changes []Change) {
	for batch := range slices.Chunk(changes, batchSize) {
		if err := n.writeBatch(batch); err != nil {
			for i := range batch {
				batch[i].Err = err
			}
		}
	}
}

// writeBatch asks for no acknowledgements, so only failures are answered.
func (n *Netlink) writeBatch(batch []Change) error {
	first := n.seq + 1
	n.out = n.out[:0]
	for _, c := range batch {
		n.out = append(n.out, n.serialize(n.request(c))...)
	}
	if err := SendMessage(n.fd, n.out, nil, nil); err != nil {
		return err
	}
	for overflow := error(nil); ; {
		size, err := Receive(n.fd, n.in, nil)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return overflow
		case errors.Is(err, unix.ENOBUFS):
			overflow = err // until the socket is empty, the kernel drops further answers and does not say so again
		case err != nil:
			return err
		}
		for m := range messages(n.in[:size]) {
			if i := m.seq - first; m.kind == unix.NLMSG_ERROR && i < uint32(len(batch)) {
				batch[i].Err = m.errno()
			}
		}
	}
}

func (n *Netlink) serialize(req *nl.NetlinkRequest) []byte {
	n.seq++
	req.Seq = n.seq
	return req.Serialize()
}

func (n *Netlink) request(c Change) *nl.NetlinkRequest {
	var req *nl.NetlinkRequest
	switch c.Op {
	case OpAdd:
		req = nl.NewNetlinkRequest(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	case OpReplace:
		req = nl.NewNetlinkRequest(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE)
	case OpDelete:
		req = nl.NewNetlinkRequest(unix.RTM_DELROUTE, 0)
	}
	r := c.Route
	msg := &nl.RtMsg{RtMsg: unix.RtMsg{
		Family: n.family, Dst_len: uint8(r.Dst.Bits()), Protocol: r.Protocol,
		Scope: unix.RT_SCOPE_UNIVERSE, Type: unix.RTN_UNICAST,
	}}
	if r.OnLink {
		msg.Flags = unix.RTNH_F_ONLINK
	}
	req.AddData(msg)
	req.AddData(nl.NewRtAttr(unix.RTA_DST, r.Dst.Addr().AsSlice()))
	req.AddData(nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(r.Table)))
	req.AddData(nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(r.Metric)))
	req.AddData(nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(r.Device))))
	if r.Gateway.IsValid() {
		req.AddData(nl.NewRtAttr(unix.RTA_GATEWAY, r.Gateway.AsSlice()))
	}
	if r.Source.IsValid() {
		req.AddData(nl.NewRtAttr(unix.RTA_PREFSRC, r.Source.AsSlice()))
	}
	return req
}

// Dump implements FIB. It streams the routes through one buffer, since a
// gateway may hold a full Internet table beside the mesh's.
func (n *Netlink) Dump(visit func(Route)) error {
	req := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	req.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: n.family}})
	if _, err := unix.Write(n.fd, n.serialize(req)); err != nil {
		return err
	}
	var interrupted error
	for {
		size, err := unix.Read(n.fd, n.in)
		if err != nil {
			return err
		}
		for m := range messages(n.in[:size]) {
			if m.seq != n.seq {
				continue
			}
			if m.flags&unix.NLM_F_DUMP_INTR != 0 {
				interrupted = errDumpInterrupted
			}
			if m.kind == unix.NLMSG_DONE || m.kind == unix.NLMSG_ERROR {
				return errors.Join(m.errno(), interrupted)
			}
			if !forSomePackets(m.body) {
				parseRoute(m.body, n.family, visit)
			}
		}
	}
}

// forSomePackets reports whether a route is for one source or TOS, and so shares no slot with ours.
func forSomePackets(route []byte) bool {
	if len(route) < unix.SizeofRtMsg {
		return false
	}
	msg := nl.DeserializeRtMsg(route)
	return msg.Src_len != 0 || msg.Tos != 0
}

// parseRoute calls visit once for each next hop, because IPv6 merges a route
// that someone appends to ours into one with several.
func parseRoute(body []byte, family uint8, visit func(Route)) {
	if len(body) < unix.SizeofRtMsg {
		return
	}
	msg := nl.DeserializeRtMsg(body)
	if msg.Family != family || msg.Flags&unix.RTM_F_CLONED != 0 {
		return
	}
	r := Route{slot: slot{Table: uint32(msg.Table)}, Protocol: msg.Protocol, OnLink: msg.Flags&unix.RTNH_F_ONLINK != 0}
	dst := netip.IPv4Unspecified()
	if family == unix.AF_INET6 {
		dst = netip.IPv6Unspecified()
	}
	var nextHops []byte
	for kind, value := range Attributes(body[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			dst, _ = netip.AddrFromSlice(value)
		case unix.RTA_MULTIPATH:
			nextHops = value
		default:
			r.setAttribute(kind, value)
		}
	}
	r.Dst = netip.PrefixFrom(dst, int(msg.Dst_len))
	if nextHops == nil || family == unix.AF_INET {
		visit(r)
		return
	}
	for hop := range records(nextHops, unix.SizeofRtNexthop, length16) {
		r.OnLink, r.Device = hop[2]&unix.RTNH_F_ONLINK != 0, length32(hop[4:])
		for kind, value := range Attributes(hop[unix.SizeofRtNexthop:]) {
			r.setAttribute(kind, value)
		}
		visit(r)
	}
}

func (r *Route) setAttribute(kind uint16, value []byte) {
	if len(value) < 4 {
		return
	}
	switch kind {
	case unix.RTA_GATEWAY:
		r.Gateway, _ = netip.AddrFromSlice(value)
	case unix.RTA_PREFSRC:
		r.Source, _ = netip.AddrFromSlice(value)
	case unix.RTA_TABLE:
		r.Table = native.Uint32(value)
	case unix.RTA_PRIORITY:
		r.Metric = native.Uint32(value)
	case unix.RTA_OIF:
		r.Device = int(native.Uint32(value))
	}
}
