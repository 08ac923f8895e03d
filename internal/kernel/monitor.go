package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// monitorBuffer takes a burst of some thousand events.
const monitorBuffer = 1 << 20

// Event says that someone else changed something. One field is set, except for
// a device, which has its index and, unless only an address changed, its name.
//
// When a device goes down or loses an address, its IPv4 routes go just after the
// event and have none of their own. Links waits for that, and a dump of the
// routes does not, so call Links first.
type Event struct {
	Route  Route
	Device int
	Name   string
	Rule   bool
	// Lost means that changes went unreported, so anything may have changed.
	Lost bool
}

// Monitor reports changes to devices, and to one family's addresses, routes and rules.
type Monitor struct {
	file   *os.File
	family uint8
}

// OpenMonitor subscribes to changes.
func OpenMonitor(ipv6 bool) (*Monitor, error) { return subscribe(family(ipv6), 0) }

// Monitor subscribes to changes. The kernel filters out the ones made through n.
func (n *Netlink) Monitor() (*Monitor, error) { return subscribe(n.family, n.port) }

// subscribe leaves out the changes of the socket at port, unless that is zero.
func subscribe(family uint8, port uint32) (*Monitor, error) {
	groups := uint32(unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV4_RULE)
	if family == unix.AF_INET6 {
		groups = unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV6_ROUTE | 1<<(unix.RTNLGRP_IPV6_RULE-1)
	}
	fd, _, err := openSocket(groups | unix.RTMGRP_LINK | 1<<(unix.RTNLGRP_NEXTHOP-1))
	if err != nil {
		return nil, err
	}
	GrowReceiveBuffer(fd, monitorBuffer)
	if port != 0 {
		if err := ignoreSender(fd, port); err != nil {
			unix.Close(fd)
			return nil, fmt.Errorf("filter netlink events: %w", err)
		}
	}
	return &Monitor{file: os.NewFile(uintptr(fd), "netlink"), family: family}, nil
}

// GrowReceiveBuffer asks for size bytes, and settles for the system's limit
// where it may not pass it, as in a user namespace.
func GrowReceiveBuffer(fd, size int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
	}
}

func ignoreSender(fd int, port uint32) error {
	const portOffset = 12 // in the message header
	// A filter loads words as big-endian, and netlink writes them in the host's order.
	loaded := binary.BigEndian.Uint32(native.AppendUint32(nil, port))
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: portOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: loaded, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		{Code: unix.BPF_RET | unix.BPF_K, K: ^uint32(0)},
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
		&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}

// Run calls report for each event until Close. The subscription outlives an overflow.
func (m *Monitor) Run(report func(Event)) {
	buf := make([]byte, readSize)
	for {
		size, err := m.file.Read(buf)
		if errors.Is(err, os.ErrClosed) {
			return
		} else if err != nil {
			m.drain(buf)
			report(Event{Lost: true})
			continue
		}
		for msg := range messages(buf[:size]) {
			m.parse(msg, report)
		}
	}
}

// drain ends an overflow. Until the socket is empty, the kernel drops further
// events and does not say so again.
func (m *Monitor) drain(buf []byte) {
	raw, err := m.file.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) { // if it is closed, the next read says so
		for err == nil || errors.Is(err, unix.ENOBUFS) {
			_, err = unix.Read(int(fd), buf)
		}
	})
}

func (m *Monitor) parse(msg message, report func(Event)) {
	const indexOffset = 4 // in ifinfomsg and ifaddrmsg alike
	switch msg.kind {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		parseRoute(msg.body, m.family, func(r Route) { report(Event{Route: r}) })
	case unix.RTM_DELNEXTHOP: // the IPv4 routes that use it go unannounced
		report(Event{Lost: true})
	case unix.RTM_NEWRULE, unix.RTM_DELRULE:
		report(Event{Rule: true})
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		if len(msg.body) >= unix.SizeofIfAddrmsg {
			report(Event{Device: length32(msg.body[indexOffset:])})
		}
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		if len(msg.body) < unix.SizeofIfInfomsg {
			return
		}
		ev := Event{Device: length32(msg.body[indexOffset:])}
		for kind, value := range Attributes(msg.body[unix.SizeofIfInfomsg:]) {
			switch kind {
			case unix.IFLA_IFNAME:
				ev.Name = unix.ByteSliceToString(value)
			case unix.IFLA_WIRELESS:
				return // a scan result or a station, of which radios report many
			}
		}
		report(ev)
	}
}

// Close ends Run.
func (m *Monitor) Close() error { return m.file.Close() }
