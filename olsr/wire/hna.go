package wire

import (
	"math/bits"
	"net/netip"
)

// HNA is the body of an HNA message (RFC 3626 section 12.1).
type HNA struct {
	Networks []Network
}

// Network is an HNA entry as it travels. The mask need not be a netmask: see Gateway.
type Network struct {
	Addr, Mask netip.Addr
}

// NetworkOf returns the entry that announces p.
func NetworkOf(p netip.Prefix) Network {
	ones := netip.AddrFrom4([4]byte{0xff, 0xff, 0xff, 0xff})
	if !p.Addr().Is4() {
		var all [16]byte
		for i := range all {
			all[i] = 0xff
		}
		ones = netip.AddrFrom16(all)
	}
	return Network{Addr: p.Addr(), Mask: netip.PrefixFrom(ones, p.Bits()).Masked().Addr()}
}

// Prefix returns the announced network, without host bits. Like olsrd it reads
// the mask up to the first byte that is not all ones, and fails if that byte
// is no netmask.
func (n Network) Prefix() (netip.Prefix, bool) {
	mask := n.Mask.As16()
	length := 0
	for _, b := range mask[len(mask)-n.Mask.BitLen()/8:] {
		ones := bits.LeadingZeros8(^b)
		if ones != bits.OnesCount8(b) {
			return netip.Prefix{}, false
		}
		length += ones
		if ones < 8 {
			break
		}
	}
	return netip.PrefixFrom(n.Addr, length).Masked(), true
}

// Decode reads the body.
func (h *HNA) Decode(f Family, body []byte) error {
	if err := checkEntries("HNA", len(body), 2*int(f)); err != nil {
		return err
	}
	h.Networks = h.Networks[:0]
	for ; len(body) > 0; body = body[2*f:] {
		h.Networks = append(h.Networks, Network{Addr: f.addr(body), Mask: f.addr(body[f:])})
	}
	return nil
}

// Append encodes the body onto b.
func (h *HNA) Append(b []byte) []byte {
	for _, n := range h.Networks {
		b = appendAddr(appendAddr(b, n.Addr), n.Mask)
	}
	return b
}
