package nameservice

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// A message's body is a version and a count, of 16 bits each, then the records:
// kind and length of 16 bits each, 16 bytes of address in both families, and
// the text, padded with zeros to a multiple of four bytes.
const (
	messageType    = 130
	messageVersion = 1
	bodyHeader     = 4
	recordHeader   = 20
	maxText        = 127
)

// maxBody lets a signed IPv6 message pass a link with an MTU of 1280.
const maxBody = 1100

type kind uint16

const (
	kindHost kind = iota
	kindForwarder
	kindService
	kindPosition
	kindMAC
	kinds
)

// record is one fact that a router announces.
type record struct {
	kind kind
	// addr is a host's or a forwarder's address. With a position, it is the
	// next hop of the router's default route.
	addr netip.Addr
	text string
}

var (
	errVersion   = errors.New("unknown version")
	errTruncated = errors.New("record runs past the end of the message")
)

func padded(n int) int { return (n + 3) &^ 3 }

// encode returns as many message bodies as the records need.
func encode(records []record) [][]byte {
	var bodies [][]byte
	for len(records) > 0 {
		body, n := make([]byte, bodyHeader), 0
		for n < len(records) && len(body)+recordHeader+padded(len(records[n].text)) <= maxBody {
			body = appendRecord(body, records[n])
			n++
		}
		binary.BigEndian.PutUint16(body, messageVersion)
		binary.BigEndian.PutUint16(body[2:], uint16(n))
		// olsrd reads a text up to a NUL. If the last one needs no padding,
		// it would read on into the next message and drop the record.
		if len(records[n-1].text)%4 == 0 {
			body = append(body, 0, 0, 0, 0)
		}
		bodies, records = append(bodies, body), records[n:]
	}
	return bodies
}

func appendRecord(body []byte, r record) []byte {
	body = binary.BigEndian.AppendUint16(body, uint16(r.kind))
	body = binary.BigEndian.AppendUint16(body, uint16(len(r.text)))
	var addr [16]byte
	copy(addr[:], r.addr.AsSlice())
	body = append(append(body, addr[:]...), r.text...)
	return append(body, make([]byte, padded(len(r.text))-len(r.text))...)
}

// decode returns the records of a body, unchecked. With an error, it returns
// those before the fault.
func decode(body []byte, ipv6 bool) ([]record, error) {
	if len(body) < bodyHeader {
		return nil, errTruncated
	}
	if binary.BigEndian.Uint16(body) != messageVersion {
		return nil, errVersion
	}
	var records []record
	rest := body[bodyHeader:]
	for range binary.BigEndian.Uint16(body[2:]) {
		if len(rest) < recordHeader {
			return records, errTruncated
		}
		end := recordHeader + int(binary.BigEndian.Uint16(rest[2:]))
		if len(rest) < end {
			return records, errTruncated
		}
		addr := netip.AddrFrom4([4]byte(rest[4:]))
		if ipv6 {
			addr = netip.AddrFrom16([16]byte(rest[4:]))
		}
		records = append(records, record{kind(binary.BigEndian.Uint16(rest)), addr, string(rest[recordHeader:end])})
		rest = rest[min(padded(end), len(rest)):]
	}
	return records, nil
}
