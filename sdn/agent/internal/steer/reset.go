package steer

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

// Nudge returns the frame that makes a connection's client speak, so that it can be reset.
func Nudge(key api.FlowKey, to rule.MAC) []byte {
	client, server := ends(key)
	return framed(key, to, inet.Nudge(server, client))
}

// ResetFor returns the frame that resets the sender of a TCP segment, if that
// may be answered (RFC 9293, section 3.5.2).
func ResetFor(frame []byte, to rule.MAC) ([]byte, bool) {
	h, ok := ParseHeader(frame)
	if !ok || h.Key.Proto != rule.ProtoTCP {
		return nil, false
	}
	parse := rule.Pick(rule.FamilyOf(h.Key.Src), parseIPv4, parseIPv6)
	_, tcp, _ := parse(frame[ethernetLen:])
	if tcp[13]&(inet.RST|inet.ACK) != inet.ACK {
		return nil, false
	}
	client, server := ends(h.Key)
	return framed(h.Key, to, inet.Segment(server, client, be.Uint32(tcp[8:]), inet.RST)), true
}

func ends(k api.FlowKey) (from, to netip.AddrPort) {
	return netip.AddrPortFrom(k.Src, k.SrcPort), netip.AddrPortFrom(k.Dst, k.DstPort)
}

func framed(k api.FlowKey, to rule.MAC, packet []byte) []byte {
	return slices.Concat(to[:], tunnelSource[:], be.AppendUint16(nil, rule.FamilyOf(k.Src).EthType()), packet)
}
