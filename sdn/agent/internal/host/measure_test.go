package host

import (
	"testing"

	"github.com/olsdn/olsdn/internal/rule"
)

func FuzzEchoReply(f *testing.F) {
	f.Add([]byte{0x4f}, uint16(0xffff), uint16(4))
	f.Fuzz(func(t *testing.T, data []byte, id, seq uint16) {
		parseEchoReply(rule.IPv6, data, id)
		parseEchoReply(rule.IPv4, data, id)
		packet := append([]byte{0: 0x45, 19: 0}, echoRequest(rule.IPv4, id, seq)...)
		if _, ok := parseEchoReply(rule.IPv4, packet, id); ok {
			t.Error("a request reads as a reply")
		}
		packet[20] = icmpEchoReply
		if got, ok := parseEchoReply(rule.IPv4, packet, id); !ok || got != int(seq) {
			t.Errorf("the reply to %d reads as %d, %v", seq, got, ok)
		}
	})
}
