package wire

import "net/netip"

// Gateway is what an olsrd SmartGateway says about its uplink. It travels in
// the netmask field of the default route's HNA entry, after a zero first byte,
// so that routers without SmartGateway read a plain default route.
type Gateway struct {
	IPv4, IPv6 bool // the families that the uplink serves
	NAT        bool // IPv4 leaves through NAT
	// Uplink and Downlink are in kbit/s; both zero means that no speed is given.
	// The wire keeps about two significant digits.
	Uplink, Downlink uint32
	// Prefix is the gateway's external IPv6 prefix. Only IPv6 meshes carry it.
	Prefix netip.Prefix
}

// The flags, and the offsets from the end of the netmask proper.
const (
	flagSpeeds = 1 << iota
	flagIPv4
	flagNAT
	flagIPv6
	flagPrefix

	atFlags, atUplink, atDownlink, atPrefixLength, atPrefix = 1, 2, 3, 4, 5

	maxSpeed = 320_000_000
)

var (
	globalUnicast = netip.MustParsePrefix("2000::/3")
	mappedIPv4    = netip.MustParsePrefix("::ffff:0:0/96")
)

// IsInternet reports whether announcing p makes a router a gateway in olsrd's
// eyes: the default route, and in IPv6 also 2000::/3 and ::ffff:0:0/96.
func IsInternet(p netip.Prefix) bool {
	return p.Bits() == 0 || p == globalUnicast || p == mappedIPv4
}

// gatewayOffset returns where the netmask of p ends.
func gatewayOffset(p netip.Prefix) int { return (p.Bits() + 7) / 8 }

// Network returns the HNA entry that announces p, for which IsInternet must
// hold, together with g.
func (g Gateway) Network(p netip.Prefix) Network {
	n := NetworkOf(p)
	mask := n.Mask.AsSlice()
	field := mask[gatewayOffset(p):]
	field[atFlags] = flagSpeeds
	field[atUplink], field[atDownlink] = encodeSpeed(g.Uplink), encodeSpeed(g.Downlink)
	if g.IPv4 {
		field[atFlags] |= flagIPv4
	}
	if g.IPv4 && g.NAT {
		field[atFlags] |= flagNAT
	}
	if g.IPv6 {
		field[atFlags] |= flagIPv6
	}
	if g.IPv6 && g.Prefix.Bits() > 0 && len(field) >= atPrefix+8 {
		field[atFlags] |= flagPrefix
		field[atPrefixLength] = byte(g.Prefix.Bits())
		prefix := g.Prefix.Addr().As16()
		copy(field[atPrefix:], prefix[:8])
	}
	n.Mask, _ = netip.AddrFromSlice(mask)
	return n
}

// Gateway returns the SmartGateway announcement in the entry, if it has one.
func (n Network) Gateway() (g Gateway, ok bool) {
	p, ok := n.Prefix()
	if !ok || !IsInternet(p) {
		return g, false
	}
	mask := n.Mask.As16()
	field := mask[len(mask)-n.Mask.BitLen()/8+gatewayOffset(p):]
	flags := field[atFlags]
	if field[0] != 0 || flags == 0 {
		return g, false
	}
	g = Gateway{IPv4: flags&flagIPv4 != 0, NAT: flags&flagNAT != 0, IPv6: flags&flagIPv6 != 0}
	if flags&flagSpeeds != 0 {
		g.Uplink, g.Downlink = decodeSpeed(field[atUplink]), decodeSpeed(field[atDownlink])
	}
	if flags&flagPrefix != 0 && len(field) >= atPrefix+8 && field[atPrefixLength] <= 128 {
		var prefix [16]byte
		copy(prefix[:8], field[atPrefix:])
		g.Prefix = netip.PrefixFrom(netip.AddrFrom16(prefix), int(field[atPrefixLength]))
	}
	return g, true
}

// encodeSpeed rounds down to (1 + five bits) * 10^(three bits). The code 0
// stands for no speed, so 1 is sent as 2.
func encodeSpeed(kbit uint32) byte {
	if kbit == 0 {
		return 0
	}
	mantissa, exponent := min(max(kbit, 2), maxSpeed), uint32(0)
	for ; exponent < 7 && (mantissa > 32 || mantissa%10 == 0); exponent++ {
		mantissa /= 10
	}
	return byte((mantissa-1)<<3 | exponent)
}

func decodeSpeed(code byte) uint32 {
	if code == 0 {
		return 0
	}
	kbit := uint32(code>>3) + 1
	for range code & 7 {
		kbit *= 10
	}
	return kbit
}
