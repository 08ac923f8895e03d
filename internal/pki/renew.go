package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"
)

// ErrNoIssuer is returned by a controller that cannot sign.
var ErrNoIssuer = errors.New(`this controller cannot sign certificates: run "olsdn pki renew --issuer" on its folder, and restart it`)

// Renew replaces the certificate in dir with a new one for the same key, which it does not read.
// A controller's folder gets an issuer's certificate if it has one, or if withIssuer is set.
func (ca *CA) Renew(dir string, withIssuer bool, now time.Time) (Holder, error) {
	path := filepath.Join(dir, certFile)
	chain, err := readChain(path)
	if err != nil {
		return Holder{}, err
	}
	if err := verify(ca.cert, chain, roles...); err != nil {
		return Holder{}, fmt.Errorf("%s: %w", path, err)
	}
	old := holderOf(chain[0])
	if withIssuer && old.Role != Controller {
		return Holder{}, fmt.Errorf("%s: only a controller can be an issuer, and this has the role %q", path, old.Role)
	}
	_, err = readChain(filepath.Join(dir, issuerFile))
	req := old.request()
	req.NoIssuer = !withIssuer && err != nil
	files, err := ca.certify(req, chain[0].PublicKey, now)
	if err != nil {
		return Holder{}, err
	}
	for _, f := range files {
		if err := f.replace(dir); err != nil {
			return Holder{}, err
		}
	}
	return ReadHolder(dir)
}

// CanIssue reports whether the identity may sign routers' certificates.
func (id *Identity) CanIssue() bool { return id.issuer != nil }

// signRouter returns a router's chain. On a wrong clock it is dated from the issuer's first day.
func (id *Identity) signRouter(req Request, public crypto.PublicKey, now time.Time) ([][]byte, error) {
	if !id.CanIssue() {
		return nil, ErrNoIssuer
	}
	if !id.plausible(now) {
		now = id.issuer.NotBefore.Add(backdate)
	}
	req.Role = Router
	template, err := req.template(now)
	if err != nil {
		return nil, err
	}
	template.NotAfter = now.AddDate(issuedYears, 0, 0)
	cert, err := x509.CreateCertificate(rand.Reader, template, id.issuer, public, id.key)
	return [][]byte{cert, id.issuer.Raw}, err
}

func (id *Identity) plausible(now time.Time) bool {
	return now.After(id.issuer.NotBefore) && now.Before(id.issuer.NotAfter)
}

// Renewal returns a new chain for the router at the other end, or nil if none
// is due. One is due in the last third of a certificate's life and after it, if
// a wrong clock dated it into the future, and if its issuer is revoked.
func (id *Identity) Renewal(cs tls.ConnectionState, now time.Time) ([][]byte, error) {
	if !id.CanIssue() || !id.plausible(now) {
		return nil, nil
	}
	cert, peer := cs.PeerCertificates[0], credentialOf(cs)
	id.mu.Lock()
	orphan := peer.issuer != nil && id.notices[*peer.issuer] != nil
	barred := id.check(peer) != nil || id.notices[id.Key] != nil
	id.mu.Unlock()
	young := cert.NotAfter.Sub(now) > cert.NotAfter.Sub(cert.NotBefore)/3
	if barred || young && !orphan && now.After(cert.NotBefore) {
		return nil, nil
	}
	return id.signRouter(peer.request(), cert.PublicKey, now)
}

// Adopt takes a renewed chain into use, once it is safely on disk. It refuses
// one that says anything else of this router than the old one did.
func (id *Identity) Adopt(der [][]byte) (Holder, error) {
	chain, err := parseChain(der)
	if err != nil {
		return Holder{}, err
	}
	if err := verify(id.ca, chain, id.Role); err != nil {
		return Holder{}, err
	}
	renewed := holderOf(chain[0])
	if !renewed.sameAs(id.Holder) {
		return Holder{}, errors.New("it is for another key, name or address")
	}
	if id.Replaced() {
		return Holder{}, fmt.Errorf("%s holds another identity by now", id.dir)
	}
	if err := (pemFile{certFile, certBlock, der}).replace(id.dir); err != nil {
		return Holder{}, err
	}
	id.use(chain)
	return renewed, nil
}

// AsShown returns what a handshake would show of a chain that this package has signed.
func AsShown(der [][]byte) (tls.ConnectionState, error) {
	chain, err := parseChain(der)
	return tls.ConnectionState{PeerCertificates: chain}, err
}

func (h Holder) request() Request { return Request{Role: h.Role, Name: h.Name, Addrs: h.Addrs} }

func (h Holder) sameAs(o Holder) bool {
	return h.Key == o.Key && h.Role == o.Role && h.Name == o.Name && slices.Equal(h.Addrs, o.Addrs)
}
