package inet

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// TCP's flags.
const (
	SYN = 0x02
	RST = 0x04
	ACK = 0x10
)

// Segment returns an IP packet with an empty TCP segment. The addresses are of one family.
func Segment(from, to netip.AddrPort, seq uint32, flags byte) []byte {
	const ttl, dontFragment, protoTCP, ipv4Len, tcpLen = 64, 0x40, 6, 20, 20
	be, tcp := binary.BigEndian, make([]byte, tcpLen)
	addrs := slices.Concat(from.Addr().AsSlice(), to.Addr().AsSlice())
	be.PutUint16(tcp, from.Port())
	be.PutUint16(tcp[2:], to.Port())
	be.PutUint32(tcp[4:], seq)
	tcp[12], tcp[13] = tcpLen/4<<4, flags
	be.PutUint16(tcp[16:], Checksum(addrs, []byte{0, protoTCP, 0, tcpLen}, tcp))
	if from.Addr().Is6() {
		return slices.Concat([]byte{0x60, 0, 0, 0, 0, tcpLen, protoTCP, ttl}, addrs, tcp)
	}
	ip := append([]byte{0x45, 0, 0, ipv4Len + tcpLen, 0, 0, dontFragment, 0, ttl, protoTCP, 0, 0}, addrs...)
	be.PutUint16(ip[10:], Checksum(ip))
	return append(ip, tcp...)
}

// Nudge returns a packet as from a connection's server, to which its client
// answers with an ACK (RFC 5961, section 4.2). A reset needs that ACK's number,
// and a client that is downloading would otherwise never speak. Unlike a bare
// SYN, a SYN-ACK passes Linux's connection tracking.
func Nudge(server, client netip.AddrPort) []byte { return Segment(server, client, 0, SYN|ACK) }
