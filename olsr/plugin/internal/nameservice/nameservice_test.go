package nameservice

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fakehost"
)

const writeInterval = 5 * time.Second

func ip(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, n}) }

func host(n byte, name string) record { return record{kindHost, ip(n), name} }

// bench is the plugin on router 10.0.0.1, with its files in dir.
type bench struct {
	*fakehost.Host
	t    *testing.T
	dir  string
	stop func()
}

func start(t *testing.T, dir string, params ...string) bench {
	params = append(params, "name", "me", "suffix", ".olsr")
	for _, name := range []string{"hosts", "services", "macs", "resolv", "latlon"} {
		params = append(params, name+"-file", filepath.Join(dir, name))
	}
	h, stop := fakehost.Start(t, fakehost.Make(t, New, params...), fakehost.State{Tables: olsr.Snapshot{
		MainAddr:  ip(1),
		Neighbors: []olsr.Neighbor{{Addr: ip(2), Symmetric: true}},
	}})
	return bench{h, t, dir, stop}
}

func (b bench) hear(from byte, validity time.Duration, records ...record) {
	for _, body := range encode(records) {
		b.Deliver(olsr.Message{Originator: ip(from), Validity: validity, Body: body})
	}
}

func (b bench) read(name string) string {
	content, _ := os.ReadFile(filepath.Join(b.dir, name))
	return string(content)
}

func (b bench) write(name, content string) {
	if err := os.WriteFile(filepath.Join(b.dir, name), []byte(content), 0o644); err != nil {
		b.t.Fatal(err)
	}
}

// expect compares a file without its header and footer.
func (b bench) expect(name string, lines ...string) {
	b.t.Helper()
	got := string(withoutFooter([]byte(b.read(name))))
	got = strings.TrimPrefix(strings.TrimPrefix(got, hostsHeader), listHeader)
	if diff := cmp.Diff(strings.Join(append(lines, ""), "\n"), got); diff != "" {
		b.t.Errorf("%s (-want +got):\n%s", name, diff)
	}
}

const myself = "10.0.0.1\tme.olsr\t# myself"

func TestFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		if err := syscall.Mkfifo(filepath.Join(dir, "latlon"), 0o644); err != nil { // as olsrd leaves it
			t.Fatal(err)
		}
		b := start(t, dir, "lat", "52.5", "lon", "13.25", "mac", "02:00:00:00:00:01,1", "service", "http://me.olsr:80|tcp|mine")
		b.Change(func(s *fakehost.State) {
			s.Tables.Aliases = []olsr.Alias{{Main: ip(2), Addr: ip(22)}}
			s.Tables.Routes = []olsr.Route{{Dst: netip.MustParsePrefix("0.0.0.0/0"), NextHop: ip(2)}}
			s.Tables.Topology = []olsr.Node{{Addr: ip(1), Edges: []olsr.Edge{
				{To: ip(2), LQ: 255, NLQ: 51, Cost: 5 * olsr.CostUnit}, {To: ip(3), Cost: olsr.CostBroken},
			}}}
		})
		b.hear(2, time.Hour, host(2, "two"), host(9, "cam"), host(8, "cam"),
			record{kind: kindService, text: "ftp://two.olsr:21/pub|tcp|Büro (north)"},
			record{kind: kindMAC, text: "02:00:00:00:00:02,7"},
			record{kindPosition, ip(5), "-1.500000,2.000000,1"})
		fakehost.Pass(writeInterval)

		b.expect("hosts", myself, "10.0.0.9\tcam.olsr\t# 10.0.0.2", "10.0.0.2\ttwo.olsr\t# 10.0.0.2",
			"10.0.0.22\tmid1.two.olsr\t# 10.0.0.2 (mid #1)")
		b.expect("services", "http://me.olsr:80|tcp|mine\t# my own service", "ftp://two.olsr:21/pub|tcp|Büro (north)\t\t#10.0.0.2")
		b.expect("macs", "02:00:00:00:00:01,1\t# my own mac", "02:00:00:00:00:02,7\t\t#10.0.0.2")
		b.expect("latlon", "Mid('10.0.0.2','10.0.0.22');",
			"Self('10.0.0.1',52.500000,13.250000,0,'10.0.0.2','me');",
			"Node('10.0.0.2',-1.500000,2.000000,1,'10.0.0.5','two');",
			"PLink('10.0.0.2','10.0.0.1',1.000,0.200,5.000,52.500000,13.250000,0,-1.500000,2.000000,1);",
			"Link('10.0.0.3','10.0.0.1',0.000,0.000,INFINITE);")
		if want := "\n\n### written by olsrd at " + time.Now().Format(time.ANSIC) + "\n"; !strings.HasSuffix(b.read("hosts"), want) {
			t.Errorf("hosts does not end in %q", want)
		}
	})
}

func TestEachEntryExpiresSingly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, t.TempDir())
		b.hear(2, time.Minute, host(2, "kept"), host(2, "withdrawn"))
		fakehost.Pass(50 * time.Second)
		b.hear(2, time.Minute, host(3, "kept"))
		fakehost.Pass(writeInterval)
		b.expect("hosts", myself, "10.0.0.2\twithdrawn.olsr\t# 10.0.0.2", "10.0.0.3\tkept.olsr\t# 10.0.0.2")
		fakehost.Pass(writeInterval)
		b.expect("hosts", myself, "10.0.0.3\tkept.olsr\t# 10.0.0.2")
		fakehost.Pass(time.Minute)
		b.expect("hosts", myself)
	})
}

// A hard link, like a mount, stays with the file that was there.
func TestDnsmasqsJailSeesEachChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, t.TempDir())
		for _, name := range []string{"hosts", "resolv"} {
			b.write(name, strings.Repeat("# an old and longer file\n", 100))
			if err := os.Link(filepath.Join(b.dir, name), filepath.Join(b.dir, "jailed-"+name)); err != nil {
				t.Fatal(err)
			}
		}
		b.Change(func(s *fakehost.State) { s.Tables.Routes = []olsr.Route{{Dst: netip.PrefixFrom(ip(2), 32)}} })
		b.hear(2, time.Hour, host(2, "two"), record{kind: kindForwarder, addr: ip(2)})
		fakehost.Pass(writeInterval)
		b.expect("jailed-hosts", myself, "10.0.0.2\ttwo.olsr\t# 10.0.0.2")
		b.expect("jailed-resolv", "nameserver 10.0.0.2")
		if strings.Contains(b.read("hosts"), "longer") {
			t.Error("the old file's end is left")
		}
	})
}

func TestHooksRunOnlyOnAChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		params := []string{
			"name-change-script", "grep -c olsr.# " + dir + "/hosts >>" + dir + "/name-runs",
			"services-change-script", "echo run >>" + dir + "/service-runs",
		}
		b := start(t, dir, params...)
		fakehost.Pass(writeInterval)
		first := b.read("services")
		for range 20 {
			b.hear(2, time.Minute, host(2, "two"))
			b.Change(func(*fakehost.State) {})
			fakehost.Pass(20 * time.Second)
		}
		fakehost.Pass(time.Minute)
		b.stop()
		b = start(t, dir, params...)
		fakehost.Pass(time.Minute)
		b.expect("name-runs", "1", "2", "1")
		b.expect("service-runs", "run")
		if b.read("services") != first {
			t.Error("the services file was rewritten")
		}
	})
}

func TestNeighboursTextStaysText(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, t.TempDir())
		for k, texts := range map[kind][]string{
			kindHost: {"", "a\n10.6.6.6 bank", "a\n", "a b", "a\x00b", "$(id)", "a');x('", "ä", strings.Repeat("a", 128)},
			kindService: {
				"http://a.olsr:80|tcp|x\ny", "http://a\nolsr:80|tcp|x", "http://a.olsr:80|tcp|it's", `http://a.olsr:80|tcp|a\b`,
				"http://a.olsr:80/$(id)|tcp|x", "http://a.org:80|tcp|x", "http://a.olsr:|tcp|x", "http://a.olsr:80|tcp|x|y",
			},
			kindMAC:      {"02:00:00:00:00:02,1\nmore", "02:00:00:00:00:02,1 `id`", "02:00:00:00:00:02,65536", "02:00,1"},
			kindPosition: {"1,2,0);alert(1", "1,2,0,3", "nan,inf,0", "1,2,0\n", "010.5,2,0", "0,0,0", "1-2,3,0"},
			kinds:        {"from a later version"},
		} {
			for _, text := range texts {
				b.hear(2, time.Hour, record{k, ip(2), text})
			}
		}
		b.hear(2, time.Hour, record{kind: kindService, text: "http://10.0.0.2:80|udp|$(id) `id` \"; a&b <i>\u2028\u0085\xff"})
		fakehost.Pass(writeInterval)
		b.expect("hosts", myself)
		b.expect("macs")
		b.expect("latlon", "Self('10.0.0.1',0.000000,0.000000,0,'0.0.0.0','me');")
		b.expect("services", "http://10.0.0.2:80|udp|%24(id) %60id%60 %22%3B a%26b %3Ci%3E%E2%80%A8%C2%85%FF\t\t#10.0.0.2")
	})
}

func TestResolvListsTheThreeNearest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, t.TempDir())
		for n := byte(2); n <= 6; n++ {
			b.hear(n, time.Hour, record{kind: kindForwarder, addr: ip(n)})
		}
		route := func(n byte, cost olsr.Cost) olsr.Route {
			return olsr.Route{Dst: netip.PrefixFrom(ip(n), 32), Cost: cost}
		}
		for _, routes := range [][]olsr.Route{{route(2, 40), route(3, 10), route(4, 30), route(5, 20), route(7, 1)}, nil} {
			b.Change(func(s *fakehost.State) { s.Tables.Routes = routes })
			fakehost.Pass(writeInterval)
			b.expect("resolv", "nameserver 10.0.0.3", "nameserver 10.0.0.5", "nameserver 10.0.0.4")
		}
	})
}

func TestFilesThatTheAdminKeeps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		b := start(t, dir, "add-hosts", dir+"/static", "latlon-infile", dir+"/gps")
		b.write("static", "\ufeff10.9.9.9 printer\r\n10.9.9.8 nas")
		b.write("gps", "\ufeff52.5, 13.25,34.0\r\n")
		for range 2 {
			fakehost.Pass(refreshPeriod)
			b.expect("hosts", "### contents from '"+dir+"/static' ###", "", "10.9.9.9 printer", "10.9.9.8 nas", "", "### olsr names ###", "", myself)
			b.expect("latlon", "Self('10.0.0.1',52.500000,13.250000,0,'0.0.0.0','me');")
			b.write("static", "\x00")
			b.write("gps", "52,6,13,3")
		}
		if b.Logged("cannot read add-hosts") != 1 || b.Logged("is not a position") != 1 {
			t.Errorf("log:\n%s", b.State().Log)
		}
	})
}

func TestOnlyOwnAddressesAreAnnounced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, t.TempDir(), "192.168.1.5", "cam", "dns-server", "", "timeout", "600",
			"service", "http://192.168.1.5:80|tcp|cam", "service", "http://elsewhere.olsr:80|tcp|x")
		expect := func(want string) {
			t.Helper()
			fakehost.Pass(2 * time.Minute)
			sent := b.State().Flooded
			last := sent[len(sent)-1]
			records, err := decode(last.Body, false)
			var got []string
			for _, r := range records {
				got = append(got, fmt.Sprint(r.addr, "=", r.text))
			}
			if err != nil || strings.Join(got, " ") != want || last.Type != 130 || last.Validity != 10*time.Minute {
				t.Errorf("sent %q in %+v (%v), want %s", got, last, err, want)
			}
		}
		b.Change(func(s *fakehost.State) {
			s.Tables.Networks = []olsr.Network{{Originator: ip(1), Prefix: netip.MustParsePrefix("0.0.0.0/0")}}
		})
		expect("10.0.0.1=me 10.0.0.1=")
		b.Change(func(s *fakehost.State) {
			s.Tables.Networks = []olsr.Network{{Originator: ip(1), Prefix: netip.MustParsePrefix("192.168.1.0/24")}}
		})
		expect("192.168.1.5=cam 10.0.0.1=me 10.0.0.1= 0.0.0.0=http://192.168.1.5:80|tcp|cam")
		if n := b.Logged("not announced"); n != 3 {
			t.Errorf("%d warnings, want one for each of three records", n)
		}
	})
}

func TestAnnouncesSoonAfterJoiningAndThenRarely(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, t.TempDir())
		neighbors := b.State().Tables.Neighbors
		b.Change(func(s *fakehost.State) { s.Tables.Neighbors = nil })
		fakehost.Pass(time.Hour)
		b.Change(func(s *fakehost.State) { s.Tables.Neighbors = neighbors })
		fakehost.Pass(firstPause)
		if n := len(b.State().Flooded); n != 1 {
			t.Errorf("%d messages just after joining", n)
		}
		fakehost.Pass(time.Hour)
		if n := len(b.State().Flooded); n < 30 || n > 47 {
			t.Errorf("%d messages in an hour", n)
		}
	})
}

func TestTableIsBounded(t *testing.T) {
	heard, now := table{routers: map[netip.Addr][]entry{}}, time.Now()
	var records []record
	for i := range maxPerRouter + 1 {
		records = append(records, host(2, fmt.Sprint("n", i)))
	}
	for n := range byte(100) {
		if heard.learn(ip(n), records, now) {
			t.Fatal("all fitted")
		}
	}
	if heard.size != maxEntries || len(heard.routers) != maxEntries/maxPerRouter {
		t.Errorf("%d entries of %d routers", heard.size, len(heard.routers))
	}
	if !heard.learn(ip(0), records[:1], now.Add(time.Hour)) {
		t.Error("a full table refused to renew an entry")
	}
	if heard.expire(now); heard.size != 1 || len(heard.routers) != 1 {
		t.Errorf("%d entries of %d routers are left", heard.size, len(heard.routers))
	}
}

func TestPidFileMustNameOneProcess(t *testing.T) {
	b := bench{t: t, dir: t.TempDir()}
	for text, want := range map[string]int{"123\n": 123, "\ufeff 123 \r\nmore": 123, "0": 0, "-1": 0, "": 0, "4294967295": 0} {
		b.write("pid", text)
		if got, err := readPid(b.dir + "/pid"); got != want || (err == nil) != (want > 0) {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
}

func TestMistakesInParameters(t *testing.T) {
	for _, params := range [][]string{
		{"name", "my router"}, {"service", "http://me|tcp|x"}, {"mac", "02:00:00:00:00:01"}, {"lat", "52,5"},
		{"fd00::1", "other-family"}, {"timeout", "60"}, {"name", strings.Repeat("a", 200)},
	} {
		if _, warnings, err := fakehost.Try(New, false, params...); err != nil || strings.Count(warnings, "\n") != 1 {
			t.Errorf("%q: want one warning, got %q, %v", params, warnings, err)
		}
	}
	for _, params := range [][]string{
		{"dns-server", "dns.olsr"}, {"interval", "0"}, {"timeout", "NaN"}, {"hosts-file", "/etc/hosts", "add-hosts", "/etc/hosts"},
	} {
		if _, _, err := fakehost.Try(New, false, params...); err == nil {
			t.Errorf("%q passed", params)
		}
	}
}
