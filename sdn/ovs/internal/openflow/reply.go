package openflow

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/olsdn/olsdn/internal/rule"
)

// Flow is a rule as the switch lists it.
type Flow struct {
	rule.Key
	// Foreign says that the rule matches more than Key shows, so it is not ours.
	Foreign        bool
	Cookie         uint64
	Packets, Bytes uint64

	idle, life, flags   uint16
	match, instructions []byte
}

// Does reports whether f is as AppendBundle would set r.
func (f Flow) Does(r rule.Rule) bool {
	closing := slices.ContainsFunc(r.Actions, func(a rule.Action) bool { return a.Op == rule.OpIdleAfterFIN && a.N == uint32(f.idle) })
	return f.Cookie == r.Cookie && (f.idle == seconds(r.Idle) || closing) && f.life == seconds(r.Life) &&
		f.flags&flagReportRemoval != 0 && bytes.Equal(f.instructions, appendInstructions(nil, r))
}

// Last reports whether m ends the answer to the message with its xid.
func (m Message) Last() bool {
	const more = 1
	return m.Type != TypeDumpReply || len(m.Body) < 4 || be.Uint16(m.Body[2:])&more == 0
}

// counter reads as zero a count that the switch does not have, which is all ones (section 5.8).
func counter(b []byte) uint64 {
	if n := be.Uint64(b); n != math.MaxUint64 {
		return n
	}
	return 0
}

// PortDeleted reports whether a port's status says that it has gone (section 7.4.3).
func (m Message) PortDeleted() bool {
	const deleted = 1
	return len(m.Body) > 0 && m.Body[0] == deleted
}

// ParseDump appends the rules in one part of a dump (section 7.3.5.2).
func ParseDump(flows []Flow, body []byte) ([]Flow, error) {
	const preamble, fixed = 8, 48
	if len(body) < preamble {
		return flows, errMalformed
	}
	for b := body[preamble:]; len(b) > 0; {
		if len(b) < fixed || int(be.Uint16(b)) < fixed || int(be.Uint16(b)) > len(b) {
			return flows, errMalformed
		}
		rest := b[fixed:be.Uint16(b)]
		match, foreign, size, err := parseMatch(rest)
		if err != nil {
			return flows, err
		}
		flows = append(flows, Flow{
			Key:     rule.Key{Table: rule.Table(b[2]), Priority: be.Uint16(b[12:]), Match: match},
			Foreign: foreign, Cookie: be.Uint64(b[24:]), Packets: counter(b[32:]), Bytes: counter(b[40:]),
			idle: be.Uint16(b[14:]), life: be.Uint16(b[16:]), flags: be.Uint16(b[18:]),
			match: rest[:size], instructions: rest[size:],
		})
		b = b[fixed+len(rest):]
	}
	return flows, nil
}

// Packet is a frame that a rule sent to the agent.
type Packet struct {
	InPort rule.Port
	Cookie uint64 // of that rule
	Frame  []byte
}

// ParsePacketIn follows section 7.4.1.
func ParsePacketIn(body []byte) (Packet, error) {
	const fixed, padding = 16, 2
	if len(body) < fixed {
		return Packet{}, errMalformed
	}
	match, _, size, err := parseMatch(body[fixed:])
	if err != nil || len(body) < fixed+size+padding {
		return Packet{}, errMalformed
	}
	return Packet{InPort: match.InPort, Cookie: be.Uint64(body[8:]), Frame: body[fixed+size+padding:]}, nil
}

// Removal says that a rule has gone.
type Removal struct {
	rule.Key
	Foreign bool // as in Flow
	// Expired says that its time ran out. Otherwise someone deleted it.
	Expired        bool
	Packets, Bytes uint64
}

// ParseFlowRemoved follows section 7.4.2.
func ParseFlowRemoved(body []byte) (Removal, error) {
	const fixed, hardTimeout = 40, 1
	if len(body) < fixed {
		return Removal{}, errMalformed
	}
	match, foreign, _, err := parseMatch(body[fixed:])
	key := rule.Key{Table: rule.Table(body[11]), Priority: be.Uint16(body[8:]), Match: match}
	return Removal{
		Key: key, Foreign: foreign, Expired: body[10] <= hardTimeout, Packets: counter(body[24:]), Bytes: counter(body[32:]),
	}, err
}

// ParseError returns the refusal that an error message stands for (section 7.5.4).
func ParseError(body []byte) error {
	if len(body) < 4 {
		return errMalformed
	}
	return fmt.Errorf("the switch refused a message with OpenFlow error type %d, code %d; its log says more",
		be.Uint16(body), be.Uint16(body[2:]))
}
