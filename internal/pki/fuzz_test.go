package pki

import (
	"bytes"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
)

func FuzzNotice(f *testing.F) {
	f.Add([]byte{noticeVersion})
	f.Add(append([]byte{noticeVersion}, bytes.Repeat([]byte{7}, noticeSize-1)...))
	ca := must(NewCA("mesh", day0))
	f.Fuzz(func(t *testing.T, data []byte) {
		id := &Identity{ca: ca.cert}
		if news, err := id.Learn(data); news || err == nil {
			t.Errorf("%x passed for the CA's word", data)
		}
	})
}

func FuzzIdentityFiles(f *testing.F) {
	f.Add(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(NewCA("mesh", day0)).cert.Raw}))
	path := filepath.Join(f.TempDir(), "file")
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		if chain, err := readChain(path); err == nil && len(chain) == 0 {
			t.Error("an empty chain is no error")
		}
		if key, err := readKey(path); err == nil && key == nil {
			t.Error("no key is no error")
		}
		_, _ = ReadHolder(path)
	})
}
