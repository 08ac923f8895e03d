package config

import (
	"strings"
	"testing"
)

const bgpStart = "olsr: {interfaces: wlan0}\nbgp:\n  as: 64500\n  router_id: 192.0.2.2\n  neighbors:\n    - {address: 192.0.2.1, as: 64496}\n"

func TestBGPMistakesAreNamed(t *testing.T) {
	for added, want := range map[string]string{
		"    - {address: 192.0.2.1, as: 1}":                                           "already listed",
		"    - {address: 192.0.2.9, as: 64500}":                                       "own AS",
		"    - {address: 'fe80::1', as: 1}":                                           "not link-local",
		"    - {address: 192.0.2.9}":                                                  "bgp.neighbors.as is missing",
		"    - {address: 192.0.2.9, as: 1, hold_time: 1s}":                            "want 3s to 1h",
		"    - {address: 192.0.2.9, as: 1, local_address: 'fd00::1'}":                 "same family",
		"  announce: {prefix: 0.0.0.0/0}":                                             "too wide",
		"  announce: {prefix: 198.18.0.1/24}":                                         "its network is 198.18.0.0/24",
		"  announce: [{prefix: 198.18.0.0/23}, {prefix: 198.18.1.0/24}]":              "overlaps an earlier prefix",
		"  announce: {prefix: 198.18.0.0/23, parts: 198.18.2.0/24}":                   "not a part of 198.18.0.0/23",
		"  announce: {prefix: 198.18.0.0/23, parts: [198.18.0.0/24, 198.18.0.0/25]}":  "overlaps an earlier part",
		"  accept: 198.18.1.0/24\n  announce: {prefix: 198.18.0.0/23}":                "within a prefix that the mesh announces",
		"  accept: [" + strings.Repeat("0.0.0.0/0, ", maxBGPPrefixes) + "10.0.0.0/8]": "more than 256",
	} {
		_, _, err := files{"f": bgpStart + added}.load(t, "f")
		if err == nil || !strings.HasPrefix(err.Error(), "f:7: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%.70s: got %v, want line 7 and %q", added, err, want)
		}
	}
}

func TestBGPPrefixWithNoNeighborOfItsFamilyWarns(t *testing.T) {
	cfg, warnings := files{"f": bgpStart + "  accept: [0.0.0.0/0, '::/0']\n  graceful_restart: off"}.mustLoad(t, "f")
	if len(warnings) != 1 || !strings.Contains(warnings[0], "without an IPv6 neighbor") {
		t.Errorf("got %q", warnings)
	}
	wantRoundTrip(t, cfg)
}

func TestBGPWarnsOfAStaticHNAThatItAccepts(t *testing.T) {
	_, warnings := files{"f": strings.Replace(bgpStart, "wlan0", "wlan0, hna: 0.0.0.0/0", 1) + "  accept: 0.0.0.0/0"}.mustLoad(t, "f")
	if len(warnings) != 1 || !strings.Contains(warnings[0], "also a configured HNA") {
		t.Errorf("got %q", warnings)
	}
}
