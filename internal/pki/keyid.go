package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"fmt"
)

const keyIDSize = 16

// KeyID names a public key, by the start of its SHA-256. Renewal keeps the key,
// so to revoke it is to revoke every certificate that its holder ever had.
type KeyID [keyIDSize]byte

func keyID(publicKeyInfo []byte) KeyID {
	sum := sha256.Sum256(publicKeyInfo)
	return KeyID(sum[:keyIDSize])
}

func keyOf(cert *x509.Certificate) KeyID { return keyID(cert.RawSubjectPublicKeyInfo) }

func (k KeyID) String() string { return hex.EncodeToString(k[:]) }

// MarshalText writes the id in hexadecimal.
func (k KeyID) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (k *KeyID) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != keyIDSize {
		return fmt.Errorf("%.40q is not a key's id of %d hexadecimal digits", text, 2*keyIDSize)
	}
	*k = KeyID(raw)
	return nil
}
