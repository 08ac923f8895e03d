package wire_test

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/olsdn/olsdn/olsr/wire"
)

var (
	addr       = netip.MustParseAddr
	prefix     = netip.MustParsePrefix
	byAddrOnly = cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// both checks a decoder and an encoder against one pair of bytes and value.
func both[T any](t *testing.T, text string, want T, decode func(*T, []byte) error, encode func(*T) []byte) {
	t.Helper()
	data := unhex(t, text)
	var got T
	if err := decode(&got, data); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, got, byAddrOnly); diff != "" {
		t.Errorf("decoded:\n%s", diff)
	}
	if out := encode(&want); !bytes.Equal(out, data) {
		t.Errorf("encoded %x, want %x", out, data)
	}
}

const samplePacket = "0020 0102  de86 0010 0a000001 fe01 ffff 01020304  0348 000c 0a000002 0100 0007"

func TestPacket(t *testing.T) {
	both(t, samplePacket, wire.Packet{Seq: 0x102, Messages: []wire.Message{
		{Type: 222, Validity: 0x86, Originator: addr("10.0.0.1"), TTL: 254, Hops: 1, Seq: 65535, Body: []byte{1, 2, 3, 4}},
		{Type: wire.TypeMID, Validity: 0x48, Originator: addr("10.0.0.2"), TTL: 1, Seq: 7, Body: []byte{}},
	}},
		func(p *wire.Packet, b []byte) error { return p.Decode(wire.IPv4, b) },
		func(p *wire.Packet) []byte { return p.Append(nil) })
}

func TestHello(t *testing.T) {
	for lq, text := range map[bool]string{
		false: "0000 0503  01000008 0a000002  0a00000c 0a000003 0a000004",
		true:  "0000 0503  0100000c 0a000002 00000000  0a000014 0a000003 00000000 0a000004 ff800000",
	} {
		want := wire.Hello{Interval: 5, Willingness: 3, Links: []wire.HelloLink{
			{Link: wire.LinkAsymmetric, Addr: addr("10.0.0.2")},
			{Link: wire.LinkSymmetric, Neighbor: wire.NeighborMPR, Addr: addr("10.0.0.3")},
			{Link: wire.LinkSymmetric, Neighbor: wire.NeighborMPR, Addr: addr("10.0.0.4")},
		}}
		if lq {
			want.Links[2].Quality = wire.Quality{255, 128}
		}
		both(t, text, want,
			func(h *wire.Hello, b []byte) error { return h.Decode(wire.IPv4, lq, b) },
			func(h *wire.Hello) []byte { return h.Append(nil, lq) })
	}
}

func TestTC(t *testing.T) {
	both(t, "1234 ff09  fd000000000000000000000000000001 0000fefe",
		wire.TC{ANSN: 0x1234, Lower: wire.BorderOpen, Upper: 9, Neighbors: []wire.TCNeighbor{
			{Addr: addr("fd00::1"), Quality: wire.Quality{2: 254, 3: 254}},
		}},
		func(tc *wire.TC, b []byte) error { return tc.Decode(wire.IPv6, true, b) },
		func(tc *wire.TC) []byte { return tc.Append(nil, true) })
}

func TestMIDAndHNA(t *testing.T) {
	both(t, "0a000101 0a000201", wire.MID{Addrs: []netip.Addr{addr("10.0.1.1"), addr("10.0.2.1")}},
		func(m *wire.MID, b []byte) error { return m.Decode(wire.IPv4, b) },
		func(m *wire.MID) []byte { return m.Append(nil) })
	gateway := wire.Gateway{IPv4: true, NAT: true, Uplink: 120, Downlink: 1000}
	both(t, "c0a80700 fffffe00  00000000 00075903",
		wire.HNA{Networks: []wire.Network{wire.NetworkOf(prefix("192.168.7.0/23")), gateway.Network(prefix("0.0.0.0/0"))}},
		func(h *wire.HNA, b []byte) error { return h.Decode(wire.IPv4, b) },
		func(h *wire.HNA) []byte { return h.Append(nil) })
}

func TestNetworkPrefix(t *testing.T) {
	for _, c := range [][3]string{
		{"192.168.7.9", "255.255.255.0", "192.168.7.0/24"},
		{"10.0.0.1", "255.255.255.255", "10.0.0.1/32"},
		{"0.0.0.0", "0.7.89.3", "0.0.0.0/0"},
		{"10.0.0.0", "255.5.0.0", "invalid Prefix"},
		{"2000::", "e000:900::", "2000::/3"},
	} {
		if got, _ := (wire.Network{Addr: addr(c[0]), Mask: addr(c[1])}).Prefix(); got.String() != c[2] {
			t.Errorf("%s mask %s: got %v, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestGatewaySurvivesTheWire(t *testing.T) {
	sent := wire.Gateway{IPv6: true, Uplink: 1, Downlink: 4_000_000_000, Prefix: prefix("2001:db8:1::/48")}
	want := wire.Gateway{IPv6: true, Uplink: 2, Downlink: 320_000_000, Prefix: sent.Prefix}
	if got, ok := sent.Network(prefix("2000::/3")).Gateway(); !ok || got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if _, ok := wire.NetworkOf(prefix("0.0.0.0/0")).Gateway(); ok {
		t.Error("a plain default route reads as a SmartGateway")
	}
}

// The first four are the examples of RFC 3626 section 18.3.
func TestTime(t *testing.T) {
	for d, want := range map[time.Duration]wire.Time{
		2 * time.Second: 0x05, 6 * time.Second: 0x86, 15 * time.Second: 0xe7, 30 * time.Second: 0xe8,
		0: 0, 300 * time.Second: 0x2c, 24 * time.Hour: 0xff,
	} {
		if got := wire.TimeOf(d); got != want {
			t.Errorf("TimeOf(%v) = %#x, want %#x", d, got, want)
		}
	}
	for code := range 256 {
		if got := wire.TimeOf(wire.Time(code).Duration()); got != wire.Time(code) {
			t.Errorf("%#x comes back as %#x", code, got)
		}
	}
}

func TestThePartsOfATCCoverEachAddressOnce(t *testing.T) {
	low := []wire.TCNeighbor{{Addr: addr("10.0.0.9")}, {Addr: addr("10.0.1.3")}}
	high := []wire.TCNeighbor{{Addr: addr("10.0.6.1")}, {Addr: addr("10.2.0.0")}}
	border := wire.BorderBetween(low[1].Addr, high[0].Addr)
	first := wire.TC{Lower: wire.BorderOpen, Upper: border, Neighbors: low}
	second := wire.TC{Lower: border, Upper: wire.BorderOpen, Neighbors: high}
	for text, inFirst := range map[string]bool{"1.1.1.1": true, "10.0.1.3": true, "10.0.3.255": true, "10.0.4.0": false, "10.0.6.1": false, "99.0.0.1": false} {
		if first.Covers(addr(text)) != inFirst || second.Covers(addr(text)) == inFirst {
			t.Errorf("%s is in the wrong part", text)
		}
	}
	reversed := wire.TC{Lower: wire.BorderOpen, Upper: border, Neighbors: []wire.TCNeighbor{{Addr: addr("10.0.9.1")}, {Addr: addr("10.0.0.5")}}}
	if !reversed.Covers(addr("10.9.9.3")) || reversed.Covers(addr("10.0.0.6")) {
		t.Error("a part sorted from the last byte covers the wrong addresses")
	}
}

func TestFaultsNameTheirCause(t *testing.T) {
	var p wire.Packet
	var h wire.Hello
	var tc wire.TC
	for want, err := range map[string]error{
		"holds no message":       p.Decode(wire.IPv4, unhex(t, "0004 0000")),
		"says that it has 32":    p.Decode(wire.IPv4, unhex(t, samplePacket)[:20]),
		"has size 0":             p.Decode(wire.IPv4, unhex(t, "0010 0000 0100 0000 0a000001 01000000")),
		"link message of size 0": h.Decode(wire.IPv4, true, unhex(t, "00000503 06000000")),
		"want a multiple of 8":   tc.Decode(wire.IPv4, true, unhex(t, "0001ffff 0a000001")),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func FuzzPacket(f *testing.F) {
	f.Add(unhex(f, samplePacket), false)
	f.Fuzz(func(t *testing.T, data []byte, ipv6 bool) {
		family := map[bool]wire.Family{false: wire.IPv4, true: wire.IPv6}[ipv6]
		var p wire.Packet
		if p.Decode(family, data) == nil && !bytes.Equal(p.Append(nil), data) {
			t.Errorf("%x encodes as %x", data, p.Append(nil))
		}
	})
}
