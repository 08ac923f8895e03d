package steer

import (
	"encoding/binary"
	"net/netip"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	ethernetLen = 14
	ipv4Len     = 20
	ipv6Len     = 40
	tcpLen      = 20
)

var be = binary.BigEndian

// Header is what the agent reads of an IP packet.
type Header struct {
	From rule.MAC
	Key  api.FlowKey
	// Running marks a packet from the middle of a TCP connection, which has a
	// gateway already.
	Running bool
}

// ParseHeader reads an Ethernet frame. It fails for one that is not IP, is cut
// short, or belongs to a VLAN.
func ParseHeader(frame []byte) (h Header, ok bool) {
	if len(frame) < ethernetLen {
		return h, false
	}
	var tcp []byte
	switch be.Uint16(frame[12:]) {
	case rule.EtherIPv4:
		h.Key, tcp, ok = parseIPv4(frame[ethernetLen:])
	case rule.EtherIPv6:
		h.Key, tcp, ok = parseIPv6(frame[ethernetLen:])
	}
	if h.From = rule.MAC(frame[6:]); tcp == nil {
		return h, ok
	}
	if len(tcp) < tcpLen {
		return h, false
	}
	h.Key.Proto, h.Key.SrcPort, h.Key.DstPort = rule.ProtoTCP, be.Uint16(tcp), be.Uint16(tcp[2:])
	h.Running = tcp[13]&(inet.SYN|inet.ACK) != inet.SYN
	return h, true
}

// parseIPv4 returns a packet's addresses, and its TCP segment if it holds a whole one.
func parseIPv4(ip []byte) (key api.FlowKey, tcp []byte, ok bool) {
	if len(ip) < ipv4Len {
		return key, nil, false
	}
	length := int(ip[0]&0x0f) * 4
	if ip[0]>>4 != 4 || length < ipv4Len || length > len(ip) {
		return key, nil, false
	}
	const moreOrOffset = 0x3fff
	if ip[9] == rule.ProtoTCP && be.Uint16(ip[6:])&moreOrOffset == 0 {
		tcp = ip[length:]
	}
	return api.FlowKey{Src: netip.AddrFrom4([4]byte(ip[12:])), Dst: netip.AddrFrom4([4]byte(ip[16:]))}, tcp, true
}

// parseIPv6 is parseIPv4 for IPv6. It skips the extension headers that the switch skips.
func parseIPv6(ip []byte) (key api.FlowKey, tcp []byte, ok bool) {
	if len(ip) < ipv6Len || ip[0]>>4 != 6 {
		return key, nil, false
	}
	key = api.FlowKey{Src: netip.AddrFrom16([16]byte(ip[8:])), Dst: netip.AddrFrom16([16]byte(ip[24:]))}
	const hopByHop, routing, fragment, authentication, destination = 0, 43, 44, 51, 60
	const unit, moreOrOffset = 8, 0xfff9
	next, rest := ip[6], ip[ipv6Len:]
	for next != rule.ProtoTCP {
		length := unit
		switch {
		case len(rest) < unit:
			return key, nil, true
		case next == hopByHop || next == routing || next == destination:
			length += unit * int(rest[1])
		case next == authentication:
			length += 4 * int(rest[1])
		case next != fragment || be.Uint16(rest[2:])&moreOrOffset != 0:
			return key, nil, true
		}
		next, rest = rest[0], rest[min(length, len(rest)):]
	}
	return key, rest, true
}
