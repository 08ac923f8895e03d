package probe

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/inet"
)

const (
	ethernetHeader = 14
	ipv4Header     = 20
	ipv6Header     = 40
	snapLength     = 128 // holds any probe, and all that is read of any frame

	arpRequest, arpReply                 = 1, 2
	echoRequest4, echoReply4             = 8, 0
	echoRequest6, echoReply6             = 128, 129
	neighborSolicitation, neighborAdvert = 135, 136

	// EchoID marks our pings. Their sequence field holds the device's index.
	EchoID = 0x6f6c
)

var be = binary.BigEndian

func (d Device) trafficType() uint16 {
	if d.Addr.Is6() {
		return unix.ETH_P_IPV6
	}
	return unix.ETH_P_IP
}

func (d Device) probeType() uint16 {
	if d.Addr.Is4() && d.ethernet() {
		return unix.ETH_P_ARP
	}
	return d.trafficType()
}

// appendProbe builds a probe for the neighbour at mac, or for everyone if mac is zero.
func (d Device) appendProbe(b []byte, to netip.Addr, mac MAC) []byte {
	switch {
	case !d.ethernet():
		return d.appendEcho(b, to)
	case to.Is4():
		return d.appendARP(b, to, mac)
	}
	return d.appendSolicitation(b, to, mac)
}

func (d Device) appendEthernet(b []byte, to MAC) []byte {
	return be.AppendUint16(append(append(b, to[:]...), d.MAC[:]...), d.probeType())
}

// appendARP follows RFC 826.
func (d Device) appendARP(b []byte, to netip.Addr, mac MAC) []byte {
	if mac == (MAC{}) {
		mac = MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	}
	b = append(d.appendEthernet(b, mac), 0, unix.ARPHRD_ETHER, 0x08, 0x00, 6, 4, 0, arpRequest)
	b = append(append(b, d.MAC[:]...), d.Addr.AsSlice()...)
	return append(append(b, make([]byte, len(mac))...), to.AsSlice()...)
}

// appendSolicitation follows RFC 4861 section 4.3.
func (d Device) appendSolicitation(b []byte, target netip.Addr, mac MAC) []byte {
	to, t := target, target.As16()
	if mac == (MAC{}) {
		to = netip.AddrFrom16([16]byte{0: 0xff, 1: 2, 11: 1, 12: 0xff, 13: t[13], 14: t[14], 15: t[15]})
		mac = MAC{0x33, 0x33, 0xff, t[13], t[14], t[15]}
	}
	const sourceAddressOption = 1
	message := append([]byte{neighborSolicitation, 7: 0}, t[:]...)
	message = append(append(message, sourceAddressOption, 1), d.MAC[:]...)
	return d.appendICMP(d.appendEthernet(b, mac), to, message)
}

func (d Device) appendEcho(b []byte, to netip.Addr) []byte {
	message := []byte{echoRequest4, 0, 0, 0}
	if to.Is6() {
		message[0] = echoRequest6
	}
	return d.appendICMP(b, to, be.AppendUint32(message, d.echoMark()))
}

func (d Device) echoMark() uint32 { return EchoID<<16 | uint32(uint16(d.Index)) }

// appendICMP puts an IP header before message, and fills in the checksums.
func (d Device) appendICMP(b []byte, to netip.Addr, message []byte) []byte {
	const networkControl, hopLimit = 0xc0, 255
	addrs := append(d.Addr.AsSlice(), to.AsSlice()...)
	if to.Is6() {
		b = append(b, 0x60|networkControl>>4, 0, 0, 0, 0, byte(len(message)), unix.IPPROTO_ICMPV6, hopLimit)
		be.PutUint16(message[2:], inet.Checksum(addrs, []byte{0, byte(len(message)), 0, unix.IPPROTO_ICMPV6}, message))
		return append(append(b, addrs...), message...)
	}
	header := []byte{0x45, networkControl, 0, byte(ipv4Header + len(message)), 0, 0, 0x40, 0, hopLimit, unix.IPPROTO_ICMP, 0, 0}
	be.PutUint16(header[10:], inet.Checksum(header, addrs))
	be.PutUint16(message[2:], inet.Checksum(message))
	return append(append(append(b, header...), addrs...), message...)
}

// parseAnswer reads an ARP reply or a neighbour advertisement.
func parseAnswer(frame []byte) (addr netip.Addr, mac MAC, ok bool) {
	if len(frame) < ethernetHeader {
		return addr, mac, false
	}
	body := frame[ethernetHeader:]
	switch kind := be.Uint16(frame[12:]); {
	case kind == unix.ETH_P_ARP && len(body) >= 18 && be.Uint16(body[6:]) == arpReply:
		return netip.AddrFrom4([4]byte(body[14:])), MAC(body[8:]), true
	case kind == unix.ETH_P_IPV6 && len(body) >= ipv6Header+24 && body[ipv6Header] == neighborAdvert:
		return netip.AddrFrom16([16]byte(body[ipv6Header+8:])), MAC(frame[6:]), true
	}
	return addr, mac, false
}
