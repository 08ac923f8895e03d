package agent

import (
	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
)

// maxRefusals bounds the ICMP errors in one steer.ProbeTick, as RFC 4443 demands.
const maxRefusals = 20

var refusalsFull = limit.New("too_big_answers")

// refuse tells the sender of an IPv6 packet that it does not fit a tunnel.
func (d *datapath) refuse(frame []byte) {
	if refusalsFull.If(d.refusals >= maxRefusals) {
		return
	}
	if sender, message, ok := steer.PacketTooBig(frame); ok {
		d.refusals++
		_ = host.SendICMP(sender, message) // as good as lost, and its next packet brings another
	}
}
