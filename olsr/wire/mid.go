package wire

import "net/netip"

// MID is the body of a MID message (RFC 3626 section 5.1).
type MID struct {
	Addrs []netip.Addr
}

// Decode reads the body.
func (m *MID) Decode(f Family, body []byte) error {
	if err := checkEntries("MID", len(body), int(f)); err != nil {
		return err
	}
	m.Addrs = m.Addrs[:0]
	for ; len(body) > 0; body = body[f:] {
		m.Addrs = append(m.Addrs, f.addr(body))
	}
	return nil
}

// Append encodes the body onto b.
func (m *MID) Append(b []byte) []byte {
	for _, a := range m.Addrs {
		b = appendAddr(b, a)
	}
	return b
}
