package pki

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// recordDir, in the CA's folder, has a copy of each certificate that it signed.
const recordDir = "issued"

// ReadHolder describes an identity folder or a certificate file, without checking it.
func ReadHolder(path string) (Holder, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, certFile)
	}
	chain, err := readChain(path)
	if err != nil {
		return Holder{}, err
	}
	return holderOf(chain[0]), nil
}

// Record copies an identity's certificate into the CA's folder, so that it can
// be revoked when the identity is lost.
func Record(caDir, identityDir string) error {
	chain, err := readChain(filepath.Join(identityDir, certFile))
	if err != nil {
		return err
	}
	return pemFile{keyOf(chain[0]).String() + ".crt", certBlock, [][]byte{chain[0].Raw}}.replace(filepath.Join(caDir, recordDir))
}

// Recorded lists what Record has copied.
func Recorded(caDir string) ([]Holder, error) {
	dir := filepath.Join(caDir, recordDir)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var all []Holder
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".crt" {
			continue
		}
		h, err := ReadHolder(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		all = append(all, h)
	}
	return all, nil
}
