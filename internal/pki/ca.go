// Package pki makes and checks the certificates by which routers and
// controllers know each other.
//
// A mesh has one CA. A certificate carries a role, and a router's also its main
// address. An identity is a folder with the CA's certificate, one's own, and
// its key.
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
	// An application may read through the REST API, and an admin may also change.
	Admin       Role = "admin"
	Application Role = "application"
)

const (
	caYears   = 30
	leafYears = 10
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
		MaxPathLenZero:        true,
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
	cert, key, err := readPair(filepath.Join(dir, caFile), filepath.Join(dir, caKeyFile))
	if err != nil {
		return nil, err
	}
	return &CA{cert: cert, key: key}, nil
}

// Save writes the CA's certificate and key into dir. It overwrites nothing.
func (ca *CA) Save(dir string) error {
	key, err := x509.MarshalPKCS8PrivateKey(ca.key)
	if err != nil {
		return err
	}
	return writeNew(dir, pemFile{caKeyFile, keyBlock, key}, pemFile{caFile, certBlock, ca.cert.Raw})
}

// Issue writes a new identity into dir. It overwrites nothing.
func (ca *CA) Issue(dir string, req Request, now time.Time) error {
	template, err := req.template(now)
	if err != nil {
		return err
	}
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return err
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, ca.cert, public, ca.key)
	if err != nil {
		return err
	}
	key, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return err
	}
	return writeNew(dir, pemFile{keyFile, keyBlock, key}, pemFile{certFile, certBlock, cert},
		pemFile{caFile, certBlock, ca.cert.Raw})
}

func (req Request) template(now time.Time) (*x509.Certificate, error) {
	switch {
	case !slices.Contains([]Role{Router, Controller, Admin, Application}, req.Role):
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
