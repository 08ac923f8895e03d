package pki

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/olsdn/olsdn/internal/textfile"
)

const (
	caFile    = "ca.crt"
	caKeyFile = "ca.key"
	certFile  = "identity.crt"
	keyFile   = "identity.key"

	certBlock = "CERTIFICATE"
	keyBlock  = "PRIVATE KEY"

	maxFileSize = 64 << 10
)

type pemFile struct {
	name, block string
	der         []byte
}

// writeNew writes all the files or none.
func writeNew(dir string, files ...pemFile) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for i, f := range files {
		if err := f.create(dir); err != nil {
			for _, written := range files[:i] {
				os.Remove(filepath.Join(dir, written.name))
			}
			return err
		}
	}
	return nil
}

func (f pemFile) create(dir string) error {
	path := filepath.Join(dir, f.name)
	mode := fs.FileMode(0o644)
	if f.block == keyBlock {
		mode = 0o600
	}
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists and was left as it is: choose another folder", path)
	} else if err != nil {
		return err
	}
	err = errors.Join(pem.Encode(out, &pem.Block{Type: f.block, Bytes: f.der}), out.Sync(), out.Close())
	if err != nil {
		os.Remove(path)
	}
	return err
}

func readBlock(path, kind string) ([]byte, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	for rest := []byte(text); ; {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return nil, fmt.Errorf("%s: no PEM block of type %s", path, kind)
		}
		if block.Type == kind {
			return block.Bytes, nil
		}
	}
}

func readCert(path string) (*x509.Certificate, error) {
	der, err := readBlock(path, certBlock)
	if err != nil {
		return nil, err
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return cert, nil
}

// readPair reads a certificate and its key.
func readPair(certPath, keyPath string) (*x509.Certificate, crypto.Signer, error) {
	cert, err := readCert(certPath)
	if err != nil {
		return nil, nil, err
	}
	der, err := readBlock(keyPath, keyBlock)
	if err != nil {
		return nil, nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(der)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", keyPath, err)
	}
	key, signs := parsed.(crypto.Signer)
	public, canCompare := cert.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
	if !signs || !canCompare || !public.Equal(key.Public()) {
		return nil, nil, fmt.Errorf("%s is not the key of %s", keyPath, certPath)
	}
	return cert, key, nil
}
