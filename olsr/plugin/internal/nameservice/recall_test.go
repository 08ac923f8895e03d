package nameservice

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin/internal/fakehost"
)

func TestARestartKeepsTheNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		b := start(t, dir)
		b.hear(2, time.Hour, host(2, "two"), host(9, "cam"),
			record{kind: kindService, text: "ftp://two.olsr:21/pub|tcp|a&b"},
			record{kind: kindMAC, text: "02:00:00:00:00:02,7"},
			record{kindPosition, ip(5), "-1.500000,2.000000,1"})
		b.hear(3, time.Hour, host(3, "gone"))
		fakehost.Pass(writeInterval)
		all := func() string { return b.read("hosts") + b.read("services") + b.read("macs") + b.read("latlon") }
		before := all()
		b.stop()

		b = start(t, dir)
		fakehost.Pass(recallTime / 2)
		if after := all(); after != before {
			t.Errorf("before the restart:\n%s\nafter:\n%s", before, after)
		}
		b.hear(2, time.Hour, host(2, "two"), record{kind: kindService, text: "ftp://two.olsr:21/pub|tcp|a&b"})
		fakehost.Pass(writeInterval)
		b.expect("hosts", myself, "10.0.0.2\ttwo.olsr\t# 10.0.0.2", "10.0.0.3\tgone.olsr\t# 10.0.0.3")
		b.expect("services", "ftp://two.olsr:21/pub|tcp|a%26b\t\t#10.0.0.2")
		fakehost.Pass(recallTime / 2)
		b.expect("hosts", myself, "10.0.0.2\ttwo.olsr\t# 10.0.0.2")
	})
}

func TestOnlyOtherRoutersNamesAreRecalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		bench{t: t, dir: dir}.write("hosts", hostsHeader+"10.0.0.7\tadded.olsr\t# 10.0.0.7\n"+addedEnd+
			"10.0.0.1\told.olsr\t# myself\n10.0.0.2\ttwo.olsr\t# 10.0.0.2\n10.0.0.22\tmid1.two.olsr\t# 10.0.0.2 (mid #1)\n"+
			"10.0.0.3\tother.suffix\t# 10.0.0.3\n10.0.0.4\t$(x).olsr\t# 10.0.0.4\nfd00::5\tsix.olsr\t# fd00::5\n")
		b := start(t, dir)
		fakehost.Pass(writeInterval)
		b.expect("hosts", myself, "10.0.0.2\ttwo.olsr\t# 10.0.0.2")
	})
}

func FuzzRecall(f *testing.F) {
	f.Add("10.0.0.2\ttwo\t# 10.0.0.2\nNode('fd00::2',1.5,2.5,0,'::','two');\n02:00:00:00:00:02,7\t\t#fd00::2\n")
	f.Add("Node('fd00::2%\");x(',1.5,2.5,0,'::','');")
	f.Fuzz(func(t *testing.T, text string) {
		out := output{path: filepath.Join(t.TempDir(), "file")}
		if err := os.WriteFile(out.path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		s := service{
			settings: settings{ipv6: true, hostsFile: out, servicesFile: out, macsFile: out, latlonFile: out},
			heard:    table{routers: map[netip.Addr][]entry{}},
		}
		s.recall()
		for origin, entries := range s.heard.routers {
			for _, e := range entries {
				if !e.wellFormed("") || strings.Contains(origin.String()+e.addr.String(), "%") {
					t.Errorf("recalled %v from %v", e, origin)
				}
			}
		}
	})
}
