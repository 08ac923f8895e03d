package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"path/filepath"
)

// MaxNotices is the most notices that anyone remembers.
const MaxNotices = 256

const (
	noticeVersion = 1
	noticeSigned  = 1 + keyIDSize
	noticeSize    = noticeSigned + ed25519.SignatureSize
	// noticeContext keeps the CA's signature from meaning anything else.
	noticeContext = "olsdn revocation\x00"
)

// Notice is the CA's word that a key is revoked, for ever: a version byte, the
// key's id, and a signature. It proves itself, so anyone may pass it on.
type Notice []byte

// Key returns the key that the notice claims to revoke, or zero.
func (n Notice) Key() KeyID {
	if len(n) != noticeSize || n[0] != noticeVersion {
		return KeyID{}
	}
	return KeyID(n[1:noticeSigned])
}

func (n Notice) signed() []byte { return append([]byte(noticeContext), n[:noticeSigned]...) }

// Revoke signs a notice.
func (ca *CA) Revoke(key KeyID) (Notice, error) {
	n := append(Notice{noticeVersion}, key[:]...)
	signature, err := ca.key.Sign(rand.Reader, n.signed(), crypto.Hash(0))
	return append(n, signature...), err
}

// CheckNotice returns an error unless the CA signed n.
func (id *Identity) CheckNotice(n Notice) error {
	public, ok := id.ca.PublicKey.(ed25519.PublicKey)
	if !ok || n.Key() == (KeyID{}) || !ed25519.Verify(public, n.signed(), n[noticeSigned:]) {
		return fmt.Errorf("the revocation is not signed by this mesh's CA, %q", id.ca.Subject.CommonName)
	}
	return nil
}

// Learn puts a notice into force if the CA signed it, and reports whether it was news.
func (id *Identity) Learn(n Notice) (news bool, err error) {
	id.mu.Lock()
	defer id.mu.Unlock()
	if id.notices[n.Key()] != nil {
		return false, nil
	}
	if err := id.CheckNotice(n); err != nil {
		return false, err
	}
	if len(id.notices) >= MaxNotices {
		return false, fmt.Errorf("the CA has revoked more than %d keys: make a new CA", MaxNotices)
	}
	if id.notices == nil {
		id.notices = map[KeyID]Notice{}
	}
	id.notices[n.Key()] = append(Notice{}, n...)
	id.reviewAll()
	return true, nil
}

// Notices returns those in force, in no order.
func (id *Identity) Notices() [][]byte {
	id.mu.Lock()
	defer id.mu.Unlock()
	var all [][]byte
	for _, n := range id.notices {
		all = append(all, n)
	}
	return all
}

// SaveNotices writes the notices into the identity's folder, where Load finds them.
func (id *Identity) SaveNotices() error {
	id.saving.Lock()
	defer id.saving.Unlock()
	return pemFile{noticeFile, noticeBlock, id.Notices()}.replace(id.dir)
}

// loadNotices skips what is missing, damaged or of another CA, which must not
// keep a router from its controller. The mesh tells it the notices again.
func (id *Identity) loadNotices() {
	blocks, _ := readBlocks(filepath.Join(id.dir, noticeFile), noticeBlock)
	for _, block := range blocks {
		_, _ = id.Learn(block)
	}
}
