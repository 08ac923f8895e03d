package radio

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

var neighbor = netip.MustParseAddr("10.0.0.2")

func TestWindowTakesTheMedianOfFiveSamples(t *testing.T) {
	var w Window
	var got []uint64
	for _, rate := range []uint64{50, 50, 6, 300, 50, 6, 6, 6} {
		got = append(got, w.Add([]Link{{Neighbor: neighbor, Rate: rate}, {Neighbor: neighbor, Rate: 1}})[0].Rate)
	}
	if want := []uint64{50, 50, 50, 50, 50, 50, 6, 6}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if left := w.Add(nil); left != nil {
		t.Errorf("a link that has gone is still there: %v", left)
	}
}

func stationMessage(mac byte, packets, retries, failed uint32) attributes {
	info := nl.NewRtAttr(unix.NL80211_ATTR_STA_INFO|unix.NLA_F_NESTED, nil)
	info.AddRtAttr(unix.NL80211_STA_INFO_TX_PACKETS, nl.Uint32Attr(packets))
	info.AddRtAttr(unix.NL80211_STA_INFO_TX_RETRIES, nl.Uint32Attr(retries))
	info.AddRtAttr(unix.NL80211_STA_INFO_TX_FAILED, nl.Uint32Attr(failed))
	info.AddRtAttr(unix.NL80211_STA_INFO_TX_BITRATE, nil).AddRtAttr(unix.NL80211_RATE_INFO_BITRATE, nl.Uint16Attr(578))
	return attributesOf(append(nl.NewRtAttr(unix.NL80211_ATTR_MAC, []byte{2, 0, 0, 0, 0, mac}).Serialize(), info.Serialize()...))
}

func surveyMessage(inUse bool, busy, listened uint64) attributes {
	info := nl.NewRtAttr(unix.NL80211_ATTR_SURVEY_INFO, nil)
	info.AddRtAttr(unix.NL80211_SURVEY_INFO_TIME, nl.Uint64Attr(listened))
	info.AddRtAttr(unix.NL80211_SURVEY_INFO_TIME_BUSY, nl.Uint64Attr(busy))
	if inUse {
		info.AddRtAttr(unix.NL80211_SURVEY_INFO_IN_USE, nil)
	}
	return attributesOf(info.Serialize())
}

func TestKernelCountersBecomeRatios(t *testing.T) {
	k := Kernel{Neighbor: func(mac [6]byte) netip.Addr { return map[byte]netip.Addr{2: neighbor}[mac[5]] }}
	for _, step := range []struct {
		what                     string
		packets, retries, failed uint32
		busy, listened           uint64
		delivery, share          float64
	}{
		{"a new station", 3, 3, 0, 500, 1000, 1, 0.5},
		{"a quarter is lost", 80, 20, 5, 750, 2000, 0.75, 0.25},
		{"only what is new counts", 130, 70, 5, 750, 3000, 0.5, 0},
		{"too little is new", 131, 70, 5, 760, 3010, 0.5, 0},
		{"the counters start again", 100, 0, 0, 150, 200, 1, 0.75},
		{"weeks later", 3<<30 + 100, 1 << 30, 0, 150, 200, 0.75, 0.75},
		{"the packets wrap", 100, 1<<30 + 9, 0, 150, 200, 0.75, 0.75},
		{"and count on", 150, 1<<30 + 59, 0, 150, 200, 0.5, 0.75},
	} {
		old := k.ratios
		k.ratios = map[station]ratio{}
		got := k.linksOf(1,
			[]attributes{stationMessage(2, step.packets, step.retries, step.failed), stationMessage(9, 1, 1, 1)},
			[]attributes{surveyMessage(true, step.busy, step.listened), surveyMessage(false, 9000, 9000)}, old)
		if want := []Link{{neighbor, 57_800_000, step.delivery, step.share}}; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", step.what, got, want)
		}
	}
}

func TestFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "radios")
	if links, err := File(path).Read(); links != nil || err != nil {
		t.Errorf("with no file: %v, %v", links, err)
	}
	for text, complaint := range map[string]string{
		"version 1\n10.0.0.2 57.8 0.9 0.27":                                   "",
		"\ufeff# mast\r\nVersion  1\r\n\r\n10.0.0.2\t57.8 .9 0.27 # east\r\n": "",
		"10.0.0.2 57.8 0.9 0.27":                                              `radios:1: the first line must be "version 1"`,
		"version 2\n":                                                         `radios:1: the first line must be "version 1"`,
		"version 1\n\n10.0.0.2 57.8 0.9":                                      "radios:3: want a neighbour",
		"version 1\neast 57.8 0.9 0.27":                                       `"east" is not a neighbour's main address`,
		"version 1\n10.0.0.2 0 0.9 0.27":                                      `"0" is not a rate`,
		"version 1\n10.0.0.2 57.8 90 0.27":                                    `"90" is not a delivery ratio, from 0 to 1`,
		"version 1\n10.0.0.2 57.8 0.9 NaN":                                    `"NaN" is not a busy share`,
		strings.Repeat("\n", maxFileSize+1):                                   "radios",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		links, err := File(path).Read()
		if complaint == "" && !slices.Equal(links, []Link{{neighbor, 57_800_000, 0.9, 0.27}}) ||
			complaint != "" && (err == nil || !strings.Contains(err.Error(), complaint)) {
			t.Errorf("%.60q: got %v, %v; want %q", text, links, err, complaint)
		}
	}
	if err := os.Chtimes(path, time.Time{}, time.Now().Add(-2*fileLife)); err != nil {
		t.Fatal(err)
	}
	if _, err := File(path).Read(); err == nil || !strings.Contains(err.Error(), "not been written") {
		t.Errorf("an old file: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("version 1\n10.0.0.2 57.8 0.9 0.27 # east\nfd00::2 1e3 1 0")
	f.Fuzz(func(t *testing.T, text string) {
		links, _ := parse(text)
		for _, l := range links {
			if sane := l.Neighbor.IsValid() && l.Rate > 0 && l.Delivery >= 0 && l.Delivery <= 1 && l.Busy >= 0 && l.Busy <= 1; !sane {
				t.Errorf("accepted %v", l)
			}
		}
	})
}
