package secure

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fakehost"
)

const sharedKey = "0123456789abcdef"

var (
	epoch = time.Unix(1_800_000_000, 0)
	hello = []byte{0, 8, 0, 1, 201, 0, 0, 4}
)

// router is a guard with a clock of its own.
type router struct {
	*guard
	env plugin.Envelope
	now time.Time
}

func keyFile(t testing.TB, content string) string {
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func newRouter(t testing.TB, address, secret string, now time.Time) *router {
	addr := netip.MustParseAddr(address)
	p, _, err := fakehost.Try(New, addr.Is6(), "Keyfile", keyFile(t, secret))
	if err != nil {
		t.Fatal(err)
	}
	return &router{p.(*guard), plugin.Envelope{MainAddr: addr, Interface: "wlan0", NextSeq: func() uint16 { return 1 }}, now}
}

func (r *router) seal(packet []byte) []byte { return r.Seal(r.now, r.env, slices.Clone(packet)) }

func (r *router) open(packet []byte) (content []byte, replies [][]byte) {
	content = r.Open(r.now, r.env, slices.Clone(packet), func(p []byte) { replies = append(replies, r.seal(p)) })
	return content, replies
}

// deliver hands to a packet, plays out what follows, and reports whether it was let in as hello.
func deliver(from, to *router, packet []byte, lost func() bool) bool {
	if lost != nil && lost() {
		return false
	}
	content, replies := to.open(packet)
	for _, reply := range replies {
		deliver(to, from, reply, lost)
	}
	return bytes.Equal(content, hello)
}

func heard(from, to *router) bool { return deliver(from, to, from.seal(hello), nil) }

func pass(d time.Duration, routers ...*router) {
	for _, r := range routers {
		r.now = r.now.Add(d)
	}
}

func pair(t testing.TB) (a, b *router) {
	return newRouter(t, "10.0.0.1", sharedKey, epoch), newRouter(t, "10.0.0.2", sharedKey+" and more\n", time.Unix(60, 0))
}

func TestOneHandshakeServesBothWays(t *testing.T) {
	a4, b4 := pair(t)
	for _, rs := range [][2]*router{{a4, b4}, {newRouter(t, "fd00::1", sharedKey, epoch), newRouter(t, "fd00::2", sharedKey, epoch)}} {
		a, b := rs[0], rs[1]
		if heard(a, b) {
			t.Error("a packet of unknown age was let in")
		}
		if !heard(b, a) || !heard(a, b) {
			t.Error("not heard after the handshake")
		}
		if added := len(a.seal(hello)) - len(hello); added != a.Trailer() {
			t.Errorf("Seal added %d bytes, and Trailer says %d", added, a.Trailer())
		}
	}
}

func TestForgeriesGetNoAnswer(t *testing.T) {
	a, b := pair(t)
	heard(a, b)
	forged := [][]byte{nil, hello, newRouter(t, "10.0.0.1", "another key entirely", epoch).seal(hello)}
	for bit := range 8 * len(a.seal(hello)) {
		packet := a.seal(hello)
		packet[bit/8] ^= 1 << (bit % 8)
		forged = append(forged, packet)
	}
	for _, packet := range forged {
		if content, replies := b.open(packet); content != nil || replies != nil {
			t.Errorf("% x was let in or answered", packet)
		}
	}
	if len(b.strangers) != 1 {
		t.Error("nothing is waiting to be logged")
	}
}

func TestReplaysAreDroppedAndDoNoHarm(t *testing.T) {
	a, b := pair(t)
	_, challenge := a.open(b.seal(hello))
	_, response := b.open(challenge[0])
	_, confirm := a.open(response[0])
	b.open(confirm[0])
	recorded := [][]byte{a.seal(hello), challenge[0], confirm[0]}
	for second := 1; second < 300; second++ {
		pass(time.Second, a, b)
		for _, packet := range recorded {
			if content, _ := b.open(packet); content != nil && second > maxSkew {
				t.Fatalf("a packet was let in after %d s", second)
			}
		}
		if !heard(a, b) {
			t.Fatalf("the replays cut the neighbour off at %d s", second)
		}
	}
}

func TestDriftAndRebootAreFollowed(t *testing.T) {
	a, b := pair(t)
	heard(a, b)
	for i := range 10_000 {
		pass(2*time.Second, a, b)
		pass(4*time.Millisecond, a)
		if !heard(a, b) {
			t.Fatalf("packet %d was lost to drift", i)
		}
	}
	a = newRouter(t, "10.0.0.1", sharedKey, time.Unix(5, 0))
	if heard(a, b); !heard(a, b) || !heard(b, a) {
		t.Error("not heard after a reboot")
	}
}

func TestHandshakeSurvivesLoss(t *testing.T) {
	for seed := range uint64(50) {
		rng := rand.New(rand.NewPCG(seed, 0))
		lost := func() bool { return rng.IntN(100) < 30 }
		a, b := pair(t)
		for range 15 {
			deliver(a, b, a.seal(hello), lost)
			deliver(b, a, b.seal(hello), lost)
			pass(2*time.Second, a, b)
		}
		if !heard(a, b) || !heard(b, a) {
			t.Errorf("seed %d: no trust after 30 s", seed)
		}
	}
}

func TestCrossingChallengesBothSucceed(t *testing.T) {
	a, b := pair(t)
	_, fromA := a.open(b.seal(hello))
	_, fromB := b.open(a.seal(hello))
	deliver(a, b, fromA[0], nil)
	deliver(b, a, fromB[0], nil)
	if !heard(a, b) || !heard(b, a) {
		t.Error("not heard")
	}
}

// The sizes are those of olsrd's structs under each ABI.
func TestMessageSizes(t *testing.T) {
	for i, want := range [][4]int{{48, 36, 64, 56}, {36, 36, 56, 52}, {40, 36, 60, 56}, {40, 40, 64, 60}} {
		for j, size := range want {
			if got := dialects[i].layout(uint8(typeSignature+j), 4).size; got != size {
				t.Errorf("%+v, type %d: %d bytes, want %d", dialects[i], typeSignature+j, got, size)
			}
		}
	}
}

func TestSpeaksTheDialectOfItsOlsrdNeighbours(t *testing.T) {
	for _, d := range dialects {
		a, b := pair(t)
		heard(a, b)
		spoken := func() dialect { _, sig, _ := verify(b.seal(hello), 4, &b.key); return sig.dialect }
		sig := message{msgType: typeSignature, dialect: d, originator: a.env.MainAddr, time: a.clock(a.now) - 100}
		if b.open(sig.appendTo(slices.Clone(hello), &a.key)); spoken() != dialects[0] {
			t.Errorf("a replay taught %+v", d)
		}
		sig.time += 100
		if content, _ := b.open(sig.appendTo(slices.Clone(hello), &a.key)); !bytes.Equal(content, hello) {
			t.Errorf("%+v is not understood", d)
		}
		pass(time.Hour, a, b)
		if !heard(a, b) || !heard(b, a) || spoken() != d {
			t.Errorf("speaks %+v, want %+v", spoken(), d)
		}
	}
}

func TestPeersAreBounded(t *testing.T) {
	a, b := pair(t)
	heard(a, b)
	other := newRouter(t, "10.1.0.0", sharedKey, epoch)
	for range 2 * maxPeers {
		other.env.MainAddr = other.env.MainAddr.Next()
		b.open(other.seal(hello))
	}
	if len(b.peers) != maxPeers || !heard(a, b) {
		t.Errorf("%d peers, or the real one is lost", len(b.peers))
	}
	pass(nonceLife, a, b, other)
	if heard(other, b); !heard(other, b) || !heard(a, b) {
		t.Error("no room once the challenges have run out")
	}
}

func TestMissingKeyNeverOpensTheMesh(t *testing.T) {
	for path, want := range map[string]string{
		filepath.Join(t.TempDir(), "absent"): "no such file", t.TempDir(): "is a directory", keyFile(t, "short"): "holds 5 bytes",
	} {
		p, warnings, err := fakehost.Try(New, false, "keyfile", path)
		if err != nil || !strings.Contains(warnings, want) {
			t.Errorf("a check gave %v and %q, want only a warning of %q", err, warnings, want)
		}
		if err := p.(plugin.Prerequisite).Ready(); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("a start gave %v", err)
		}
		if k := p.(*guard).key; k == (key{}) || bytes.HasPrefix(k[:], []byte("short")) {
			t.Errorf("the key is %q, which anyone can guess", k)
		}
	}
}

// Each input is also signed, to reach the code behind the digest.
func FuzzOpen(f *testing.F) {
	a, b := pair(f)
	_, challenge := a.open(b.seal(hello))
	f.Add(hello)
	f.Add(challenge[0][:len(challenge[0])-a.Trailer()])
	f.Fuzz(func(t *testing.T, packet []byte) {
		if content, _ := b.open(packet); content != nil {
			t.Error("an unsigned packet was let in")
		}
		if len(packet) < packetHeader || len(packet) > 1500 {
			return
		}
		heard(a, b)
		content, _ := b.open(a.seal(packet))
		if len(content) != len(packet) || int(binary.BigEndian.Uint16(content)) != len(packet) || !bytes.Equal(content[2:], packet[2:]) {
			t.Errorf("% x came out as % x", packet, content)
		}
	})
}
