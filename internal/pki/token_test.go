package pki

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"net/netip"
	"reflect"
	"testing"
)

var sampleToken = Token{
	Controllers: []netip.AddrPort{netip.MustParseAddrPort("10.0.254.1:6980"), netip.MustParseAddrPort("[fd00::1]:7")},
	pin:         [pinSize]byte{1, 2, 3}, secret: [secretSize]byte{4, 5, 6},
}

func TestTokenSurvivesPastingAndNoTypoPasses(t *testing.T) {
	text := sampleToken.Text()
	if got, err := ParseToken(" " + text + "\r\n"); err != nil || !reflect.DeepEqual(got, sampleToken) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for i := range len(text) - 1 { // the last letter has spare bits
		for _, typo := range []string{text[:i], text[:i] + text[i+1:], text[:i] + string(text[i]^1) + text[i+1:]} {
			if _, err := ParseToken(typo); err == nil {
				t.Errorf("%q passed", typo)
			}
		}
	}
}

func FuzzParseToken(f *testing.F) {
	f.Add(sampleToken.Text())
	f.Fuzz(func(t *testing.T, text string) {
		if token, err := ParseToken(text); err == nil && !reflect.DeepEqual(must(ParseToken(token.Text())), token) {
			t.Errorf("%q changes when it is written", text)
		}
	})
}

// A token's public half is no secret, and a request that was overheard is good only for its own key.
func TestEnrolRequestNeedsBothKeys(t *testing.T) {
	own, other := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), Token{}.key()
	for name, c := range map[string]struct {
		token, key ed25519.PrivateKey
		want       string
	}{
		"both":           {sampleToken.key(), own, ""},
		"not the secret": {other, own, "not signed"},
		"not the key":    {sampleToken.key(), other, "not signed"},
	} {
		r := EnrolRequest{Token: sampleToken.key()[ed25519.SeedSize:], Key: own[ed25519.SeedSize:]}
		r.TokenProof, r.KeyProof = ed25519.Sign(c.token, r.signed()), ed25519.Sign(c.key, r.signed())
		_, err := ReadEnrolRequest(bytes.NewReader(must(json.Marshal(r))))
		wantError(t, name, err, c.want)
	}
}

func FuzzReadEnrolRequest(f *testing.F) {
	f.Add([]byte(`{"token":"AA==","key":null}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := ReadEnrolRequest(bytes.NewReader(data)); err == nil && r.TokenID() == sampleToken.ID() {
			t.Errorf("%q passed", data)
		}
	})
}
