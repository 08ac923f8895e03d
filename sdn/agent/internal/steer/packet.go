package steer

import (
	"encoding/binary"
	"net/netip"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	ethernetLen = 14
	ipv4Len     = 20
	tcpLen      = 20
)

var be = binary.BigEndian

// Header is what the agent reads of an IPv4 packet.
type Header struct {
	From rule.MAC
	Key  api.FlowKey
	// Running marks a packet from the middle of a TCP connection, which has a
	// gateway already.
	Running bool
}

// ParseHeader reads an Ethernet frame. It fails for one that is not IPv4, is
// cut short, or belongs to a VLAN.
func ParseHeader(frame []byte) (h Header, ok bool) {
	if len(frame) < ethernetLen+ipv4Len || be.Uint16(frame[12:]) != rule.EtherIPv4 {
		return h, false
	}
	ip := frame[ethernetLen:]
	length := int(ip[0]&0x0f) * 4
	if ip[0]>>4 != 4 || length < ipv4Len || length > len(ip) {
		return h, false
	}
	h.From = rule.MAC(frame[6:])
	h.Key = api.FlowKey{Src: netip.AddrFrom4([4]byte(ip[12:])), Dst: netip.AddrFrom4([4]byte(ip[16:]))}
	const moreOrOffset = 0x3fff
	if ip[9] != rule.ProtoTCP || be.Uint16(ip[6:])&moreOrOffset != 0 {
		return h, true
	}
	tcp := ip[length:]
	if len(tcp) < tcpLen {
		return h, false
	}
	const syn, ack = 0x02, 0x10
	h.Key.Proto, h.Key.SrcPort, h.Key.DstPort = rule.ProtoTCP, be.Uint16(tcp), be.Uint16(tcp[2:])
	h.Running = tcp[13]&(syn|ack) != syn
	return h, true
}
