package wire

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
)

// TC is the body of a TC (RFC 3626 section 9.1) or of an LQ_TC.
type TC struct {
	ANSN uint16
	// Lower and Upper are olsrd's use of the reserved field. When a sorted
	// neighbour list is split over messages, they give the address range that
	// this part speaks for. Both are zero if the sender does not say.
	Lower, Upper Border
	Neighbors    []TCNeighbor
}

// TCNeighbor is one advertised neighbour.
type TCNeighbor struct {
	Addr    netip.Addr
	Quality Quality
}

// Border is the highest bit, counted from 1 at the right, in which the
// addresses on both sides of a split differ.
type Border uint8

// BorderOpen says that no part lies beyond this end.
const BorderOpen Border = 0xff

// BorderBetween returns the border of a split between two addresses.
func BorderBetween(below, above netip.Addr) Border {
	a, b := below.As16(), above.As16()
	for i := range a {
		if diff := a[i] ^ b[i]; diff != 0 {
			return Border(8*(len(a)-1-i) + bits.Len8(diff))
		}
	}
	return 0
}

// start returns the first address above the border, given an address next to it.
func (b Border) start(next netip.Addr) (netip.Addr, bool) {
	shared := next.BitLen() - int(b)
	if b == 0 || shared < 0 {
		return netip.Addr{}, false
	}
	raw := netip.PrefixFrom(next, shared).Masked().Addr().AsSlice()
	raw[shared/8] |= 0x80 >> (shared % 8)
	return netip.AddrFromSlice(raw)
}

// Covers reports whether the message would list addr if it were a neighbour.
// It is false for every address if the message has no usable borders.
func (t *TC) Covers(addr netip.Addr) bool {
	if whole := t.Lower == BorderOpen && t.Upper == BorderOpen; whole || len(t.Neighbors) == 0 {
		return whole
	}
	if !slices.IsSortedFunc(t.Neighbors, func(a, b TCNeighbor) int { return a.Addr.Compare(b.Addr) }) {
		return t.coversReversed(addr)
	}
	if t.Lower != BorderOpen {
		if first, ok := t.Lower.start(t.Neighbors[0].Addr); !ok || addr.Less(first) {
			return false
		}
	}
	if t.Upper != BorderOpen {
		if end, ok := t.Upper.start(t.Neighbors[len(t.Neighbors)-1].Addr); !ok || !addr.Less(end) {
			return false
		}
	}
	return true
}

// coversReversed is for olsrd on a little-endian machine. It sorts IPv4
// addresses from the last byte, and its borders then mean nothing.
func (t *TC) coversReversed(addr netip.Addr) bool {
	if !addr.Is4() || t.Lower == 0 && t.Upper == 0 {
		return false
	}
	key := func(a netip.Addr) uint32 {
		b := a.As4()
		return binary.LittleEndian.Uint32(b[:])
	}
	return (t.Lower == BorderOpen || key(addr) > key(t.Neighbors[0].Addr)) &&
		(t.Upper == BorderOpen || key(addr) < key(t.Neighbors[len(t.Neighbors)-1].Addr))
}

// Decode reads the body of a TC, or with lq that of an LQ_TC.
func (t *TC) Decode(f Family, lq bool, body []byte) error {
	if len(body) < 4 {
		return fmt.Errorf("TC has a body of %d bytes; want at least 4", len(body))
	}
	entry := f.EntrySize(lq)
	if err := checkEntries("TC", len(body)-4, entry); err != nil {
		return err
	}
	t.ANSN, t.Lower, t.Upper = binary.BigEndian.Uint16(body), Border(body[2]), Border(body[3])
	t.Neighbors = t.Neighbors[:0]
	for rest := body[4:]; len(rest) > 0; rest = rest[entry:] {
		n := TCNeighbor{Addr: f.addr(rest)}
		copy(n.Quality[:], rest[f:entry])
		t.Neighbors = append(t.Neighbors, n)
	}
	return nil
}

// Append encodes the body onto b.
func (t *TC) Append(b []byte, lq bool) []byte {
	b = binary.BigEndian.AppendUint16(b, t.ANSN)
	b = append(b, byte(t.Lower), byte(t.Upper))
	for _, n := range t.Neighbors {
		b = appendAddr(b, n.Addr)
		if lq {
			b = append(b, n.Quality[:]...)
		}
	}
	return b
}
