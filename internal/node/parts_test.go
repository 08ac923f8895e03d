package node

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
)

var quiet = slog.New(slog.DiscardHandler)

func hostPrefix(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), 32)
}

func TestSlowReaderEndsUpWithTheSameRoutes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	feed := newRouteFeed()
	truth, seen := map[netip.Prefix]olsr.Route{}, map[netip.Prefix]olsr.Route{}
	for range 5000 {
		switch r := (olsr.Route{Dst: hostPrefix(rng.IntN(8)), Hops: rng.IntN(9)}); rng.IntN(12) {
		case 0:
			feed.reset(slices.Collect(maps.Values(truth)))
		case 1:
			update, _ := feed.take()
			if update.Reset {
				clear(seen)
			}
			for _, r := range update.Routes {
				seen[r.Dst] = r
			}
			for _, dst := range update.Withdrawn {
				delete(seen, dst)
			}
			if !maps.Equal(seen, truth) {
				t.Fatalf("the reader has %v, want %v", seen, truth)
			}
		case 2, 3, 4:
			delete(truth, r.Dst)
			feed.merge(nil, []netip.Prefix{r.Dst})
		default:
			truth[r.Dst] = r
			feed.merge([]olsr.Route{r}, nil)
		}
	}
}

func TestStalledReadersCostBoundedMemory(t *testing.T) {
	var a audience
	router := olsr.New(time.Now(), olsr.DefaultConfig(), rand.New(rand.NewPCG(1, 2)))
	feed := a.routes.add(t.Context(), newRouteFeed())
	box := a.messages.add(t.Context(), &inbox{130, make(chan olsr.Message, 2)})
	body := []byte("name")
	for i := range 3 * maxWithdrawals {
		a.tell(&olsr.Output{
			Withdrawn: []netip.Prefix{hostPrefix(i)},
			Messages:  []olsr.Message{{Type: 131}, {Type: 130, Body: body}},
		}, router)
		clear(body)
	}
	if update, _ := feed.take(); !update.Reset || len(update.Withdrawn) != 0 {
		t.Errorf("reset %t, %d withdrawals", update.Reset, len(update.Withdrawn))
	}
	if first := <-box.queue; string(first.Body) != "name" {
		t.Errorf("first message %+v", first)
	}
}

type panicking struct{}

func (panicking) Trailer() int                                                 { return 0 }
func (panicking) Signed([]byte) bool                                           { panic("signed") }
func (panicking) AcceptHNA(netip.Addr, netip.Prefix) bool                      { panic("filter") }
func (panicking) Seal(time.Time, plugin.Envelope, []byte) []byte               { panic("seal") }
func (panicking) Open(time.Time, plugin.Envelope, []byte, func([]byte)) []byte { panic("open") }

func TestPanickingGuardLetsNothingPass(t *testing.T) {
	l := &loop{
		router: olsr.New(time.Now(), olsr.DefaultConfig(), rand.New(rand.NewPCG(1, 2))), log: quiet,
		cfg: Config{guards: []plugin.PacketGuard{panicking{}}, filters: []plugin.HNAFilter{panicking{}}},
	}
	packet := []byte{0, 4, 0, 1}
	if l.seal(time.Now(), &socket{}, packet) != nil || l.open(time.Now(), &socket{}, netip.Addr{}, packet) != nil {
		t.Error("a packet passed")
	}
	if !l.acceptHNA(netip.Addr{}, hostPrefix(1)) {
		t.Error("a failing filter took a route away")
	}
}

func TestChoiceOfAddress(t *testing.T) {
	addr := func(prefix, label string, global, fleeting bool) kernel.Address {
		return kernel.Address{Prefix: netip.MustParsePrefix(prefix), Label: label, Global: global, Fleeting: fleeting}
	}
	four := []kernel.Address{addr("10.1.0.1/24", "eth0:1", true, false), addr("10.2.0.1/24", "eth0", true, false), addr("10.3.0.1/32", "eth0", true, false)}
	six := []kernel.Address{addr("fe80::1/64", "", false, false), addr("fd01::1/64", "", true, true), addr("fd02::1/64", "", true, false)}
	for _, c := range []struct {
		iface       config.Interface
		addrs       []kernel.Address
		inUse, want string
	}{
		{config.Interface{Name: "eth0"}, four, "", "10.2.0.1/24"},
		{config.Interface{Name: "eth0"}, four, "10.3.0.1", "10.3.0.1/32"},
		{config.Interface{Name: "eth0:1"}, four, "", "10.1.0.1/24"},
		{config.Interface{Name: "eth0:2"}, four, "", "invalid Prefix"},
		{config.Interface{Name: "eth0", IPv4Source: netip.MustParseAddr("10.3.0.1")}, four, "10.2.0.1", "10.3.0.1/32"},
		{config.Interface{Name: "eth0"}, six, "", "fd02::1/64"},
		{config.Interface{Name: "eth0"}, six[:1], "", "invalid Prefix"},
		{config.Interface{Name: "eth0", IPv6Source: netip.MustParsePrefix("fe80::/10")}, six, "fd02::1", "fe80::1/64"},
	} {
		inUse, _ := netip.ParseAddr(c.inUse)
		device := &kernel.Device{Name: "eth0", Flags: net.FlagBroadcast, Addrs: c.addrs}
		if got, _ := chooseAddress(c.addrs[0].Addr().Is6(), c.iface, device, inUse); got.String() != c.want {
			t.Errorf("%s, with %q in use: got %s, want %s", c.iface.Name, c.inUse, got, c.want)
		}
	}
}

func TestStateFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	written := state{Undo: kernel.Settings{Sysctls: map[string]string{"a": "1"}}, router: []byte("\n\x00router\n")}
	if err := written.write(path); err != nil {
		t.Fatal(err)
	}
	read, err := readState(path)
	if err != nil || read.Undo.Sysctls["a"] != "1" || !bytes.Equal(read.router, written.router) {
		t.Fatalf("read %+v, %v", read, err)
	}
	data, _ := os.ReadFile(path)
	for i := range data {
		flipped := slices.Clone(data)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, data[:i]} {
			if _, err := decodeState(damaged); err == nil {
				t.Fatalf("damage at byte %d went unnoticed", i)
			}
		}
	}

	var log bytes.Buffer
	read.Written -= time.Hour
	read.restoreRouter(nil, slog.New(slog.NewTextHandler(&log, nil)))
	if !bytes.Contains(log.Bytes(), []byte("it is stale")) {
		t.Errorf("log of an old state: %s", &log)
	}
}

func FuzzState(f *testing.F) {
	seed, _ := state{Kernel: "boot", router: []byte("router")}.encode()
	f.Add(seed[:len(seed)-4])
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := decodeState(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
		if err == nil && !bytes.HasSuffix(data, s.router) {
			t.Fatalf("router state %q is not in the file", s.router)
		}
	})
}
