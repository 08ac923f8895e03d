package dashboard

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"time"
)

const certFile, keyFile = "tls.crt", "tls.key"

// EnsureCertificate makes a self-signed certificate unless the folder has one,
// and returns its SHA-256 fingerprint. The mesh's own will not do: no browser
// takes Ed25519.
func (f Folder) EnsureCertificate(now time.Time) (fingerprint string, err error) {
	if _, err := os.Lstat(f.path(certFile)); errors.Is(err, fs.ErrNotExist) {
		if err := f.makeCertificate(now); err != nil {
			return "", err
		}
	}
	cert, err := f.certificate()
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("% X", sha256.Sum256(cert.Certificate[0])), nil
}

func (f Folder) makeCertificate(now time.Time) error {
	if _, err := os.Lstat(f.path(keyFile)); err == nil {
		return fmt.Errorf("%s has no %s beside it: add that, or remove the key", f.path(keyFile), certFile)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "olsdn dashboard"}, DNSNames: []string{"olsdn-dashboard.invalid"},
		NotBefore: now.AddDate(0, 0, -1), NotAfter: now.AddDate(10, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := f.write(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600); err != nil {
		return err
	}
	return f.write(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o644)
}

func (f Folder) certificate() (*tls.Certificate, error) {
	cert, err := tls.LoadX509KeyPair(f.path(certFile), f.path(keyFile))
	if err != nil {
		return nil, fmt.Errorf("%s and %s in %s: %w", certFile, keyFile, f, err)
	}
	return &cert, nil
}

// ListenTLS returns a listener for Serve. Each handshake reads the certificate, so a renewed one needs no restart.
func (f Folder) ListenTLS(address netip.AddrPort) (net.Listener, error) {
	if _, err := f.certificate(); err != nil {
		return nil, fmt.Errorf("%w\n\"olsdn dashboard password\" makes them", err)
	}
	l, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, err
	}
	return tls.NewListener(Limit(l), &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.certificate() },
	}), nil
}
