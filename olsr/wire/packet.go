// Package wire turns OLSR packets into values and back: RFC 3626, and olsrd's
// link quality and SmartGateway extensions. Decoders reuse the slices of the
// value that they fill, so a caller that keeps one value allocates nothing.
package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// Family is the size of an address in bytes. A packet does not say which
// family it is in; the socket that it came from does.
type Family int

// The address families.
const (
	IPv4 Family = 4
	IPv6 Family = 16
)

// PacketHeaderSize is the size of a packet's length and sequence number.
const PacketHeaderSize = 4

// HeaderSize returns the size of a message header.
func (f Family) HeaderSize() int { return 8 + int(f) }

func (f Family) addr(b []byte) netip.Addr {
	if f == IPv4 {
		return netip.AddrFrom4([4]byte(b))
	}
	return netip.AddrFrom16([16]byte(b))
}

func appendAddr(b []byte, a netip.Addr) []byte {
	if a.Is4() {
		v := a.As4()
		return append(b, v[:]...)
	}
	v := a.As16()
	return append(b, v[:]...)
}

// The message types that this package can decode.
const (
	TypeHello   uint8 = 1
	TypeTC      uint8 = 2
	TypeMID     uint8 = 3
	TypeHNA     uint8 = 4
	TypeLQHello uint8 = 201
	TypeLQTC    uint8 = 202
)

// Packet is the payload of one UDP datagram (RFC 3626 section 3.3).
type Packet struct {
	Seq      uint16
	Messages []Message
}

// Message is a message header and its undecoded body.
type Message struct {
	Type       uint8
	Validity   Time
	Originator netip.Addr
	TTL, Hops  uint8
	Seq        uint16
	Body       []byte
}

// Decode reads a packet. The bodies point into data. After an error, Messages
// holds those that came before the fault.
func (p *Packet) Decode(f Family, data []byte) error {
	p.Messages = p.Messages[:0]
	if len(data) < PacketHeaderSize+f.HeaderSize() {
		return fmt.Errorf("packet of %d bytes holds no message", len(data))
	}
	if size := int(binary.BigEndian.Uint16(data)); size != len(data) {
		return fmt.Errorf("packet of %d bytes says that it has %d", len(data), size)
	}
	p.Seq = binary.BigEndian.Uint16(data[2:])
	for rest := data[PacketHeaderSize:]; len(rest) > 0; {
		var m Message
		var err error
		if rest, err = m.Decode(f, rest); err != nil {
			return err
		}
		p.Messages = append(p.Messages, m)
	}
	return nil
}

// Append encodes the packet onto b.
func (p *Packet) Append(b []byte) []byte {
	start := len(b)
	b = append(b, make([]byte, PacketHeaderSize)...)
	for i := range p.Messages {
		b = p.Messages[i].Append(b)
	}
	PutPacketHeader(b[start:], p.Seq)
	return b
}

// PutPacketHeader fills in the first PacketHeaderSize bytes of a whole packet.
func PutPacketHeader(packet []byte, seq uint16) {
	binary.BigEndian.PutUint16(packet, uint16(len(packet)))
	binary.BigEndian.PutUint16(packet[2:], seq)
}

// Decode reads the message at the start of data, and returns what follows it.
func (m *Message) Decode(f Family, data []byte) (rest []byte, err error) {
	header := f.HeaderSize()
	if len(data) < header {
		return nil, fmt.Errorf("%d bytes are too few for a message header", len(data))
	}
	size := int(binary.BigEndian.Uint16(data[2:]))
	if size < header || size > len(data) || size%4 != 0 {
		return nil, fmt.Errorf("message of type %d has size %d; want a multiple of 4 from %d to %d",
			data[0], size, header, len(data))
	}
	*m = Message{
		Type:       data[0],
		Validity:   Time(data[1]),
		Originator: f.addr(data[4:]),
		TTL:        data[header-4],
		Hops:       data[header-3],
		Seq:        binary.BigEndian.Uint16(data[header-2:]),
		Body:       data[header:size:size],
	}
	return data[size:], nil
}

// Size returns the number of bytes that Append adds.
func (m *Message) Size() int { return 8 + m.Originator.BitLen()/8 + len(m.Body) }

// Append encodes the message onto b.
func (m *Message) Append(b []byte) []byte {
	b = append(b, m.Type, byte(m.Validity))
	b = binary.BigEndian.AppendUint16(b, uint16(m.Size()))
	b = appendAddr(b, m.Originator)
	b = append(b, m.TTL, m.Hops)
	b = binary.BigEndian.AppendUint16(b, m.Seq)
	return append(b, m.Body...)
}

// Newer reports whether sequence number a comes after b (RFC 3626 section 19).
func Newer(a, b uint16) bool { return int16(a-b) > 0 }

func checkEntries(what string, size, entry int) error {
	if size%entry != 0 {
		return fmt.Errorf("%s has %d bytes of entries; want a multiple of %d", what, size, entry)
	}
	return nil
}
