package pki

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"
)

// Holder is what a certificate says of its holder.
type Holder struct {
	Key     KeyID        `json:"key"`
	Role    Role         `json:"role"`
	Name    string       `json:"name"`
	Addrs   []netip.Addr `json:"addresses,omitempty"`
	Expires time.Time    `json:"expires,omitzero"`
}

// Identity is one's own certificate and key, the CA that one trusts, and what
// one knows to be revoked. Holder describes the certificate as it was loaded.
type Identity struct {
	Holder
	dir    string
	ca     *x509.Certificate
	key    crypto.Signer
	issuer *x509.Certificate // nil unless the key may sign routers' certificates
	cert   atomic.Pointer[tls.Certificate]
	standing
}

// Load reads the identity in dir, which must have one of the given roles.
func Load(dir string, roles ...Role) (*Identity, error) {
	ca, err := readChain(filepath.Join(dir, caFile))
	if err != nil {
		return nil, err
	}
	certPath := filepath.Join(dir, certFile)
	chain, key, err := readPair(certPath, filepath.Join(dir, keyFile))
	if err != nil {
		return nil, err
	}
	if err := verify(ca[0], chain, roles...); err != nil {
		return nil, fmt.Errorf("%s: %w", certPath, err)
	}
	id := &Identity{Holder: holderOf(chain[0]), dir: dir, ca: ca[0], key: key}
	id.use(chain)
	if err := id.loadIssuer(); err != nil {
		return nil, err
	}
	id.loadNotices()
	return id, nil
}

// Replaced reports whether the identity's folder has another key by now.
func (id *Identity) Replaced() bool {
	key, err := readKey(filepath.Join(id.dir, keyFile))
	return err == nil && !certifies(id.cert.Load().Leaf, key)
}

func (id *Identity) loadIssuer() error {
	path := filepath.Join(id.dir, issuerFile)
	chain, err := readChain(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if err := verify(id.ca, chain, issuer); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if keyOf(chain[0]) != id.Key {
		return fmt.Errorf("%s belongs to another identity's key", path)
	}
	id.issuer = chain[0]
	return nil
}

func (id *Identity) use(chain []*x509.Certificate) {
	cert := &tls.Certificate{PrivateKey: id.key, Leaf: chain[0]}
	for _, c := range chain {
		cert.Certificate = append(cert.Certificate, c.Raw)
	}
	id.cert.Store(cert)
}

// ClientConfig is for whoever dials a controller. It ignores dates:
// a router often boots with no clock, and needs the mesh to learn the time.
func (id *Identity) ClientConfig(protocol string) *tls.Config {
	cfg := id.config(protocol, Controller)
	if id.Role == Router { // whose certificate is renewed while it runs
		cfg.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return id.cert.Load(), nil }
	}
	return cfg
}

// PeerConfig is for both ends of a connection between controllers. It ignores
// dates, so that one wrong clock cannot split a cluster.
func (id *Identity) PeerConfig(protocol string) *tls.Config { return id.config(protocol, Controller) }

// MemberConfig is PeerConfig for the members of a cluster, who can change all that it
// stores. Each must show that it is an issuer, which one that is easy to steal is not.
func (id *Identity) MemberConfig(protocol string) *tls.Config {
	cfg := id.PeerConfig(protocol)
	if own := &cfg.Certificates[0]; id.CanIssue() {
		own.Certificate = [][]byte{own.Leaf.Raw, id.issuer.Raw}
	}
	admit := cfg.VerifyConnection
	cfg.VerifyConnection = func(cs tls.ConnectionState) error {
		if err := admit(cs); err != nil {
			return err
		}
		peer, rest := Peer(cs), cs.PeerCertificates[1:]
		if verify(id.ca, rest, issuer) != nil || keyOf(rest[0]) != peer.Key {
			return fmt.Errorf("the controller %q is no issuer, and so cannot be a member of a cluster", peer.Name)
		}
		return nil
	}
	return cfg
}

// ServerConfig is for a controller that accepts routers. No date keeps one out:
// either clock may be wrong, and a router that was off for years may be on a
// roof. A lapsed certificate is renewed, and only revocation ends a router's access.
func (id *Identity) ServerConfig(protocol string, _ func() time.Time) *tls.Config {
	return id.config(protocol, Router)
}

// APIConfig is for a controller that accepts admins and applications. It refuses an
// expired certificate, but not one from the future: a clock that was never set is behind.
func (id *Identity) APIConfig(protocol string, now func() time.Time) *tls.Config {
	cfg := id.config(protocol, Admin, Application)
	admit := cfg.VerifyConnection
	cfg.VerifyConnection = func(cs tls.ConnectionState) error {
		if err := admit(cs); err != nil {
			return err
		}
		if peer := Peer(cs); now().After(peer.Expires) {
			return fmt.Errorf("the certificate of %q expired on %s", peer.Name, peer.Expires.Format(time.DateOnly))
		}
		return nil
	}
	return cfg
}

// config admits peers that have one of the roles, as a client or as a server.
func (id *Identity) config(protocol string, roles ...Role) *tls.Config {
	cfg := baseConfig(protocol)
	cfg.Certificates = []tls.Certificate{*id.cert.Load()}
	cfg.ClientAuth = tls.RequireAnyClientCert
	cfg.VerifyConnection = func(cs tls.ConnectionState) error {
		if err := verify(id.ca, cs.PeerCertificates, roles...); err != nil {
			return err
		}
		if err := id.Check(cs); err != nil {
			return err
		}
		id.see(Peer(cs))
		return nil
	}
	return cfg
}

func baseConfig(protocol string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		NextProtos: []string{protocol},
		// The default hybrid key share adds two packets to a handshake over lossy hops.
		CurvePreferences:       []tls.CurveID{tls.X25519},
		SessionTicketsDisabled: true,
		// The standard check, which needs a host name and a clock, is replaced by ours.
		InsecureSkipVerify: true,
	}
}

// verify checks that the chain's first certificate is from the CA and has one of
// the roles. Only a router's may come through an issuer, which then follows it.
// The CA's path length is not read, so that a CA made for none can have issuers.
func verify(ca *x509.Certificate, chain []*x509.Certificate, roles ...Role) error {
	if len(chain) == 0 {
		return errors.New("no certificate")
	}
	cert, signer := chain[0], ca
	holder := holderOf(cert)
	if via := issuerOf(chain); via != nil && verify(ca, []*x509.Certificate{via}, issuer) == nil {
		signer = via
	}
	switch {
	case cert.CheckSignatureFrom(signer) != nil:
		return fmt.Errorf("the certificate of %q is not from this mesh's CA, %q", holder.Name, ca.Subject.CommonName)
	case len(cert.UnhandledCriticalExtensions) > 0:
		return fmt.Errorf("the certificate of %q has an unknown critical extension", holder.Name)
	case !slices.Contains(roles, holder.Role):
		return fmt.Errorf("the certificate of %q has the role %q, not %q", holder.Name, holder.Role, roles[0])
	}
	return nil
}

// issuerOf returns the issuer that a router's chain claims, or nil.
func issuerOf(chain []*x509.Certificate) *x509.Certificate {
	if len(chain) > 1 && roleOf(chain[0]) == Router && roleOf(chain[1]) == issuer &&
		bytes.Equal(chain[0].RawIssuer, chain[1].RawSubject) {
		return chain[1]
	}
	return nil
}

// Peer describes the other end of a finished handshake.
func Peer(cs tls.ConnectionState) Holder { return holderOf(cs.PeerCertificates[0]) }

// SpeaksFor reports whether the certificate names addr.
func (h Holder) SpeaksFor(addr netip.Addr) bool { return slices.Contains(h.Addrs, addr) }

func holderOf(cert *x509.Certificate) Holder {
	h := Holder{Key: keyOf(cert), Role: roleOf(cert), Name: cert.Subject.CommonName, Expires: cert.NotAfter}
	for _, ip := range cert.IPAddresses {
		if addr, ok := netip.AddrFromSlice(ip); ok {
			h.Addrs = append(h.Addrs, addr.Unmap())
		}
	}
	return h
}

func roleOf(cert *x509.Certificate) Role {
	if units := cert.Subject.OrganizationalUnit; len(units) == 1 {
		return Role(units[0])
	}
	return ""
}
