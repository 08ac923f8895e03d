package steer

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

var pair6 = api.FlowKey{Src: netip.MustParseAddr("fd01::10"), Dst: netip.MustParseAddr("2001:db8::1")}

func frame6(src netip.Addr, next byte, payload ...[]byte) []byte {
	return slices.Concat([]byte{12: 0x86, 0xdd, 0x60, 20: next, 64}, src.AsSlice(), pair6.Dst.AsSlice(), slices.Concat(payload...))
}

func TestParseIPv6Header(t *testing.T) {
	connection := pair6
	connection.Proto, connection.SrcPort, connection.DstPort = rule.ProtoTCP, 7, 80
	syn := []byte{0, 7, 0, 80, 13: 0x02, 19: 0}
	for name, c := range map[string]struct {
		frame []byte
		want  api.FlowKey
	}{
		"TCP":                 {frame6(pair6.Src, 6, syn), connection},
		"after options":       {frame6(pair6.Src, 0, []byte{60, 1, 15: 0}, []byte{6, 7: 0}, syn), connection},
		"authenticated":       {frame6(pair6.Src, 51, []byte{6, 1, 11: 0}, syn), connection},
		"the only fragment":   {frame6(pair6.Src, 44, []byte{6, 7: 0}, syn), connection},
		"the first fragment":  {frame6(pair6.Src, 44, []byte{6, 0, 0, 1, 7: 0}, syn), pair6},
		"a later fragment":    {frame6(pair6.Src, 44, []byte{6, 0, 0, 8, 7: 0}, syn), pair6},
		"UDP":                 {frame6(pair6.Src, 17, syn), pair6},
		"options without end": {frame6(pair6.Src, 0, []byte{0, 255, 7: 0}), pair6},
	} {
		if got, ok := ParseHeader(c.frame); !ok || got.Key != c.want || got.Running {
			t.Errorf("%s: %+v, %v", name, got, ok)
		}
	}
	whole := frame6(pair6.Src, 6, syn)
	for n := range whole {
		if _, ok := ParseHeader(whole[:n]); ok {
			t.Errorf("%d bytes were read as a packet", n)
		}
	}
}

func TestPacketTooBig(t *testing.T) {
	big := frame6(pair6.Src, 17, make([]byte, 1241))
	sender, message, ok := PacketTooBig(big)
	if want := append([]byte{2, 0, 0, 0, 0, 0, 5, 0}, big[14:][:1232]...); !ok || sender != pair6.Src || !bytes.Equal(message, want) {
		t.Errorf("to %v: %x, %v", sender, message, ok)
	}
	for name, frame := range map[string][]byte{
		"one that fits":  big[:len(big)-1],
		"from a group":   frame6(netip.MustParseAddr("ff02::1"), 17, make([]byte, 1400)),
		"from no sender": frame6(netip.IPv6Unspecified(), 17, make([]byte, 1400)),
		"nothing":        nil,
	} {
		if _, _, ok := PacketTooBig(frame); ok {
			t.Errorf("%s was answered", name)
		}
	}
}
