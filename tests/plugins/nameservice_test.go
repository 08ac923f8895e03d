package plugins_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func nameservice(library, name string, params ...string) string {
	params = append(params, "name", name, "suffix", ".ff", "interval", "2")
	for _, file := range []string{"hosts", "services", "macs", "resolv", "latlon"} {
		params = append(params, file+"-file", "{dir}/"+file)
	}
	return load(library, params...)
}

// namesMesh is olsrd at both ends and the given daemon in the middle.
func namesMesh(t *testing.T, seat lab.Kind, ipv6 bool, static string) *lab.Lab {
	library := labtest.OlsrdPlugin(t, "nameservice")
	conf := func(name, n string, params ...string) string {
		// olsrd writes its hosts file only when a name changes, so it must wait for the aliases.
		return nameservice(library, name, append(params, "filewrite-interval", "4",
			"lat", "52.5"+n, "lon", "-13.4"+n, "mac", "02:00:00:00:00:0"+n+",1",
			"service", "http://"+name+".ff:80/a?b=c|tcp|Page of "+name+" (Büro)")...)
	}
	network, camera := "192.168.7.0/24", "192.168.7.9"
	if ipv6 {
		network, camera = "fd07::/64", "fd07::9"
	}
	return labtest.Start(t, lab.Scenario{
		Fast: true, IPv6: ipv6, Links: lab.Links("west-seat-east west:wlan1-spur"),
		Routers: []lab.Router{
			{Name: "west", Kind: lab.Olsrd, Conf: conf("west", "1", "dns-server", "")},
			{Name: "seat", Kind: seat, HNA: []string{network}, Conf: conf("seat", "2", camera, "camera", "name", "bench", "add-hosts", static)},
			{Name: "east", Kind: lab.Olsrd, Conf: conf("east", "3")},
			{Name: "spur", Kind: lab.Olsrd},
		},
	})
}

var (
	writtenAt   = regexp.MustCompile(`at \w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}`)
	linkQuality = regexp.MustCompile(`',\d\.\d{3},\d\.\d{3},\d+\.\d{3}`)
)

// lines returns a file as a set, without what differs from run to run. olsrd
// orders its files by a hash, and repeats a MAC each time it hears it.
func lines(n *lab.Node, name string) []string {
	text, _ := n.Run("timeout", "10", "cat", filepath.Join(n.Dir, name)) // olsrd's latlon is a pipe
	text = linkQuality.ReplaceAllString(writtenAt.ReplaceAllString(text, "at TIME"), "',QUALITY")
	return slices.Compact(slices.Sorted(strings.SplitSeq(text, "\n")))
}

func TestNameserviceWritesAndSendsWhatOlsrdDoes(t *testing.T) {
	eachFamily(t, func(t *testing.T, ipv6 bool) {
		static := filepath.Join(t.TempDir(), "static")
		write(t, static, "10.9.9.9 printer\n")
		theirs, ours := namesMesh(t, lab.Olsrd, ipv6, static), namesMesh(t, lab.OLSR, ipv6, static)
		for _, c := range []struct {
			router, file string
			holds        []string
		}{
			{"seat", "hosts", []string{"printer", "camera.ff\t# myself", "mid1.west.ff", "east.ff"}},
			{"seat", "services", []string{"Page of west", "Page of seat", "Page of east"}},
			{"seat", "macs", []string{":01,1", ":02,1", ":03,1"}},
			{"seat", "resolv", []string{"nameserver"}},
			{"seat", "latlon", []string{"Mid(", "Self(", "'west');", "'east');", "\nLink(", "PLink("}},
			{"east", "hosts", []string{"seat.ff", "camera.ff", "bench.ff", "mid1.west.ff"}},
			{"east", "services", []string{"Page of west", "Page of seat"}},
			{"east", "macs", []string{":01,1", ":02,1"}},
			{"east", "latlon", []string{"52.520000,-13.420000,0"}},
		} {
			eventually(t, func() error {
				want, got := lines(theirs.Node(c.router), c.file), lines(ours.Node(c.router), c.file)
				if diff := cmp.Diff(want, got); diff != "" {
					return fmt.Errorf("%s's %s (-olsrd +olsdnd in the seat):\n%s", c.router, c.file, diff)
				}
				return contains(strings.Join(got, "\n"), c.holds...)
			})
		}
	})
}

// Sixty names need several messages. Each has a length that needs no padding,
// and olsrd drops such a name at the end of a message unless a NUL follows.
func TestOlsrdHearsALongListOfNames(t *testing.T) {
	t.Parallel()
	library := labtest.OlsrdPlugin(t, "nameservice")
	var params, names []string
	for i := range 60 {
		name := fmt.Sprintf("host-%03d", i)
		params, names = append(params, "name", name), append(names, name+".ff")
	}
	l := labtest.Start(t, lab.Scenario{Fast: true, Links: lab.Links("a-b"), Routers: []lab.Router{
		{Name: "a", Conf: nameservice(library, "last", params...)},
		{Name: "b", Kind: lab.Olsrd, Conf: nameservice(library, "b", "filewrite-interval", "1")},
	}})
	waitFor(t, l.Node("b"), "hosts", append(names, "last.ff")...)
}

func TestAWithdrawnNameExpiresAndHooksFollow(t *testing.T) {
	t.Parallel()
	const library = "olsrd_nameservice.so.0.3"
	l := labtest.Start(t, lab.Scenario{Fast: true, Links: lab.Links("a-b"), Routers: []lab.Router{
		{Name: "a", Conf: nameservice(library, "kept", "name", "withdrawn", "timeout", "8")},
		{Name: "b", Conf: nameservice(library, "b", "filewrite-interval", "1", "sighup-pid-file", "{dir}/dns.pid",
			"name-change-script", "cp {dir}/hosts {dir}/seen")},
	}})
	a, b := l.Node("a"), l.Node("b")
	waitFor(t, b, "seen", "kept.ff", "withdrawn.ff")
	dns, err := b.Spawn("dns", "env", "--default-signal=HUP", "sleep", "3600") // the tests may run under nohup
	labtest.Must(t, err)
	write(t, filepath.Join(b.Dir, "dns.pid"), fmt.Sprintln(dns.Pid))

	before, err := os.Stat(filepath.Join(b.Dir, "hosts"))
	labtest.Must(t, err)
	packetsFrom(t, b, a, 12)
	if after, err := os.Stat(filepath.Join(b.Dir, "hosts")); err != nil || !after.ModTime().Equal(before.ModTime()) || !dns.Running() {
		t.Fatalf("with no change, the file was rewritten or the signal sent (%v)", err)
	}

	a.Router.Conf = nameservice(library, "kept")
	labtest.Must(t, a.WriteConfig())
	labtest.Must(t, a.Signal(syscall.SIGHUP))
	eventually(t, func() error {
		if seen := read(b, "seen"); strings.Contains(seen, "withdrawn") || !strings.Contains(seen, "kept") {
			return fmt.Errorf("the script saw:\n%s", seen)
		}
		return nil
	})
	if err := dns.Wait(labtest.Patience); err == nil || !strings.Contains(err.Error(), "hangup") {
		t.Errorf("the process in the pid file ended with %v", err)
	}
}

// The other router falls silent first, so its names can come only from the files.
func TestNamesOutlastASwapAndAnUpgrade(t *testing.T) {
	t.Parallel()
	library := labtest.OlsrdPlugin(t, "nameservice")
	conf := func(name string) string { return nameservice(library, name, "filewrite-interval", "1") }
	l := labtest.Start(t, lab.Scenario{Fast: true, Links: lab.Links("a-b"), Routers: []lab.Router{
		{Name: "a", Conf: nameservice(library, "far", "service", "http://far.ff:80|tcp|page", "mac", "02:00:00:00:00:01,1")},
		{Name: "b", Kind: lab.Olsrd, Conf: conf("old")},
	}})
	b := l.Node("b")
	kept := func(ownName string) {
		t.Helper()
		waitFor(t, b, "hosts", ownName+".ff", "far.ff")
		waitFor(t, b, "services", "|page")
		waitFor(t, b, "macs", ":01,1")
	}
	kept("old")
	labtest.Must(t, l.Node("a").Stop())

	b.Router.Conf = conf("swapped")
	labtest.Must(t, b.Swap(lab.OLSR))
	kept("swapped")
	for name, signal := range map[string]syscall.Signal{"reloaded": syscall.SIGHUP, "upgraded": syscall.SIGUSR2} {
		b.Router.Conf = conf(name)
		labtest.Must(t, b.WriteConfig())
		labtest.Must(t, b.Signal(signal))
		kept(name)
	}
}

func TestMessagesOfPluginsWeDoNotRunAreRelayed(t *testing.T) {
	t.Parallel()
	library := labtest.OlsrdPlugin(t, "nameservice")
	l := labtest.Start(t, lab.Scenario{Fast: true, Links: lab.Links("a-b-c"), Routers: []lab.Router{
		{Name: "a", Kind: lab.Olsrd, Conf: nameservice(library, "far")},
		{Name: "b", Conf: load("olsrd_mdns.so.1.0.1", "NonOlsrIf", "eth0")},
		{Name: "c", Kind: lab.Olsrd, Conf: nameservice(library, "c", "filewrite-interval", "1")},
	}})
	waitFor(t, l.Node("c"), "hosts", "far.ff")
	labtest.Must(t, contains(l.Node("b").Log(), "mdns is not built in"))
}
