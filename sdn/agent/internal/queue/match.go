package queue

import (
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/sdn/api"
)

// terms is a part of an nftables rule.
type terms = []expr.Any

// version says where an IP version keeps its fields. Ports too are found from
// the IP header, since older kernels misplace the transport header on egress.
type version struct {
	ethType                       uint16
	proto, src, addrLen, payload  uint32
	dscpShift                     uint // within the first two bytes
	icmp, echoRequest, echoAnswer uint8
}

var (
	ipv4 = version{
		ethType: unix.ETH_P_IP, proto: 9, src: 12, addrLen: 4, payload: 20, dscpShift: 2,
		icmp: unix.IPPROTO_ICMP, echoRequest: 8, echoAnswer: 0,
	}
	ipv6 = version{
		ethType: unix.ETH_P_IPV6, proto: 6, src: 8, addrLen: 16, payload: 40, dscpShift: 6,
		icmp: unix.IPPROTO_ICMPV6, echoRequest: 128, echoAnswer: 129,
	}
	versions = [...]*version{&ipv4, &ipv6}
)

func versionOf(a netip.Addr) *version {
	if a.Is4() {
		return &ipv4
	}
	return &ipv6
}

// allows reports whether packets of this version can be in p. All are in the zero Prefix.
func (v *version) allows(p netip.Prefix) bool { return !p.IsValid() || versionOf(p.Addr()) == v }

func short(n uint16) []byte { return be.AppendUint16(nil, n) }

func word(n uint32) []byte { return native.AppendUint32(nil, n) }

func load(offset uint32, size int) expr.Any {
	return &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: uint32(size)}
}

func loadMeta(key expr.MetaKey) expr.Any { return &expr.Meta{Key: key, Register: 1} }

func compare(op expr.CmpOp, value []byte) expr.Any {
	return &expr.Cmp{Op: op, Register: 1, Data: value}
}

func bits(mask, flip []byte) expr.Any {
	return &expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: uint32(len(mask)), Mask: mask, Xor: flip}
}

func field(offset uint32, value ...byte) terms {
	return terms{load(offset, len(value)), compare(expr.CmpOpEq, value)}
}

func masked(offset uint32, mask []byte, op expr.CmpOp, value []byte) terms {
	return terms{load(offset, len(mask)), bits(mask, make([]byte, len(mask))), compare(op, value)}
}

func meta(key expr.MetaKey, value []byte) terms {
	return terms{loadMeta(key), compare(expr.CmpOpEq, value)}
}

func ethType(t uint16) terms { return meta(expr.MetaKeyPROTOCOL, short(t)) }

func within(offset uint32, op expr.CmpOp, p netip.Prefix) terms {
	switch {
	case !p.IsValid():
		return nil
	case p.IsSingleIP():
		return terms{load(offset, p.Bits()/8), compare(op, p.Addr().AsSlice())}
	}
	return masked(offset, net.CIDRMask(p.Bits(), p.Addr().BitLen()), op, p.Masked().Addr().AsSlice())
}

func portIn(offset uint32, p api.Ports) terms {
	if p.Any() {
		return nil
	}
	return terms{load(offset, 2), compare(expr.CmpOpGte, short(p.First)), compare(expr.CmpOpLte, short(p.Last))}
}

// fragmentOffset tests that of an IPv4 packet against zero.
func fragmentOffset(op expr.CmpOp) terms { return masked(6, short(0x1fff), op, short(0)) }

// plain selects packets whose transport header is where the version says.
func (v *version) plain() terms {
	if v == &ipv6 {
		return nil // testing the protocol rules out extension headers
	}
	const noOptions = 0x45
	return append(field(0, noOptions), fragmentOffset(expr.CmpOpEq)...)
}

// selects tests one direction of a class, which has a protocol if it has ports.
func (v *version) selects(c api.Class) terms {
	t := slices.Concat(ethType(v.ethType), within(v.src, expr.CmpOpEq, c.Src), within(v.src+v.addrLen, expr.CmpOpEq, c.Dst))
	if c.Proto != 0 {
		t = append(t, field(v.proto, c.Proto)...)
	}
	if c.HasPorts() {
		t = slices.Concat(t, portIn(v.payload, c.SrcPorts), portIn(v.payload+2, c.DstPorts), v.plain())
	}
	if c.DSCP != 0 {
		t = append(t, v.marked(c.DSCP)...)
	}
	return t
}

// selectors returns tests of which a packet passes one if it, or its reply, is of the class.
func selectors(c api.Class) (list []terms) {
	protocols := []uint8{c.Proto}
	if c.Proto == 0 && c.HasPorts() {
		protocols = []uint8{unix.IPPROTO_TCP, unix.IPPROTO_UDP}
	}
	for _, v := range versions {
		if !v.allows(c.Src) || !v.allows(c.Dst) {
			continue
		}
		for _, c.Proto = range protocols {
			if list = append(list, v.selects(c)); c != c.Reverse() {
				list = append(list, v.selects(c.Reverse()))
			}
		}
	}
	return list
}

const dscpBits = 0x3f

func (v *version) marked(dscp uint8) terms {
	return masked(0, short(dscpBits<<v.dscpShift), expr.CmpOpEq, short(uint16(dscp)<<v.dscpShift))
}

// mark sets the DSCP of a packet of this version, and keeps its ECN bits.
func (v *version) mark(dscp uint8) terms {
	write := &expr.Payload{OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseNetworkHeader, Len: 2}
	if v == &ipv4 {
		write.CsumType, write.CsumOffset = expr.CsumTypeInet, 10
	}
	return terms{load(0, 2), bits(short(^(dscpBits << v.dscpShift)), short(uint16(dscp)<<v.dscpShift)), write}
}

func onlyPort(port uint16) api.Ports { return api.Ports{First: port, Last: port} }

func only(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }
