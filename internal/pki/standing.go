package pki

import (
	"crypto/tls"
	"fmt"
	"sync"

	"github.com/olsdn/olsdn/internal/limit"
)

// maxSeen is twice the routers that a controller holds.
const maxSeen = 8192

var seenFull = limit.New("seen_keys")

// Ledger is what a controller's store says of keys other than controllers'.
type Ledger interface {
	Revoked(Holder) bool
	// Issued returns a router that an issuer signed for on the record, or zero. It
	// outlives the issuer's revocation, and whatever else that signed does not.
	Issued(KeyID) Holder
}

// standing knows who is revoked, and who must be told when that changes.
type standing struct {
	mu      sync.Mutex
	ledger  Ledger
	notices map[KeyID]Notice
	saving  sync.Mutex // of the notices
	watches map[*watch]bool
	seen    map[KeyID]Holder
}

type watch struct {
	peer credential
	end  func()
}

// credential is what revocation looks at.
type credential struct {
	Holder
	issuer *KeyID
}

func credentialOf(cs tls.ConnectionState) credential {
	c := credential{Holder: Peer(cs)}
	if via := issuerOf(cs.PeerCertificates); via != nil {
		c.issuer = new(keyOf(via))
	}
	return c
}

// Check returns an error if the peer of a finished handshake has been revoked.
// Every config of an Identity does so in the handshake.
func (s *standing) Check(cs tls.ConnectionState) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.check(credentialOf(cs))
}

func (s *standing) check(c credential) error {
	// Only the CA revokes a controller. Otherwise a stolen one could shut out the rest.
	if s.notices[c.Key] != nil || s.ledger != nil && s.ledger.Revoked(c.Holder) && c.Role != Controller {
		return fmt.Errorf("the certificate of %q, with the key %v, is revoked", c.Name, c.Key)
	}
	if c.issuer != nil && s.notices[*c.issuer] != nil && (s.ledger == nil || !s.ledger.Issued(c.Key).sameAs(c.Holder)) {
		return fmt.Errorf("the certificate of %q was signed by a revoked controller, and is not on record", c.Name)
	}
	return nil
}

// OnRevoked calls end, in a goroutine of its own, when the peer of a finished
// handshake is revoked or if it already is. Call stop when the connection ends.
func (s *standing) OnRevoked(cs tls.ConnectionState, end func()) (stop func()) {
	w := &watch{credentialOf(cs), end}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.watches == nil {
		s.watches = map[*watch]bool{}
	}
	s.watches[w] = true
	s.review(w)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.watches, w)
	}
}

// SetLedger replaces the ledger, and ends the connections of those whom it revokes.
func (s *standing) SetLedger(l Ledger) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ledger = l
	s.reviewAll()
}

func (s *standing) reviewAll() {
	for w := range s.watches {
		s.review(w)
	}
}

func (s *standing) review(w *watch) {
	if s.check(w.peer) != nil {
		delete(s.watches, w)
		go w.end()
	}
}

func (s *standing) see(h Holder) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.seen == nil {
		s.seen = map[KeyID]Holder{}
	}
	if _, known := s.seen[h.Key]; known || !seenFull.If(len(s.seen) >= maxSeen) {
		s.seen[h.Key] = h
	}
}

// Seen lists those who have shown a certificate of the CA to this process. An
// admin can so revoke one of which there is no other record.
func (s *standing) Seen() []Holder {
	s.mu.Lock()
	defer s.mu.Unlock()
	var seen []Holder
	for _, h := range s.seen {
		seen = append(seen, h)
	}
	return seen
}
