package inspect

import (
	"net/netip"
	"strings"
	"testing"
)

func TestTablesAlignAndKeepTextAsText(t *testing.T) {
	var out strings.Builder
	err := Printer{Out: &out}.Table([]string{"NAME", "EMPTY", "N"}, [][]string{{"Straße", "", "1"}, {"a\x1b\n", "", ""}})
	if want := "NAME       N\nStraße     1\n\"a\\x1b\\n\"  -\n"; err != nil || out.String() != want {
		t.Errorf("got %v\n%s", err, &out)
	}
}

func TestTraceArguments(t *testing.T) {
	p := Printer{Names: map[netip.Addr]string{
		netip.MustParseAddr("10.0.0.7"): "School.olsr", netip.MustParseAddr("10.0.0.8"): "twin", netip.MustParseAddr("10.0.0.9"): "twin",
	}}
	for line, want := range map[string]string{
		"10.0.0.1 school:443 ":        "10.0.0.1:0 > 10.0.0.7:443 proto 6",
		"::ffff:10.0.0.1 school icmp": "10.0.0.1 > 10.0.0.7",
		"[fd00::1]:5 fd00::2 UDP":     "[fd00::1]:5 > [fd00::2]:0 proto 17",
		"10.0.0.1 twin ":              "names several",
		"10.0.0.1 fd00::2 ":           "not of one address family",
		"10.0.0.1 10.0.0.2:65536 ":    "port up to 65535",
		"10.0.0.1 10.0.0.2:1 icmp":    "--proto",
		"10.0.0.1 239.1.1.1 ":         "multicast",
		" 10.0.0.2 ":                  "neither an address",
	} {
		words := strings.Split(line, " ")
		key, _, err := p.ParseTrace(words[0], words[1], words[2], "")
		if err == nil && key.String() != want || err != nil && (!strings.Contains(err.Error(), want) || ExitStatus(err) != Usage) {
			t.Errorf("%q: got %v, %v", line, key, err)
		}
	}
}
