// Package rule describes a switch's rules as plain values. It has only the
// matches and actions that olsdn's pipeline needs, and knows no wire format.
package rule

import (
	"net"
	"net/netip"
	"slices"
	"time"
)

// Port is a switch port's number. Zero is no port.
type Port uint32

// Table is a rule table's number. A packet starts in table zero.
type Table uint8

// Register is one of the words of scratch space that a packet carries through
// the tables. Each starts at zero.
type Register uint8

// Registers is how many registers there are.
const Registers = 8

// MAC is an Ethernet address.
type MAC [6]byte

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// Unicast reports whether m can be the address of one station.
func (m MAC) Unicast() bool { return m != MAC{} && m[0]&1 == 0 }

// Numbers of the protocols that rules name.
const (
	EtherIPv4   = 0x0800
	EtherIPv6   = 0x86dd
	ProtoICMP   = 1
	ProtoTCP    = 6
	ProtoUDP    = 17
	ProtoICMPv6 = 58
)

// Value is a number to match, for fields in which zero is a value like any
// other. The zero Value matches everything.
type Value struct {
	N   uint32
	Set bool
}

// Is returns the Value that matches only n.
func Is[T ~uint8 | ~uint16 | ~uint32](n T) Value { return Value{N: uint32(n), Set: true} }

// Match selects packets. A field left at zero matches everything.
type Match struct {
	InPort         Port
	EthSrc, EthDst MAC
	Multicast      bool // EthDst is a group address, broadcast included
	Tagged         bool // it has a VLAN tag, which all other fields look past
	EthType        uint16

	// These need EthType to be EtherIPv4 or EtherIPv6. A prefix is never /0: see Prefix.
	Src, Dst netip.Prefix
	Proto    uint8 // of an IPv6 fragment other than the first, it reads as 44
	TTL      Value
	Whole    bool // not a fragment

	// These need Proto to be TCP or UDP. A fragment's ports read as zero.
	SrcPort, DstPort Value

	Regs [Registers]Value
}

// Prefix returns p in the one form that a Match holds it in, so that matches
// that select the same packets are equal.
func Prefix(p netip.Prefix) netip.Prefix {
	if p.Bits() <= 0 {
		return netip.Prefix{}
	}
	return p.Masked()
}

// Host returns the prefix that holds only a.
func Host(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// With returns m, narrowed to packets whose register r holds n.
func (m Match) With(r Register, n uint32) Match {
	m.Regs[r] = Is(n)
	return m
}

// Key identifies a rule: a switch holds at most one rule for each.
type Key struct {
	Table    Table
	Priority uint16
	Match    Match
}

// Rule says what happens to the packets that its key selects.
type Rule struct {
	Key
	Actions []Action
	// Goto is the later table in which the packet goes on. Zero ends its way.
	Goto Table
	// Cookie is stored with the rule, and means nothing to the switch.
	Cookie uint64
	// The switch removes the rule after Idle without a packet, and Life after it
	// was last set. Zero is never. Both count in whole seconds.
	Idle, Life time.Duration
}

// Equal reports whether two rules are alike in everything.
func (r Rule) Equal(o Rule) bool {
	return r.Key == o.Key && r.Goto == o.Goto && r.Cookie == o.Cookie &&
		r.Idle == o.Idle && r.Life == o.Life && slices.Equal(r.Actions, o.Actions)
}
