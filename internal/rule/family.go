package rule

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
)

// Family is the IP version of a mesh. A switch routes one, and passes the other.
type Family uint8

// The families. The zero Family is IPv4.
const (
	IPv4 Family = iota
	IPv6
)

// FamilyOf returns the family of a valid address.
func FamilyOf(a netip.Addr) Family {
	if a.Is6() {
		return IPv6
	}
	return IPv4
}

// Pick returns the value for the family.
func Pick[T any](f Family, v4, v6 T) T {
	if f == IPv6 {
		return v6
	}
	return v4
}

// Has reports whether an address is valid and of this family.
func (f Family) Has(a netip.Addr) bool { return a.IsValid() && FamilyOf(a) == f }

// EthType returns the Ethertype of the family's packets.
func (f Family) EthType() uint16 { return Pick[uint16](f, EtherIPv4, EtherIPv6) }

// Match selects all of the family's packets.
func (f Family) Match() Match { return Match{EthType: f.EthType()} }

// Between selects the family's packets from src to dst. An unset prefix, like /0, is any.
func (f Family) Between(src, dst netip.Prefix) Match {
	return Match{EthType: f.EthType(), Src: Prefix(src), Dst: Prefix(dst)}
}

// To selects the family's packets to dst.
func (f Family) To(dst netip.Prefix) Match { return f.Between(netip.Prefix{}, dst) }

// ICMP selects the family's ICMP packets.
func (f Family) ICMP() Match {
	return Match{EthType: f.EthType(), Proto: Pick[uint8](f, ProtoICMP, ProtoICMPv6)}
}

// Everything returns the prefix that holds all of the family's addresses.
func (f Family) Everything() netip.Prefix {
	return netip.PrefixFrom(Pick(f, netip.IPv4Unspecified(), netip.IPv6Unspecified()), 0)
}

// GlobalUnicast is what olsrd's IPv6 gateways often announce in place of ::/0.
var GlobalUnicast = netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20}), 3)

// Internet reports whether a route to p leads to a gateway.
func Internet(p netip.Prefix) bool { return p.Bits() == 0 || p == GlobalUnicast }

// Word returns an address as a register or a cookie holds it, and zero for no
// address. Of an IPv6 address that is its CRC-32, which is never the same for
// two that differ only within 32 bits in a row.
func Word(a netip.Addr) uint32 {
	switch {
	case a.Is4():
		return binary.BigEndian.Uint32(a.AsSlice())
	case a.Is6():
		return max(crc32.ChecksumIEEE(a.AsSlice()), 1)
	}
	return 0
}

// Addr is the inverse of Word, for IPv4.
func Addr(word uint32) netip.Addr {
	if word == 0 {
		return netip.Addr{}
	}
	return netip.AddrFrom4([4]byte{byte(word >> 24), byte(word >> 16), byte(word >> 8), byte(word)})
}
