package config

import (
	"net/netip"
	"testing"
)

func TestHNAFilter(t *testing.T) {
	cfg, _ := files{"f": `
olsr:
  interfaces: a
  hna_filter:
    - {action: accept, networks: 0.0.0.0/0, from: [10.0.0.1, 10.9.0.0/16]}
    - {action: refuse, networks: [0.0.0.0/0, 192.168.0.0/16]}
    - {action: refuse, from: 10.0.0.66}
`}.mustLoad(t, "f")
	wantRoundTrip(t, cfg)
	accept := cfg.OLSR.Router().AcceptHNA
	for _, c := range []struct {
		from, network string
		want          bool
	}{
		{"10.0.0.1", "0.0.0.0/0", true},
		{"10.9.3.3", "0.0.0.0/0", true},
		{"10.0.0.2", "0.0.0.0/0", false},
		{"10.0.0.2", "128.0.0.0/1", false},
		{"10.0.0.2", "10.0.0.0/8", true},
		{"10.0.0.1", "192.168.7.0/24", false},
		{"10.0.0.2", "192.168.0.0/15", true},
		{"10.0.0.66", "172.16.0.0/24", false},
	} {
		if got := accept(netip.MustParseAddr(c.from), netip.MustParsePrefix(c.network)); got != c.want {
			t.Errorf("%s from %s: accepted %v", c.network, c.from, got)
		}
	}
}

func TestHNAFilterErrors(t *testing.T) {
	const file = "olsr:\n  interfaces: a\n  hna_filter:\n    - "
	wantErrors(t, map[string]string{
		file + "{action: drop}":                       "f:4: olsr.hna_filter",
		file + "{from: 10.0.0.1}":                     "f:4: olsr.hna_filter",
		file + "{action: refuse, from: gateway}":      "f:4: olsr.hna_filter",
		file + "{action: refuse, from: 'fd00::1'}":    "f:4: olsr.hna_filter",
		file + "{action: refuse, networks: ['::/0']}": "f:4: olsr.hna_filter",
	})
}
