package pki

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
	"slices"
	"strings"
)

// MaxTokenAddrs is the most controllers that a token names.
const MaxTokenAddrs = 5

const (
	tokenPrefix = "olsdn1-"
	pinSize     = 20
	secretSize  = 16
)

var errBadToken = errors.New(`the token is mistyped or cut short: copy all that "olsdn pki token" printed after "enrol"`)

// Token lets one router enrol. Its secret seeds a key with which the router signs
// its request, so neither the store nor whoever answers ever holds the secret.
//
// Its text is the prefix and, in base64url: the start of the SHA-256 of the CA's
// certificate, the secret, each controller after a length byte, and a CRC-32.
type Token struct {
	Controllers []netip.AddrPort
	pin         [pinSize]byte
	secret      [secretSize]byte
}

// NewToken returns a token that pins the identity's CA.
func (id *Identity) NewToken(controllers []netip.AddrPort) Token {
	t := Token{Controllers: controllers, pin: pinOf(id.ca.Raw)}
	rand.Read(t.secret[:])
	return t
}

func pinOf(cert []byte) [pinSize]byte {
	sum := sha256.Sum256(cert)
	return [pinSize]byte(sum[:pinSize])
}

func (t Token) key() ed25519.PrivateKey {
	seed := sha256.Sum256(t.secret[:])
	return ed25519.NewKeyFromSeed(seed[:])
}

// ID names the token, and is no secret.
func (t Token) ID() KeyID { return keyID(t.key().Public().(ed25519.PublicKey)) }

// Text returns what the admin carries to the router.
func (t Token) Text() string {
	raw := slices.Concat(t.pin[:], t.secret[:])
	for _, c := range t.Controllers {
		addr := c.Addr().AsSlice()
		raw = binary.BigEndian.AppendUint16(append(append(raw, byte(len(addr))), addr...), c.Port())
	}
	raw = binary.BigEndian.AppendUint32(raw, crc32.ChecksumIEEE(raw))
	return tokenPrefix + base64.RawURLEncoding.EncodeToString(raw)
}

// ParseToken reads what Text wrote.
func ParseToken(text string) (Token, error) {
	body, ours := strings.CutPrefix(strings.TrimSpace(text), tokenPrefix)
	raw, err := base64.RawURLEncoding.DecodeString(body)
	end := len(raw) - crc32.Size
	if !ours || err != nil || end < pinSize+secretSize || crc32.ChecksumIEEE(raw[:end]) != binary.BigEndian.Uint32(raw[end:]) {
		return Token{}, errBadToken
	}
	t := Token{pin: [pinSize]byte(raw), secret: [secretSize]byte(raw[pinSize:])}
	for rest := raw[pinSize+secretSize : end]; len(rest) > 0; {
		size := int(rest[0])
		if size != 4 && size != 16 || len(rest) < 1+size+2 || len(t.Controllers) == MaxTokenAddrs {
			return Token{}, errBadToken
		}
		addr, _ := netip.AddrFromSlice(rest[1 : 1+size])
		t.Controllers = append(t.Controllers, netip.AddrPortFrom(addr, binary.BigEndian.Uint16(rest[1+size:])))
		rest = rest[1+size+2:]
	}
	return t, nil
}
