package labtest

import (
	"net/netip"
	"slices"
)

// Tunnelled returns the payload of a VXLAN packet that holds a datagram for port 9.
func Tunnelled(vni, label int, src, dst netip.Addr, text string) []byte {
	ip := slices.Concat([]byte{0x45, 0, 0, byte(28 + len(text)), 0, 0, 0, 0, 64, 17, 0, 0}, src.AsSlice(), dst.AsSlice())
	sum := 0
	for i := 0; i < len(ip); i += 2 {
		sum += int(ip[i])<<8 | int(ip[i+1])
	}
	sum = ^(sum&0xffff + sum>>16)
	ip[10], ip[11] = byte(sum>>8), byte(sum)
	return slices.Concat(
		[]byte{8, 0, 0, 0, byte(vni >> 16), byte(vni >> 8), byte(vni), 0},
		[]byte{2, 0x4f, 0, byte(label >> 16), byte(label >> 8), byte(label), 2, 0x4f, 0xff, 0, 0, 0, 8, 0},
		ip, []byte{0, 9, 0, 9, 0, byte(8 + len(text)), 0, 0}, []byte(text))
}
