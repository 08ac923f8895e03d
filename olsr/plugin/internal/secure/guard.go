package secure

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"maps"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/olsr/plugin"
)

const (
	// maxSkew is how many seconds a packet's time may be off, as in olsrd,
	// which reads its clock only every other second.
	maxSkew = 3
	// slewPeriod is how often a neighbour's offset may move by a second. That
	// follows any drift, and is too slow for a replayed packet to drag along.
	slewPeriod = time.Minute
	// handshakePause is the least time between two challenges, or two
	// responses, to one neighbour.
	handshakePause = time.Second
	nonceLife      = 5 * time.Second
	// dialectHold is how long an interface keeps to a dialect after the last
	// olsrd that spoke it, if another dialect is heard.
	dialectHold = 30 * time.Second
	peerHold    = 10 * time.Minute
	maxPeers    = 1024
)

var peersFull = limit.New("secure_peers")

// peer is a neighbour that has the key, or whose packets someone replays.
type peer struct {
	trusted bool
	offset  uint32 // our clock less its clock, modulo 2^32
	slewed  time.Time

	nonce      nonce // what it must prove to have seen
	nonceUntil time.Time

	heard, challenged, answered time.Time
}

// freshNonce keeps a nonce for a while, so that challenges which cross both succeed.
func (p *peer) freshNonce(now time.Time) nonce {
	if !now.Before(p.nonceUntil) {
		rand.Read(p.nonce[:])
		p.nonceUntil = now.Add(nonceLife)
	}
	return p.nonce
}

// onTime checks a packet's age, given our clock less the packet's time.
func (p *peer) onTime(now time.Time, offset uint32) bool {
	skew := int32(offset - p.offset)
	if !p.trusted || skew < -maxSkew || skew > maxSkew {
		return false
	}
	if now.Sub(p.slewed) >= slewPeriod {
		p.offset += uint32(max(-1, min(skew, 1)))
		p.slewed = now
	}
	return true
}

// spoken is the dialect of the olsrd neighbours on an interface.
type spoken struct {
	dialect dialect
	heard   time.Time
}

// clock returns the seconds that go into packets. They start from the wall
// clock, but do not follow its steps: a router without a battery makes a big
// one when NTP arrives, and olsrd would then drop its packets for 30 s.
func (g *guard) clock(now time.Time) uint32 {
	if g.epoch.IsZero() {
		g.epoch = now
	}
	return uint32(g.epoch.Unix() + int64(now.Sub(g.epoch)/time.Second))
}

// Trailer implements plugin.PacketGuard.
func (g *guard) Trailer() int { return dialects[0].layout(typeSignature, g.addrSize).size }

// Seal implements plugin.PacketGuard.
func (g *guard) Seal(now time.Time, env plugin.Envelope, packet []byte) []byte {
	sig := message{
		msgType: typeSignature, dialect: dialects[0], adaptive: true,
		originator: env.MainAddr, seq: env.NextSeq(), time: g.clock(now),
	}
	if s, ok := g.spoken[env.Interface]; ok {
		sig.dialect = s.dialect
	}
	return sig.appendTo(packet, &g.key)
}

// Open implements plugin.PacketGuard.
func (g *guard) Open(now time.Time, env plugin.Envelope, packet []byte, send func([]byte)) []byte {
	content, sig, ok := verify(packet, g.addrSize, &g.key)
	if !ok {
		g.noteStranger(now, env)
		return nil
	}
	if sig.originator == env.MainAddr || !env.MainAddr.IsValid() {
		return nil
	}
	p := g.findPeer(now, sig.originator)
	if p == nil {
		return nil
	}
	x := exchange{g, p, now, env, sig, send}
	for _, m := range handshakes(content, g.addrSize, &g.key) {
		if m.originator == sig.originator && (m.destination == env.MainAddr || m.destination == env.Local) {
			x.handle(m)
		}
	}
	if !p.onTime(now, g.clock(now)-sig.time) {
		x.challenge()
		return nil
	}
	p.heard = now
	g.learnDialect(now, env.Interface, sig)
	binary.BigEndian.PutUint16(content, uint16(len(content)))
	return content
}

// Signed implements plugin.PacketGuard.
func (g *guard) Signed(packet []byte) bool {
	_, _, ok := verify(packet, g.addrSize, &g.key)
	return ok
}

// findPeer returns nil if the table is full of neighbours that have proved themselves.
func (g *guard) findPeer(now time.Time, addr netip.Addr) *peer {
	if p := g.peers[addr]; p != nil {
		return p
	}
	if len(g.peers) >= maxPeers {
		maps.DeleteFunc(g.peers, func(_ netip.Addr, p *peer) bool {
			return now.Sub(p.heard) > peerHold && !now.Before(p.nonceUntil)
		})
	}
	if peersFull.If(len(g.peers) >= maxPeers) {
		return nil
	}
	g.peers[addr] = &peer{}
	return g.peers[addr]
}

// learnDialect takes only fresh packets, so a replay cannot change what we speak.
func (g *guard) learnDialect(now time.Time, iface string, sig message) {
	s, known := g.spoken[iface]
	if !sig.adaptive && (!known || s.dialect == sig.dialect || now.Sub(s.heard) > dialectHold) {
		g.spoken[iface] = spoken{sig.dialect, now}
	}
}

// exchange is the handshake's view of one received packet.
type exchange struct {
	guard *guard
	peer  *peer
	now   time.Time
	env   plugin.Envelope
	sig   message
	send  func([]byte)
}

// challenge asks for the neighbour's time. A neighbour that is trusted stays
// so meanwhile, or one replayed packet would cut it off.
func (x exchange) challenge() {
	if x.now.Sub(x.peer.challenged) >= handshakePause && x.now.Sub(x.peer.answered) >= handshakePause {
		x.peer.challenged = x.now
		x.reply(message{msgType: typeChallenge, nonce: x.peer.freshNonce(x.now)})
	}
}

func (x exchange) handle(m message) {
	p, proof := x.peer, x.sig.dialect.proof(m.nonce, x.env.MainAddr)
	if m.msgType == typeChallenge {
		if x.now.Sub(p.answered) >= handshakePause {
			p.answered = x.now
			x.reply(message{msgType: typeResponse, nonce: p.freshNonce(x.now), proof: proof})
		}
		return
	}
	if !x.now.Before(p.nonceUntil) || !bytes.Equal(m.proof, m.dialect.proof(p.nonce, m.originator)) {
		return
	}
	p.trusted, p.offset, p.slewed = true, x.guard.clock(x.now)-m.time, x.now
	p.nonceUntil = time.Time{}
	if m.msgType == typeResponse {
		// Twice, since olsrd drops our packets for up to 30 s if this one is lost.
		x.reply(message{msgType: typeConfirm, proof: proof})
		x.reply(message{msgType: typeConfirm, proof: proof})
	}
}

func (x exchange) reply(m message) {
	m.dialect, m.originator, m.destination = x.sig.dialect, x.env.MainAddr, x.sig.originator
	m.seq, m.time = x.env.NextSeq(), x.guard.clock(x.now)
	x.send(m.appendTo(make([]byte, packetHeader), &x.guard.key))
}
