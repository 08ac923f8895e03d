package ubus

import (
	"encoding/binary"
	"fmt"
	"io"
)

// A message is a header (version, type, sequence number, peer) and one blob
// that holds its attributes.
const (
	headerLen = 8
	// maxMessageLen is ubusd's own limit, so nothing that it relays is refused.
	maxMessageLen = 1 << 20
)

// Message types.
const (
	msgHello     = 0
	msgStatus    = 1
	msgData      = 2
	msgLookup    = 4
	msgInvoke    = 5
	msgAddObject = 6
)

// Attribute ids.
const (
	attrStatus    = 1
	attrPath      = 2
	attrObject    = 3
	attrMethod    = 4
	attrSignature = 6
	attrData      = 7
	attrCount     = 8
)

// Status is the result of a call. Any but zero is an error, and becomes the
// exit code of the ubus command.
type Status uint32

// The results that ubus knows and this package uses.
const (
	statusOK         Status = 0
	InvalidArgument  Status = 2
	MethodNotFound   Status = 3
	NotFound         Status = 4
	PermissionDenied Status = 6
	UnknownError     Status = 9
)

func (s Status) Error() string {
	switch s {
	case InvalidArgument:
		return "invalid argument"
	case MethodNotFound:
		return "method not found"
	case NotFound:
		return "not found"
	case PermissionDenied:
		return "permission denied"
	}
	return fmt.Sprintf("ubus status %d", uint32(s))
}

type message struct {
	kind  uint8
	seq   uint16
	peer  uint32
	attrs attributes
}

// attributes holds a message's values by id. An absent one is nil.
type attributes [attrCount][]byte

func (m message) encode() []byte {
	var body []byte
	for id, value := range m.attrs {
		if value != nil {
			body = blob{id: uint8(id), data: value}.append(body)
		}
	}
	buf := binary.BigEndian.AppendUint16([]byte{0, m.kind}, m.seq)
	buf = binary.BigEndian.AppendUint32(buf, m.peer)
	return blob{data: body}.append(buf)
}

func readMessage(r io.Reader) (message, error) {
	var head [headerLen + blobHeaderLen]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return message{}, err
	}
	n := int(binary.BigEndian.Uint32(head[headerLen:]) & blobLenMask)
	if head[0] != 0 || n < blobHeaderLen {
		return message{}, errMalformed
	}
	if n > maxMessageLen {
		return message{}, fmt.Errorf("%w: %d bytes is over the limit of %d", errMalformed, n, maxMessageLen)
	}
	body := make([]byte, n-blobHeaderLen)
	if _, err := io.ReadFull(r, body); err != nil {
		return message{}, err
	}
	m := message{kind: head[1], seq: binary.BigEndian.Uint16(head[2:]), peer: binary.BigEndian.Uint32(head[4:])}
	err := eachBlob(body, func(b blob) error {
		if b.id < attrCount {
			m.attrs[b.id] = b.data
		}
		return nil
	})
	return m, err
}

// result returns the error that a status message carries.
func (m message) result() error {
	value := m.attrs[attrStatus]
	if len(value) != 4 {
		return errMalformed
	}
	if status := Status(binary.BigEndian.Uint32(value)); status != statusOK {
		return status
	}
	return nil
}
