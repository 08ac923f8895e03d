package api

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// maxFrame is the longest message, in bytes. A sender that keeps to BatchSize
// entries in each list stays under it.
const (
	maxFrame  = 256 << 10
	BatchSize = 128
)

// errFrameTooLong is returned for a message of more than maxFrame bytes.
var errFrameTooLong = errors.New("message is longer than 256 KiB")

// AppendMessage appends a frame: a big-endian 32-bit length, then that much JSON.
func AppendMessage(buf []byte, m Message) ([]byte, error) {
	body, err := json.Marshal(m)
	if err != nil {
		return buf, err
	}
	if len(body) > maxFrame {
		return buf, errFrameTooLong
	}
	return append(binary.BigEndian.AppendUint32(buf, uint32(len(body))), body...), nil
}

// ReadMessage reads one frame. It returns io.EOF only between frames.
func ReadMessage(r io.Reader) (Message, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return Message{}, err
	}
	size := binary.BigEndian.Uint32(header[:])
	if size > maxFrame {
		return Message{}, errFrameTooLong
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return Message{}, err
	}
	var m Message
	if err := json.Unmarshal(body, &m); err != nil {
		return Message{}, fmt.Errorf("malformed message: %w", err)
	}
	return m, nil
}
