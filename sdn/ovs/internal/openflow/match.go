package openflow

import (
	"net"
	"net/netip"

	"github.com/olsdn/olsdn/internal/rule"
)

// field is the class and field number of an OXM header (section 7.2.2.2). Its
// lowest bit says that a mask follows the value.
type field uint32

const (
	masked field = 1

	basic     field = 0x8000 << 8
	inPort          = basic | 0<<1
	ethDst          = basic | 3<<1
	ethSrc          = basic | 4<<1
	ethType         = basic | 5<<1
	vlanID          = basic | 6<<1
	ipProto         = basic | 10<<1
	ipSrc           = basic | 11<<1
	ipDst           = basic | 12<<1
	tcpSrc          = basic | 13<<1
	tcpDst          = basic | 14<<1
	udpSrc          = basic | 15<<1
	udpDst          = basic | 16<<1
	ipv6Src         = basic | 26<<1
	ipv6Dst         = basic | 27<<1
	nxmInPort field = 0 // sixteen bits wide, and writable

	nicira field = 0x0001 << 8
	reg0         = nicira | 0<<1
	ipFrag       = nicira | 26<<1
	ipTTL        = nicira | 29<<1
)

var groupBit = rule.MAC{1}

// anyVLAN is a value and its mask: only the bit that says a tag is present.
const anyVLAN = "\x10\x00\x10\x00"

func register(r rule.Register) field { return reg0 + field(r)<<1 }

func appendField(b []byte, f field, value ...byte) []byte {
	return append(be.AppendUint32(b, uint32(f)<<8|uint32(len(value))), value...)
}

// appendNumber appends a field of size bytes, if it is set.
func appendNumber(b []byte, f field, size int, v rule.Value) []byte {
	if !v.Set {
		return b
	}
	return appendField(b, f, be.AppendUint32(nil, v.N)[4-size:]...)
}

func unlessZero(n uint32) rule.Value { return rule.Value{N: n, Set: n != 0} }

func appendPrefix(b []byte, f field, p netip.Prefix) []byte {
	switch {
	case !p.IsValid():
		return b
	case p.IsSingleIP():
		return appendField(b, f, p.Addr().AsSlice()...)
	}
	return appendField(b, f|masked, append(p.Addr().AsSlice(), net.CIDRMask(p.Bits(), p.Addr().BitLen())...)...)
}

func appendMatch(b []byte, m rule.Match) []byte {
	start := len(b)
	b = append(b, 0, 1, 0, 0) // OXM, and room for the length
	b = appendNumber(b, inPort, 4, unlessZero(uint32(m.InPort)))
	if m.EthSrc != (rule.MAC{}) {
		b = appendField(b, ethSrc, m.EthSrc[:]...)
	}
	if m.EthDst != (rule.MAC{}) {
		b = appendField(b, ethDst, m.EthDst[:]...)
	} else if m.Multicast {
		b = appendField(b, ethDst|masked, append(groupBit[:], groupBit[:]...)...)
	}
	if m.Tagged {
		b = appendField(b, vlanID|masked, []byte(anyVLAN)...)
	}
	b = appendNumber(b, ethType, 2, unlessZero(uint32(m.EthType)))
	from, to := ipSrc, ipDst
	if m.EthType == rule.EtherIPv6 {
		from, to = ipv6Src, ipv6Dst
	}
	b = appendPrefix(appendPrefix(b, from, m.Src), to, m.Dst)
	b = appendNumber(b, ipProto, 1, unlessZero(uint32(m.Proto)))
	b = appendNumber(b, ipTTL, 1, m.TTL)
	if m.Whole {
		b = appendField(b, ipFrag|masked, 0, 1)
	}
	src, dst := tcpSrc, tcpDst
	if m.Proto == rule.ProtoUDP {
		src, dst = udpSrc, udpDst
	}
	b = appendNumber(appendNumber(b, src, 2, m.SrcPort), dst, 2, m.DstPort)
	for r, v := range m.Regs {
		b = appendNumber(b, register(rule.Register(r)), 4, v)
	}
	be.PutUint16(b[start+2:], uint16(len(b)-start))
	return pad(b, start)
}

// parseMatch reads the match that b starts with, and returns its padded size.
// It is foreign if it has a field that a rule.Match cannot hold.
func parseMatch(b []byte) (m rule.Match, foreign bool, size int, err error) {
	if len(b) < 4 {
		return m, false, 0, errMalformed
	}
	length := int(be.Uint16(b[2:]))
	size = (length + 7) &^ 7
	if length < 4 || size > len(b) {
		return m, false, 0, errMalformed
	}
	for list := b[4:length]; len(list) > 0; {
		if len(list) < 4 || len(list) < 4+int(list[3]) {
			return m, false, 0, errMalformed
		}
		value := list[4 : 4+int(list[3])]
		if !setField(&m, field(be.Uint32(list)>>8), value) {
			foreign = true
		}
		list = list[4+len(value):]
	}
	return m, foreign, size, nil
}

// setField reports whether m can hold the field. It cannot hold a zero that stands for "any".
func setField(m *rule.Match, f field, value []byte) bool {
	switch {
	case f == ethSrc && len(value) == 6:
		m.EthSrc = rule.MAC(value)
		return m.EthSrc != rule.MAC{}
	case f == ethDst && len(value) == 6:
		m.EthDst = rule.MAC(value)
		return m.EthDst != rule.MAC{}
	case f == ethDst|masked && len(value) == 12:
		m.Multicast = true
		return rule.MAC(value[:6]) == groupBit && rule.MAC(value[6:]) == groupBit
	case f == vlanID|masked:
		m.Tagged = true
		return string(value) == anyVLAN
	case f&^masked == ipSrc, f&^masked == ipv6Src:
		m.Src = parsePrefix(f, value)
		return m.Src.IsValid()
	case f&^masked == ipDst, f&^masked == ipv6Dst:
		m.Dst = parsePrefix(f, value)
		return m.Dst.IsValid()
	case f&^masked == ipFrag && len(value) > 0:
		m.Whole = value[0] == 0 && (len(value) == 1 || value[1]&1 == 1)
		return m.Whole
	case f&masked == 0 && len(value) <= 4:
		var n uint32
		for _, octet := range value {
			n = n<<8 | uint32(octet)
		}
		return setNumber(m, f, n)
	}
	return false
}

func setNumber(m *rule.Match, f field, n uint32) bool {
	switch f {
	case inPort:
		m.InPort = rule.Port(n)
		return n != 0
	case ethType:
		m.EthType = uint16(n)
		return n != 0
	case ipProto:
		m.Proto = uint8(n)
		return n != 0
	case ipTTL:
		m.TTL = rule.Is(n)
	case tcpSrc, udpSrc:
		m.SrcPort = rule.Is(n)
	case tcpDst, udpDst:
		m.DstPort = rule.Is(n)
	default:
		if f < reg0 || f >= register(rule.Registers) {
			return false
		}
		m.Regs[(f-reg0)>>1] = rule.Is(n)
	}
	return true
}

// parsePrefix returns the zero prefix for a mask with holes.
func parsePrefix(f field, value []byte) netip.Prefix {
	size := net.IPv4len
	if f >= ipv6Src {
		size = net.IPv6len
	}
	ones := 8 * size
	if len(value) == 2*size {
		ones, _ = net.IPMask(value[size:]).Size()
	} else if len(value) != size {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(value[:size])
	return rule.Prefix(netip.PrefixFrom(addr, ones))
}
