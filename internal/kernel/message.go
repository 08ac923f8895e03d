package kernel

import (
	"encoding/binary"
	"iter"

	"golang.org/x/sys/unix"
)

var native = binary.NativeEndian

// message is a netlink message. Its body lies in the buffer that it was read into.
type message struct {
	kind, flags uint16
	seq         uint32
	body        []byte
}

func (m message) errno() error {
	if len(m.body) < 4 || native.Uint32(m.body) == 0 {
		return nil
	}
	return unix.Errno(-int32(native.Uint32(m.body)))
}

// records splits b into pieces that each start with their own length.
func records(b []byte, header int, length func([]byte) int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(b) >= header {
			size := length(b)
			if size < header || size > len(b) || !yield(b[:size]) {
				return
			}
			b = b[min((size+3)&^3, len(b)):]
		}
	}
}

func length16(b []byte) int { return int(native.Uint16(b)) }
func length32(b []byte) int { return int(native.Uint32(b)) }

func messages(datagram []byte) iter.Seq[message] {
	return func(yield func(message) bool) {
		for b := range records(datagram, unix.SizeofNlMsghdr, length32) {
			if !yield(message{native.Uint16(b[4:]), native.Uint16(b[6:]), native.Uint32(b[8:]), b[unix.SizeofNlMsghdr:]}) {
				return
			}
		}
	}
}

// Attributes yields the type, without its flags, and the value of each netlink attribute up to the first
// that is malformed. The netlink library's reader panics on a last one that lacks its padding.
func Attributes(list []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for b := range records(list, unix.SizeofRtAttr, length16) {
			if !yield(native.Uint16(b[2:])&^(unix.NLA_F_NESTED|unix.NLA_F_NET_BYTEORDER), b[unix.SizeofRtAttr:]) {
				return
			}
		}
	}
}
