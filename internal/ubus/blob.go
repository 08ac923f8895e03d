package ubus

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// A blob is libubox's type-length-value attribute. Its big-endian header holds
// an "extended" bit, a 7-bit id and a 24-bit length that includes the header.
// The next blob starts at a multiple of four bytes. An extended blob, which
// libubox calls a blobmsg, has a name before its value, and its id is a type.
const (
	blobHeaderLen = 4
	blobExtended  = 1 << 31
	blobIDShift   = 24
	blobIDMask    = 0x7f
	blobLenMask   = 1<<blobIDShift - 1
)

// The blobmsg types in use.
const (
	typeTable  = 2
	typeString = 3
	typeInt32  = 5
)

var errMalformed = errors.New("malformed ubus message")

type blob struct {
	id       uint8
	extended bool
	data     []byte
}

func pad(n int) int { return (n + 3) &^ 3 }

func padded(buf []byte) []byte { return append(buf, make([]byte, pad(len(buf))-len(buf))...) }

func (b blob) append(buf []byte) []byte {
	header := uint32(b.id)<<blobIDShift | uint32(blobHeaderLen+len(b.data))
	if b.extended {
		header |= blobExtended
	}
	return padded(append(binary.BigEndian.AppendUint32(buf, header), b.data...))
}

// eachBlob visits the blobs that lie side by side in data. It does not descend
// into them, so nesting costs nothing.
func eachBlob(data []byte, visit func(blob) error) error {
	for len(data) > 0 {
		if len(data) < blobHeaderLen {
			return errMalformed
		}
		header := binary.BigEndian.Uint32(data)
		n := int(header & blobLenMask)
		if n < blobHeaderLen || n > len(data) {
			return errMalformed
		}
		b := blob{uint8(header >> blobIDShift & blobIDMask), header&blobExtended != 0, data[blobHeaderLen:n]}
		if err := visit(b); err != nil {
			return err
		}
		data = data[min(pad(n), len(data)):]
	}
	return nil
}

func encodeInt(v uint32) []byte { return binary.BigEndian.AppendUint32(nil, v) }

func encodeString(s string) []byte { return append([]byte(s), 0) }

// decodeString reads a string as C would: up to its first NUL.
func decodeString(data []byte) string {
	s, _, _ := bytes.Cut(data, []byte{0})
	return string(s)
}

// appendField appends a named member of a table.
func appendField(buf []byte, kind uint8, name string, value []byte) []byte {
	data := binary.BigEndian.AppendUint16(nil, uint16(len(name)))
	data = padded(append(data, encodeString(name)...))
	return blob{id: kind, extended: true, data: append(data, value...)}.append(buf)
}

// Strings holds the members of a ubus table that are strings. As under
// libubox's policies, a member of another type counts as absent.
type Strings map[string]string

func (s Strings) encode() []byte {
	var buf []byte
	for name, value := range s {
		buf = appendField(buf, typeString, name, encodeString(value))
	}
	return buf
}

func decodeStrings(table []byte) (Strings, error) {
	members := Strings{}
	err := eachBlob(table, func(b blob) error {
		const nameAt = 2
		if !b.extended || len(b.data) < nameAt {
			return errMalformed
		}
		nameEnd := nameAt + int(binary.BigEndian.Uint16(b.data))
		valueAt := pad(nameEnd + 1)
		if valueAt > len(b.data) {
			return errMalformed
		}
		name := string(b.data[nameAt:nameEnd])
		if _, seen := members[name]; b.id == typeString && !seen {
			members[name] = decodeString(b.data[valueAt:])
		}
		return nil
	})
	return members, err
}
