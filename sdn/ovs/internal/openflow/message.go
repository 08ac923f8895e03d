// Package openflow writes and reads the few OpenFlow 1.4 messages that olsdn
// needs, with Open vSwitch's extensions for registers. 1.4 is the first version
// with atomic bundles. Section numbers are those of the specification 1.4.0.
package openflow

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
)

// Version is OpenFlow 1.4's number on the wire.
const Version = 5

// Type is a message's type (section 7.1).
type Type uint8

// The types that are sent or read.
const (
	TypeHello         Type = 0
	TypeError         Type = 1
	TypeEchoRequest   Type = 2
	TypeEchoReply     Type = 3
	typeSetConfig     Type = 9
	TypePacketIn      Type = 10
	TypeFlowRemoved   Type = 11
	TypePortStatus    Type = 12
	typePacketOut     Type = 13
	typeFlowMod       Type = 14
	typeDumpRequest   Type = 18
	TypeDumpReply     Type = 19
	TypeBundleControl Type = 33
	typeBundleAdd     Type = 34
)

const (
	headerLen = 8
	maxLen    = 0xffff
	none      = 0xffffffff // no buffer, any port, any group
	wholeLen  = 0xffff     // send the agent all of a packet

	commandAdd          = 0
	commandDeleteStrict = 4
	flagReportRemoval   = 1

	bundleOpen          = 0
	bundleCommit        = 4
	bundleAtomicOrdered = 3

	dumpFlows = 1
	allTables = 0xff
)

var be = binary.BigEndian

// errMalformed is returned for bytes that are not the message they claim to be.
var errMalformed = errors.New("malformed OpenFlow message")

// Message is a message whose body has not been read yet.
type Message struct {
	Version uint8
	Type    Type
	XID     uint32
	Body    []byte
}

// Read reads one message.
func Read(r io.Reader) (Message, error) {
	var h [headerLen]byte
	if _, err := io.ReadFull(r, h[:]); err != nil {
		return Message{}, err
	}
	size := int(be.Uint16(h[2:]))
	if size < headerLen {
		return Message{}, errMalformed
	}
	m := Message{Version: h[0], Type: Type(h[1]), XID: be.Uint32(h[4:]), Body: make([]byte, size-headerLen)}
	_, err := io.ReadFull(r, m.Body)
	return m, err
}

// message appends a header, and the body that fill appends.
func message(b []byte, t Type, xid uint32, fill func([]byte) []byte) []byte {
	start := len(b)
	b = fill(be.AppendUint32(append(b, Version, byte(t), 0, 0), xid))
	be.PutUint16(b[start+2:], uint16(len(b)-start))
	return b
}

func zeros(b []byte, n int) []byte { return append(b, make([]byte, n)...) }

// pad fills what was appended since start to a multiple of eight bytes.
func pad(b []byte, start int) []byte { return zeros(b, -(len(b)-start)&7) }

// AppendPlain appends a message whose body is ready, such as an echo.
func AppendPlain(b []byte, t Type, xid uint32, body []byte) []byte {
	return message(b, t, xid, func(b []byte) []byte { return append(b, body...) })
}

// AppendSubscribe asks for packets and removals, which Open vSwitch withholds
// on its management socket until a miss length is set.
func AppendSubscribe(b []byte) []byte {
	return AppendPlain(b, typeSetConfig, 0, []byte{0, 0, wholeLen >> 8, wholeLen & 0xff})
}

// AppendBundle appends a whole bundle, from its opening to its commit. It removes
// rules that a dump listed, whatever fields they match, and then makes the changes.
// The xids count up from first, which is also the bundle's id: a switch may
// refuse two alike (section 7.3.9.6).
func AppendBundle(b []byte, first uint32, removals []Flow, changes rule.Batch) []byte {
	xid := first
	b = bundleControl(b, first, xid, bundleOpen)
	for _, f := range removals {
		xid++
		b = flowMod(b, first, xid, rule.Change{Rule: rule.Rule{Key: f.Key}, Delete: true}, f.match)
	}
	for _, c := range changes {
		xid++
		b = flowMod(b, first, xid, c, appendMatch(nil, c.Match))
	}
	return bundleControl(b, first, xid+1, bundleCommit)
}

func bundleControl(b []byte, bundle, xid uint32, step byte) []byte {
	return message(b, TypeBundleControl, xid, func(b []byte) []byte {
		return append(be.AppendUint32(b, bundle), 0, step, 0, bundleAtomicOrdered)
	})
}

// flowMod follows sections 7.3.9.2 and 7.3.4.2.
func flowMod(b []byte, bundle, xid uint32, c rule.Change, match []byte) []byte {
	command := byte(commandAdd)
	if c.Delete {
		command = commandDeleteStrict
	}
	return message(b, typeBundleAdd, xid, func(b []byte) []byte {
		b = append(be.AppendUint32(b, bundle), 0, 0, 0, bundleAtomicOrdered)
		return message(b, typeFlowMod, xid, func(b []byte) []byte {
			b = zeros(be.AppendUint64(b, c.Cookie), 8) // no cookie mask
			b = append(b, byte(c.Table), command)
			b = be.AppendUint16(b, seconds(c.Idle))
			b = be.AppendUint16(b, seconds(c.Life))
			b = be.AppendUint16(b, c.Priority)
			b = be.AppendUint32(be.AppendUint32(be.AppendUint32(b, none), none), none)
			b = append(b, 0, flagReportRemoval, 0, 0)
			return appendInstructions(append(b, match...), c.Rule)
		})
	})
}

func seconds(d time.Duration) uint16 { return uint16(d / time.Second) }

// AppendDump asks for every rule (section 7.3.5.2).
func AppendDump(b []byte, xid uint32) []byte { return AppendTableDump(b, xid, allTables) }

// AppendTableDump asks for the rules of one table.
func AppendTableDump(b []byte, xid uint32, table rule.Table) []byte {
	return message(b, typeDumpRequest, xid, func(b []byte) []byte {
		b = append(b, 0, dumpFlows, 0, 0, 0, 0, 0, 0, byte(table), 0, 0, 0)
		b = zeros(be.AppendUint32(be.AppendUint32(b, none), none), 4+8+8)
		return appendMatch(b, rule.Match{})
	})
}

// AppendPacketOut applies actions to a frame as if it had come in on a port,
// or from the agent if that is zero (section 7.3.6).
func AppendPacketOut(b []byte, in rule.Port, actions []rule.Action, frame []byte) ([]byte, error) {
	const fixed = headerLen + 16
	if in == 0 {
		in = portController
	}
	list := appendActions(nil, actions)
	if fixed+len(list)+len(frame) > maxLen {
		return b, fmt.Errorf("a frame of %d bytes does not fit an OpenFlow message", len(frame))
	}
	return message(b, typePacketOut, 0, func(b []byte) []byte {
		b = be.AppendUint32(be.AppendUint32(b, none), uint32(in))
		b = zeros(be.AppendUint16(b, uint16(len(list))), 6)
		return append(append(b, list...), frame...)
	}), nil
}
