// Package inet builds the few IP packets that no kernel would send for us.
package inet

import "encoding/binary"

// Checksum is that of RFC 1071, over parts of even length.
func Checksum(parts ...[]byte) uint16 {
	var sum uint32
	for _, part := range parts {
		for ; len(part) >= 2; part = part[2:] {
			sum += uint32(binary.BigEndian.Uint16(part))
		}
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
