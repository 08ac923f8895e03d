package node

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin"
)

// packetSeqEnd is where the sequence number ends in a packet's header.
const packetSeqEnd = 4

// Hook adds p to the guards or the filters, if it is one.
func (c *Config) Hook(p plugin.Plugin) {
	if guard, ok := p.(plugin.PacketGuard); ok {
		c.guards = append(c.guards, guard)
	}
	if filter, ok := p.(plugin.HNAFilter); ok {
		c.filters = append(c.filters, filter)
	}
}

func (l *loop) envelope(s *socket, from netip.Addr) plugin.Envelope {
	return plugin.Envelope{
		MainAddr: l.router.MainAddr(), Interface: s.Interface, Local: s.local, From: from,
		NextSeq: l.router.NextMessageSeq,
	}
}

// seal returns the packet as it goes on the wire, or nil if a guard failed.
func (l *loop) seal(now time.Time, s *socket, packet []byte) []byte {
	if len(l.cfg.guards) == 0 {
		return packet
	}
	defer l.survivePlugin()
	// A guard appends, and the router's packets may lie back to back.
	sealed := append(l.out[:0], packet...)
	for _, guard := range l.cfg.guards {
		sealed = guard.Seal(now, l.envelope(s, netip.Addr{}), sealed)
	}
	l.out = sealed
	return sealed
}

// open returns what the router may read of a packet, or nil.
func (l *loop) open(now time.Time, s *socket, from netip.Addr, packet []byte) []byte {
	if len(l.cfg.guards) == 0 {
		return packet
	}
	defer l.survivePlugin()
	answer := func(reply []byte) {
		binary.BigEndian.PutUint16(reply[packetSeqEnd-2:], l.router.NextPacketSeq(s.Interface))
		l.transmit(now, s, reply)
	}
	for _, guard := range slices.Backward(l.cfg.guards) {
		if packet = guard.Open(now, l.envelope(s, from), packet, answer); packet == nil {
			break
		}
	}
	return packet
}

// acceptHNA accepts a network that a failing filter could not judge.
func (l *loop) acceptHNA(originator netip.Addr, network netip.Prefix) bool {
	return !l.refusesHNA(originator, network)
}

func (l *loop) refusesHNA(originator netip.Addr, network netip.Prefix) bool {
	defer l.survivePlugin()
	return l.cfg.pluginRefuses(originator, network)
}

func (c *Config) pluginRefuses(originator netip.Addr, network netip.Prefix) bool {
	return slices.ContainsFunc(c.filters, func(f plugin.HNAFilter) bool { return !f.AcceptHNA(originator, network) })
}

func (l *loop) survivePlugin() {
	if fault := recover(); fault != nil {
		l.log.Error("a plugin panicked on a packet", "panic", fault)
	}
}
