package steer

import (
	"net/netip"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
)

// IPv6MTU is the MTU of every path in an IPv6 mesh, where the kernel does not
// fragment a tunnel's packets. Probes have this size, so a path that is narrower
// fails and leaves its flows to OLSR: no sender can be told to go lower.
const IPv6MTU = 1280

// TooBigCookie marks a packet that the agent gets because it is over IPv6MTU.
var TooBigCookie = o2o.Steering.Cookie(0, 2)

func sizeRules() []rule.Rule {
	refuse := o2o.Steering.Rule(o2o.SizeTable, o2o.PriorityNormal, rule.Match{}.With(o2o.RegTooBig, 1), o2o.End, rule.ToAgent())
	refuse.Cookie = TooBigCookie
	return []rule.Rule{
		o2o.Steering.Rule(o2o.TunnelTable, o2o.PriorityNormal, rule.Match{}, o2o.SizeTable, rule.LongerThan(ethernetLen+IPv6MTU, o2o.RegTooBig)),
		refuse,
	}
}

// PacketTooBig returns the ICMPv6 message that tells a frame's sender of IPv6MTU,
// without its checksum (RFC 4443, section 3.2).
func PacketTooBig(frame []byte) (sender netip.Addr, message []byte, ok bool) {
	const packetTooBig, icmpLen = 2, 8
	h, _ := ParseHeader(frame)
	if sender = h.Key.Src; !sender.Is6() || !sender.IsGlobalUnicast() || len(frame) <= ethernetLen+IPv6MTU {
		return sender, nil, false
	}
	message = be.AppendUint32([]byte{packetTooBig, 0, 0, 0}, IPv6MTU)
	return sender, append(message, frame[ethernetLen:][:IPv6MTU-ipv6Len-icmpLen]...), true
}
