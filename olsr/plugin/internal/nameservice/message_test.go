package nameservice

import (
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestBytesOnTheWire(t *testing.T) {
	records := []record{host(1, "a"), {kindForwarder, ip(2), ""}, host(3, "four")}
	const want = "00010003" +
		"00000001" + "0a000001000000000000000000000000" + "61000000" +
		"00010000" + "0a000002000000000000000000000000" +
		"00000004" + "0a000003000000000000000000000000" + "666f7572" + "00000000"
	body := encode(records)[0]
	if got := hex.EncodeToString(body); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if got, err := decode(body, false); err != nil || !slices.Equal(got, records) {
		t.Errorf("decoded %v, %v", got, err)
	}
	if got, err := decode(body[:len(body)-5], false); err == nil || !slices.Equal(got, records[:2]) {
		t.Errorf("cut short: decoded %v, %v", got, err)
	}
}

func TestManyRecordsAreSplit(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var records, got []record
	for range 500 {
		records = append(records, record{kindService, netip.MustParseAddr("fd00::1"), strings.Repeat("x", rng.IntN(maxText+1))})
	}
	for _, body := range encode(records) {
		const headers = 40 + 8 + 4 + 24 + 56 // IPv6, UDP, packet, message, signature
		part, err := decode(body, true)
		if err != nil || len(body)%4 != 0 || headers+len(body) > 1280 {
			t.Errorf("body of %d bytes: %v", len(body), err)
		}
		got = append(got, part...)
	}
	if !slices.Equal(got, records) {
		t.Error("the records changed on the way")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encode([]record{
		host(1, "name"), {kind: kindService, text: "http://a.olsr:80/x|tcp|text"},
		{kind: kindMAC, text: "02:00:00:00:00:01,1"}, {kind: kindPosition, text: "1.5,-2.5,0"},
	})[0], false)
	f.Fuzz(func(t *testing.T, body []byte, ipv6 bool) {
		records, _ := decode(body, ipv6)
		for _, r := range records {
			if r.kind == kindForwarder || !r.wellFormed(".olsr") {
				continue
			}
			forbidden := "\n\r\t\x00'\"\\`$<>;&"
			if r.kind == kindService {
				r.text = defuse(r.text)
			} else {
				forbidden += " ()|#"
			}
			if strings.ContainsAny(r.text, forbidden) {
				t.Errorf("%q would reach a file", r.text)
			}
		}
	})
}

func FuzzPosition(f *testing.F) {
	f.Add("52.52,13.41\n")
	f.Fuzz(func(t *testing.T, text string) {
		if pos, err := parsePosition(text); err == nil && !(pos.lat*pos.lat+pos.lon*pos.lon <= 2*360*360) {
			t.Errorf("%q gave %v", text, pos)
		}
	})
}
