package pki

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"
)

// Holder is what a certificate says of its holder.
type Holder struct {
	Role  Role
	Name  string
	Addrs []netip.Addr
}

// Identity is one's own certificate and key, and the CA that one trusts.
type Identity struct {
	Holder
	ca   *x509.Certificate
	cert tls.Certificate
}

// Load reads the identity in dir, which must have one of the given roles.
func Load(dir string, roles ...Role) (*Identity, error) {
	ca, err := readCert(filepath.Join(dir, caFile))
	if err != nil {
		return nil, err
	}
	certPath := filepath.Join(dir, certFile)
	cert, key, err := readPair(certPath, filepath.Join(dir, keyFile))
	if err != nil {
		return nil, err
	}
	id := &Identity{
		Holder: holderOf(cert),
		ca:     ca,
		cert:   tls.Certificate{Certificate: [][]byte{cert.Raw}, PrivateKey: key, Leaf: cert},
	}
	if err := id.verify([]*x509.Certificate{cert}, roles...); err != nil {
		return nil, fmt.Errorf("%s: %w", certPath, err)
	}
	return id, nil
}

// ClientConfig is for whoever dials a controller. It ignores dates:
// a router often boots with no clock, and needs the mesh to learn the time.
func (id *Identity) ClientConfig(protocol string) *tls.Config {
	cfg := id.config(protocol)
	// The standard check, which needs a host name and a clock, is replaced by ours.
	cfg.InsecureSkipVerify = true
	cfg.VerifyConnection = func(cs tls.ConnectionState) error {
		return id.verify(cs.PeerCertificates, Controller)
	}
	return cfg
}

// ServerConfig is for a controller that accepts routers. It refuses an expired
// certificate, but not one from the future: a clock that was never set is behind.
func (id *Identity) ServerConfig(protocol string, now func() time.Time) *tls.Config {
	return id.accepting(protocol, now, Router)
}

// APIConfig is ServerConfig for admins and applications.
func (id *Identity) APIConfig(protocol string, now func() time.Time) *tls.Config {
	return id.accepting(protocol, now, Admin, Application)
}

func (id *Identity) accepting(protocol string, now func() time.Time, roles ...Role) *tls.Config {
	cfg := id.config(protocol)
	cfg.ClientAuth = tls.RequireAnyClientCert
	cfg.VerifyConnection = func(cs tls.ConnectionState) error {
		if err := id.verify(cs.PeerCertificates, roles...); err != nil {
			return err
		}
		if cert := cs.PeerCertificates[0]; now().After(cert.NotAfter) {
			return fmt.Errorf("the certificate of %q expired on %s",
				cert.Subject.CommonName, cert.NotAfter.Format(time.DateOnly))
		}
		return nil
	}
	return cfg
}

func (id *Identity) config(protocol string) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{id.cert},
		NextProtos:   []string{protocol},
		// The default hybrid key share adds two packets to a handshake over lossy hops.
		CurvePreferences:       []tls.CurveID{tls.X25519},
		SessionTicketsDisabled: true,
	}
}

// verify checks that the chain's first certificate is from our CA and has one of the roles.
func (id *Identity) verify(chain []*x509.Certificate, roles ...Role) error {
	if len(chain) == 0 {
		return errors.New("no certificate")
	}
	cert := chain[0]
	if err := cert.CheckSignatureFrom(id.ca); err != nil {
		return fmt.Errorf("the certificate of %q is not from this mesh's CA, %q",
			cert.Subject.CommonName, id.ca.Subject.CommonName)
	}
	if len(cert.UnhandledCriticalExtensions) > 0 {
		return fmt.Errorf("the certificate of %q has an unknown critical extension", cert.Subject.CommonName)
	}
	if holder := holderOf(cert); !slices.Contains(roles, holder.Role) {
		return fmt.Errorf("the certificate of %q has the role %q, not %q", holder.Name, holder.Role, roles[0])
	}
	return nil
}

// Peer describes the other end of a finished handshake.
func Peer(cs tls.ConnectionState) Holder { return holderOf(cs.PeerCertificates[0]) }

// SpeaksFor reports whether the certificate names addr.
func (h Holder) SpeaksFor(addr netip.Addr) bool { return slices.Contains(h.Addrs, addr) }

func holderOf(cert *x509.Certificate) Holder {
	h := Holder{Name: cert.Subject.CommonName}
	if units := cert.Subject.OrganizationalUnit; len(units) == 1 {
		h.Role = Role(units[0])
	}
	for _, ip := range cert.IPAddresses {
		if addr, ok := netip.AddrFromSlice(ip); ok {
			h.Addrs = append(h.Addrs, addr.Unmap())
		}
	}
	return h
}
