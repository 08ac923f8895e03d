package filtergw

import (
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fakehost"
)

func TestOnlyInternetRoutesAreFiltered(t *testing.T) {
	for _, c := range []struct {
		allowlist, listed, from, network string
		want                             bool
	}{
		{"0", "10.0.0.1", "10.0.0.1", "0.0.0.0/0", false},
		{"0", "10.0.0.1", "10.0.0.2", "0.0.0.0/0", true},
		{"0", "10.0.0.1", "10.0.0.1", "192.168.1.0/24", true},
		{"1", "10.0.0.1", "10.0.0.1", "0.0.0.0/0", true},
		{"1", "10.0.0.1", "10.0.0.2", "0.0.0.0/0", false},
		{"1", "10.0.0.1", "10.0.0.2", "192.168.1.0/24", true},
		{"0", "fd00::1", "fd00::1", "::/0", false},
		{"0", "fd00::1", "fd00::1", "2000::/3", false},
		{"0", "fd00::1", "fd00::1", "::ffff:0:0/96", false},
		{"0", "fd00::1", "fd00::1", "2001:db8::/32", true},
	} {
		from := netip.MustParseAddr(c.from)
		p, _, err := fakehost.Try(New, from.Is6(), "allowlist", c.allowlist, "originator", c.listed)
		if err != nil {
			t.Fatal(err)
		}
		if got := p.(plugin.HNAFilter).AcceptHNA(from, netip.MustParsePrefix(c.network)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestMistakesAreReported(t *testing.T) {
	if _, _, err := fakehost.Try(New, false, "originator", "gateway.olsr"); err == nil {
		t.Error("a name passed for an address")
	}
	if _, warnings, _ := fakehost.Try(New, false, "allowlist", "1"); warnings == "" {
		t.Error("no warning of an empty allowlist")
	}
}
