package lab

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const twoRouters = "routers:\n  - name: a\n  - name: b\n"

var badScenarios = map[string]string{
	"":                           "s.yaml: the file is empty",
	"routers: []\n":              "s.yaml:1: the scenario has no routers",
	"routers: a\n":               "s.yaml:1: want a list here",
	twoRouters + "lnks: []\n":    `s.yaml:4: unknown key "lnks"; the nearest known one is "links"`,
	twoRouters + "version: 2\n":  "s.yaml:4: version 2 is not known",
	twoRouters + "---\na: 1\n":   "s.yaml:4: a file holds one scenario",
	twoRouters + "routers: []\n": "line 4",

	twoRouters + "  - name: a\n":                                    `s.yaml:4: the name "a" is taken`,
	twoRouters + "  - name: ../c\n":                                 `s.yaml:4: name "../c" must be`,
	twoRouters + "  - {name: c, kind: ospf}\n":                      `s.yaml:4: kind "ospf" is not one of`,
	twoRouters + "  - {name: c, hna: [10.1.0.0]}\n":                 `s.yaml:4: hna "10.1.0.0" is not a prefix`,
	twoRouters + "  - {name: c, uplink: {rate: 20}}\n":              `s.yaml:4: "20" is not a rate`,
	twoRouters + "  - {name: c, sysctls: {vm/swappiness: 1}}\n":     `s.yaml:4: sysctl "vm/swappiness" must begin with net/`,
	twoRouters + "links:\n  - {a: a, b: b}\n  - {a: a, b: c}\n":     `s.yaml:6: there is no router "c"`,
	twoRouters + "links:\n  - {a: a, b: b}\n  - {a: b, b: a}\n":     "s.yaml:6: b and a are linked twice",
	twoRouters + "links:\n  - {a: a, b: b, loss: 30}\n":             "s.yaml:5: loss 30 is not a share",
	twoRouters + "links:\n  - {a: a, b: b, loss: 30%}\n":            "s.yaml:5: want a number such as 0.3",
	twoRouters + "links:\n  - {a: a, b: a}\n":                       "s.yaml:5: a is linked to itself",
	twoRouters + "clients:\n  - {name: internet, router: a}\n":      `s.yaml:5: the name "internet" is taken`,
	"routers:\n" + strings.Repeat("  - name: a\n", maxRouters+1):    "s.yaml:252: a lab holds at most 250 routers",
	twoRouters + "links:\n  - {a: a, b: b, medium: p2p, mtu: 10}\n": "s.yaml:5: mtu 10 is not from",
}

func TestParseNamesLineAndCause(t *testing.T) {
	for text, want := range badScenarios {
		if _, err := Parse("s.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200s\ngot  %v\nwant %s", text, err, want)
		}
	}
}

func TestParseFollowsAnchors(t *testing.T) {
	sc, err := Parse("s.yaml", []byte("routers:\n  - &r {name: a, kind: OLSRD, uplink: {rate: 1.5mbit}}\n  - {<<: *r, name: b}"))
	if err != nil || sc.Routers[1].Name != "b" || sc.Routers[1].Kind != Olsrd || sc.Routers[1].Uplink.Rate != 1500*Kbit {
		t.Errorf("got %+v, %v", sc, err)
	}
}

func TestShippedScenariosLoad(t *testing.T) {
	paths, err := filepath.Glob("../../configs/lab/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}
	for _, path := range paths {
		if _, err := Load(path); err != nil {
			t.Error(err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range badScenarios {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Parse("s.yaml", []byte(text)); err != nil && !strings.HasPrefix(err.Error(), "s.yaml:") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

func TestMergeYAML(t *testing.T) {
	got, err := mergeYAML("a: {b: 1, c: [2]}\n", "a: {c: [3]}\nd: 4\n")
	if want := "a: {b: 1, c: [3]}\nd: 4\n"; got != want || err != nil {
		t.Errorf("got %q, %v, want %q", got, err, want)
	}
}

func TestSummariseFindsTheLongestOutage(t *testing.T) {
	for replies, want := range map[string]string{
		"111":      "3 sent, 0 lost, 0 duplicates, longest outage 0s",
		"10130001": "8 sent, 4 lost, 2 duplicates, longest outage 30ms",
		"10100":    "5 sent, 3 lost, 0 duplicates, longest outage 20ms",
	} {
		var probes []probe
		var now time.Time
		for _, count := range replies {
			probes = append(probes, probe{sent: now, replies: int(count - '0')})
			now = now.Add(PingInterval)
		}
		if got := summarise(probes, now); fmt.Sprint(got) != want || got.Downtime != time.Duration(got.Lost)*PingInterval {
			t.Errorf("%s: got %v, down for %v, want %s", replies, got, got.Downtime, want)
		}
	}
}
