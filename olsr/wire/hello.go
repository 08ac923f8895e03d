package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// Quality is the link quality field of LQ_HELLO and LQ_TC entries. etx_ffeth
// keeps LQ and NLQ in the last two bytes, and the other algorithms in the first two.
type Quality [4]byte

// EntrySize returns the size of a HELLO or TC entry, with link quality or without.
func (f Family) EntrySize(lq bool) int {
	if lq {
		return int(f) + len(Quality{})
	}
	return int(f)
}

// Hello is the body of a HELLO (RFC 3626 section 6.1) or of an LQ_HELLO.
type Hello struct {
	Interval    Time
	Willingness uint8
	// Links with equal types share a link message if they are adjacent.
	Links []HelloLink
}

// HelloLink is one neighbour interface that a HELLO lists.
type HelloLink struct {
	Link     LinkType
	Neighbor NeighborType
	Addr     netip.Addr
	Quality  Quality
}

// Decode reads the body of a HELLO, or with lq that of an LQ_HELLO. It leaves
// out link messages with a code that the RFC does not define.
func (h *Hello) Decode(f Family, lq bool, body []byte) error {
	if len(body) < 4 {
		return fmt.Errorf("HELLO has a body of %d bytes; want at least 4", len(body))
	}
	h.Interval, h.Willingness, h.Links = Time(body[2]), body[3], h.Links[:0]
	entry := f.EntrySize(lq)
	for rest := body[4:]; len(rest) > 0; {
		if len(rest) < 4 {
			return fmt.Errorf("HELLO ends in %d stray bytes", len(rest))
		}
		code, size := rest[0], int(binary.BigEndian.Uint16(rest[2:]))
		if size < 4 || size > len(rest) {
			return fmt.Errorf("HELLO has a link message of size %d; want 4 to %d", size, len(rest))
		}
		entries := rest[4:size]
		rest = rest[size:]
		link := HelloLink{Link: LinkType(code & 3), Neighbor: NeighborType(code >> 2)}
		if link.Neighbor > NeighborMPR {
			continue
		}
		if err := checkEntries("HELLO", len(entries), entry); err != nil {
			return err
		}
		for ; len(entries) > 0; entries = entries[entry:] {
			link.Addr = f.addr(entries)
			copy(link.Quality[:], entries[f:entry])
			h.Links = append(h.Links, link)
		}
	}
	return nil
}

// Append encodes the body onto b.
func (h *Hello) Append(b []byte, lq bool) []byte {
	b = append(b, 0, 0, byte(h.Interval), h.Willingness)
	group := -1
	for _, link := range h.Links {
		if code := byte(link.Neighbor)<<2 | byte(link.Link); group < 0 || b[group] != code {
			group = len(b)
			b = append(b, code, 0, 0, 0)
		}
		b = appendAddr(b, link.Addr)
		if lq {
			b = append(b, link.Quality[:]...)
		}
		binary.BigEndian.PutUint16(b[group+2:], uint16(len(b)-group))
	}
	return b
}
