package secure

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"net/netip"
	"slices"
)

// The plugin's message types.
const (
	typeSignature = 10
	typeChallenge = 11 // destination, nonce
	typeResponse  = 12 // destination, nonce, time, proof of the challenge's nonce
	typeConfirm   = 13 // destination, time, proof of the response's nonce
)

const (
	packetHeader = 4
	keySize      = 16
	oneChecksum  = 1
	algoSHA1     = 1
	algoMD5      = 2
	// markAdaptive, in a field that olsrd sends as zero and never reads, says
	// that the sender follows its neighbours' dialect.
	markAdaptive = 1
)

type (
	key   [keySize]byte
	nonce [4]byte
)

// dialect is a way to lay the messages out. olsrd sends its C structs as they
// lie in memory, so that depends on how it was built, and two olsrd of
// different dialects do not hear each other.
type dialect struct {
	timeSize, timeAlign int
	algorithm           uint8
}

var dialects = []dialect{
	{8, 8, algoMD5},  // 64-bit machines, and 32-bit ones with a 64-bit time_t
	{4, 4, algoMD5},  // 32-bit time_t
	{8, 4, algoMD5},  // i386 with a 64-bit time_t
	{4, 4, algoSHA1}, // built with OpenSSL
}

func (d dialect) digestSize() int {
	if d.algorithm == algoSHA1 {
		return sha1.Size
	}
	return md5.Size
}

func (d dialect) digest(data, suffix []byte) []byte {
	h := md5.New()
	if d.algorithm == algoSHA1 {
		h = sha1.New()
	}
	h.Write(data)
	h.Write(suffix)
	return h.Sum(nil)
}

// signed reports whether data ends in the digest of the rest and the key.
func (d dialect) signed(data []byte, k *key) bool {
	n := len(data) - d.digestSize()
	return subtle.ConstantTimeCompare(d.digest(data[:n], k[:]), data[n:]) == 1
}

// proof shows that sender has seen a nonce.
func (d dialect) proof(n nonce, sender netip.Addr) []byte { return d.digest(n[:], sender.AsSlice()) }

// layout gives the offset of each field in a message, or 0 if it has none.
type layout struct {
	scheme, destination, nonce, time, proof, size int
}

func (d dialect) layout(msgType uint8, addrSize int) layout {
	var l layout
	at := 8 + addrSize // past the message header
	take := func(size, align int) int {
		start := (at + align - 1) / align * align
		at = start + size
		return start
	}
	if msgType == typeSignature {
		l.scheme = take(4, d.timeAlign)
	} else {
		l.destination = take(addrSize, 4)
	}
	if msgType == typeChallenge || msgType == typeResponse {
		l.nonce = take(4, 4)
	}
	if msgType != typeChallenge {
		l.time = take(d.timeSize, d.timeAlign)
	}
	if msgType == typeResponse || msgType == typeConfirm {
		l.proof = take(d.digestSize(), 1)
	}
	l.size = at + d.digestSize()
	return l
}

// message is any of the four. Fields that its type lacks are zero.
type message struct {
	msgType     uint8
	dialect     dialect
	originator  netip.Addr
	seq         uint16
	adaptive    bool
	destination netip.Addr
	nonce       nonce
	time        uint32 // seconds on the sender's clock
	proof       []byte
}

// appendTo adds m to a packet. A signature covers the whole packet, and any
// other message only itself.
func (m message) appendTo(packet []byte, k *key) []byte {
	addr := m.originator.AsSlice()
	l, start := m.dialect.layout(m.msgType, len(addr)), len(packet)
	packet = append(packet, make([]byte, l.size)...)
	binary.BigEndian.PutUint16(packet, uint16(len(packet)))

	b := packet[start:]
	b[0] = m.msgType
	binary.BigEndian.PutUint16(b[2:], uint16(l.size))
	copy(b[4:], addr)
	b[4+len(addr)] = 1 // TTL
	binary.BigEndian.PutUint16(b[6+len(addr):], m.seq)
	if l.scheme > 0 {
		b[l.scheme], b[l.scheme+1] = oneChecksum, m.dialect.algorithm
		if m.adaptive {
			b[l.scheme+3] = markAdaptive
		}
		start = 0
	} else {
		copy(b[l.destination:], m.destination.AsSlice())
	}
	if l.nonce > 0 {
		copy(b[l.nonce:], m.nonce[:])
	}
	// olsrd keeps the time in one half of a wide field, and which one depends
	// on its byte order. Filling both serves either.
	for at := l.time; at > 0 && at < l.time+m.dialect.timeSize; at += 4 {
		binary.BigEndian.PutUint32(b[at:], m.time)
	}
	copy(b[l.proof:], m.proof)
	end := len(packet) - m.dialect.digestSize()
	copy(packet[end:], m.dialect.digest(packet[start:end], k[:]))
	return packet
}

// parse reads a message if it has the shape of its type in this dialect. It
// does not check the digest.
func (d dialect) parse(b []byte, addrSize int) (m message, ok bool) {
	l := d.layout(b[0], addrSize)
	if len(b) != l.size || int(binary.BigEndian.Uint16(b[2:])) != l.size {
		return m, false
	}
	m = message{msgType: b[0], dialect: d, seq: binary.BigEndian.Uint16(b[6+addrSize:])}
	m.originator, _ = netip.AddrFromSlice(b[4 : 4+addrSize])
	if l.scheme > 0 {
		if b[l.scheme] != oneChecksum || b[l.scheme+1] != d.algorithm {
			return m, false
		}
		m.adaptive = b[l.scheme+3] == markAdaptive
	} else {
		m.destination, _ = netip.AddrFromSlice(b[l.destination : l.destination+addrSize])
	}
	if l.nonce > 0 {
		m.nonce = nonce(b[l.nonce:])
	}
	for at := l.time; at > 0 && at < l.time+d.timeSize; at += 4 {
		m.time |= binary.BigEndian.Uint32(b[at:])
	}
	if l.proof > 0 {
		m.proof = slices.Clone(b[l.proof : l.proof+d.digestSize()])
	}
	return m, true
}

// verify splits a packet that is signed with k into its content and its signature.
func verify(packet []byte, addrSize int, k *key) (content []byte, sig message, ok bool) {
	for _, d := range dialects {
		start := len(packet) - d.layout(typeSignature, addrSize).size
		if start < packetHeader || packet[start] != typeSignature {
			continue
		}
		if sig, ok = d.parse(packet[start:], addrSize); ok && d.signed(packet, k) {
			return packet[:start], sig, true
		}
	}
	return nil, message{}, false
}

// handshakes returns the challenges, responses and confirmations in a packet
// that are signed with k. olsrd may send them behind other messages.
func handshakes(content []byte, addrSize int, k *key) []message {
	var found []message
	for rest := content[packetHeader:]; len(rest) >= 4; {
		size := int(binary.BigEndian.Uint16(rest[2:]))
		if size < 4 || size > len(rest) {
			break
		}
		b := rest[:size]
		rest = rest[size:]
		if b[0] < typeChallenge || b[0] > typeConfirm {
			continue
		}
		for _, d := range dialects {
			if m, ok := d.parse(b, addrSize); ok && d.signed(b, k) {
				found = append(found, m)
				break
			}
		}
	}
	return found
}
