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
	caFile     = "ca.crt"
	caKeyFile  = "ca.key"
	certFile   = "identity.crt"
	keyFile    = "identity.key"
	issuerFile = "issuer.crt"
	noticeFile = "revoked.pem"

	certBlock   = "CERTIFICATE"
	keyBlock    = "PRIVATE KEY"
	noticeBlock = "OLSDN REVOCATION"

	maxFileSize = 64 << 10
)

type pemFile struct {
	name, block string
	der         [][]byte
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
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, f.mode())
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists and was left as it is: choose another folder", path)
	} else if err != nil {
		return err
	}
	return f.fill(out)
}

// replace leaves the old file or the new one, whenever the power fails.
func (f pemFile) replace(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	path := filepath.Join(dir, f.name)
	out, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, f.mode())
	if err != nil {
		return err
	}
	if err := f.fill(out); err != nil {
		return err
	}
	return rename(out.Name(), path)
}

func rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	if folder, err := os.Open(filepath.Dir(to)); err == nil {
		_ = folder.Sync() // not every file system can
		folder.Close()
	}
	return nil
}

func (f pemFile) mode() fs.FileMode {
	if f.block == keyBlock {
		return 0o600
	}
	return 0o644
}

// fill closes out, and removes it unless it is whole.
func (f pemFile) fill(out *os.File) error {
	var text []byte
	for _, der := range f.der {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: f.block, Bytes: der})...)
	}
	_, err := out.Write(text)
	if err = errors.Join(err, out.Sync(), out.Close()); err != nil {
		os.Remove(out.Name())
	}
	return err
}

// readBlocks returns at least one.
func readBlocks(path, kind string) (blocks [][]byte, err error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == kind {
			blocks = append(blocks, block.Bytes)
		}
	}
	if blocks == nil {
		return nil, fmt.Errorf("%s: no PEM block of type %s", path, kind)
	}
	return blocks, nil
}

func readChain(path string) ([]*x509.Certificate, error) {
	blocks, err := readBlocks(path, certBlock)
	if err != nil {
		return nil, err
	}
	chain, err := parseChain(blocks)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return chain, nil
}

// parseChain returns at least one certificate.
func parseChain(der [][]byte) (chain []*x509.Certificate, err error) {
	if len(der) == 0 {
		return nil, errors.New("no certificate")
	}
	for _, raw := range der {
		cert, err := x509.ParseCertificate(raw)
		if err != nil {
			return nil, err
		}
		chain = append(chain, cert)
	}
	return chain, nil
}

func readKey(path string) (crypto.Signer, error) {
	blocks, err := readBlocks(path, keyBlock)
	if err != nil {
		return nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(blocks[0])
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	key, signs := parsed.(crypto.Signer)
	if !signs {
		return nil, fmt.Errorf("%s: the key cannot sign", path)
	}
	return key, nil
}

// readPair reads a chain and the key of its first certificate.
func readPair(certPath, keyPath string) ([]*x509.Certificate, crypto.Signer, error) {
	chain, err := readChain(certPath)
	if err != nil {
		return nil, nil, err
	}
	key, err := readKey(keyPath)
	if err != nil {
		return nil, nil, err
	}
	if !certifies(chain[0], key) {
		return nil, nil, fmt.Errorf("%s is not the key of %s", keyPath, certPath)
	}
	return chain, key, nil
}

func certifies(cert *x509.Certificate, key crypto.Signer) bool {
	public, canCompare := cert.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
	return canCompare && public.Equal(key.Public())
}
