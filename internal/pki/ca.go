// Package pki makes and checks the certificates by which routers and
// controllers know each other.
//
// A mesh has one CA. A certificate carries a role, and a router's also its main
// address. An identity is a folder with the CA's certificate, one's own, and
// its key. The CA's key stays with the admin: a controller enrols and renews
// routers as an issuer, which can sign for no other role.
package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"
)

// Role is what the holder of a certificate may do. It is stored as the
// subject's organisational unit.
type Role string

// The roles.
const (
	Router     Role = "router"
	Controller Role = "controller"
	// An admin may use all of the REST API, and an application the routes that are open to it.
	Admin       Role = "admin"
	Application Role = "application"

	// issuer is a second certificate for a controller's key, under which it signs routers'.
	issuer Role = "issuer"
)

var roles = []Role{Router, Controller, Admin, Application}

const (
	caYears   = 30
	leafYears = 10
	// issuedYears is for what a controller signs.
	issuedYears = 1
	// backdate lets other tools accept a new certificate on a clock that is a little slow.
	backdate = 24 * time.Hour
)

// CA issues certificates.
type CA struct {
	cert *x509.Certificate
	key  crypto.Signer
}

// Request describes a certificate to issue.
type Request struct {
	Role Role
	Name string
	// Addrs are the main addresses for which a router may speak.
	Addrs []netip.Addr
	// NoIssuer makes a controller that cannot enrol or renew routers, or be a member of a cluster.
	NoIssuer bool
}

// NewCA makes the CA of the mesh called name.
func NewCA(name string, now time.Time) (*CA, error) {
	public, key, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             now.Add(-backdate),
		NotAfter:              now.AddDate(caYears, 0, 0),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLen:            1,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	if err != nil {
		return nil, err
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	return &CA{cert: cert, key: key}, nil
}

// LoadCA reads what Save wrote.
func LoadCA(dir string) (*CA, error) {
	chain, key, err := readPair(filepath.Join(dir, caFile), filepath.Join(dir, caKeyFile))
	if err != nil {
		return nil, err
	}
	return &CA{cert: chain[0], key: key}, nil
}

// Save writes the CA's certificate and key into dir. It overwrites nothing.
func (ca *CA) Save(dir string) error {
	key, err := x509.MarshalPKCS8PrivateKey(ca.key)
	if err != nil {
		return err
	}
	return writeNew(dir, pemFile{caKeyFile, keyBlock, [][]byte{key}}, ca.file())
}

func (ca *CA) file() pemFile { return pemFile{caFile, certBlock, [][]byte{ca.cert.Raw}} }

// Issue writes a new identity into dir. It overwrites nothing.
func (ca *CA) Issue(dir string, req Request, now time.Time) error {
	key, keyPEM, err := newKey()
	if err != nil {
		return err
	}
	certs, err := ca.certify(req, key.Public(), now)
	if err != nil {
		return err
	}
	return writeNew(dir, append([]pemFile{keyPEM, ca.file()}, certs...)...)
}

func newKey() (crypto.Signer, pemFile, error) {
	_, key, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, pemFile{}, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return key, pemFile{keyFile, keyBlock, [][]byte{der}}, err
}

// certify returns the certificate files of an identity.
func (ca *CA) certify(req Request, public crypto.PublicKey, now time.Time) ([]pemFile, error) {
	template, err := req.template(now)
	if err != nil {
		return nil, err
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, ca.cert, public, ca.key)
	files := []pemFile{{certFile, certBlock, [][]byte{cert}}}
	if err != nil || req.Role != Controller || req.NoIssuer {
		return files, err
	}
	cert, err = x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject:               pkix.Name{CommonName: req.Name, OrganizationalUnit: []string{string(issuer)}},
		NotBefore:             template.NotBefore,
		NotAfter:              ca.cert.NotAfter,
		KeyUsage:              x509.KeyUsageCertSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}, ca.cert, public, ca.key)
	return append(files, pemFile{issuerFile, certBlock, [][]byte{cert}}), err
}

func (req Request) template(now time.Time) (*x509.Certificate, error) {
	switch {
	case !slices.Contains(roles, req.Role):
		return nil, fmt.Errorf("unknown role %q: use %s, %s, %s or %s", req.Role, Router, Controller, Admin, Application)
	case req.Role == Router && len(req.Addrs) == 0:
		return nil, errors.New("a router's certificate must name its OLSR main address")
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: req.Name, OrganizationalUnit: []string{string(req.Role)}},
		NotBefore:   now.Add(-backdate),
		NotAfter:    now.AddDate(leafYears, 0, 0),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}
	for _, addr := range req.Addrs {
		template.IPAddresses = append(template.IPAddresses, addr.AsSlice())
	}
	return template, nil
}
