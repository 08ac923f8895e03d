//go:build vm

package smartgw

import (
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// family holds a test's addresses, and the names that olsrd would give its tunnels.
type family struct {
	flag, receiver, internet string
	main, first, second      netip.Addr
	firstName, secondName    string
}

// inBothFamilies runs a test in a new network namespace for each family. The
// thread is never unlocked, so it ends with the test and takes the namespace along.
func inBothFamilies(t *testing.T, test func(*testing.T, family, *Tunnels)) {
	a := netip.MustParseAddr
	for _, f := range []family{
		{"-4", "tunl0", "default", a("10.0.0.1"), a("10.0.0.2"), a("10.0.0.3"), "tnl_0200000a", "tnl_0300000a"},
		{"-6", "ip6tnl0", "2000::/3", a("fd00::1"), a("fd00::2"), a("fd00::3"), "tnl_00000001", "tnl_00000002"},
	} {
		t.Run("IPv"+f.flag[1:], func(t *testing.T) {
			runtime.LockOSThread()
			must(t, unix.Unshare(unix.CLONE_NEWNET))
			ip(t, "link set lo up")
			tunnels := &Tunnels{IPv6: f.main.Is6(), Route: Route{Table: 224, Metric: 2, Protocol: 3}}
			must(t, tunnels.Listen(netip.Addr{}))
			test(t, f, tunnels)
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func ip(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command("ip", strings.Fields(strings.Join(args, " "))...).CombinedOutput()
	if err != nil {
		t.Fatalf("ip %s: %v: %s", args, err, out)
	}
	return string(out)
}

func expect(t *testing.T, text, part string, times int) {
	t.Helper()
	if n := strings.Count(text, part); n != times {
		t.Errorf("%q occurs %d times, want %d, in:\n%s", part, n, times, text)
	}
}

func (f family) routes(t *testing.T) string { return ip(t, f.flag, "route show table all") }

func (f family) route(device, table string) string {
	return f.internet + " dev " + device + " table " + table
}

func TestTunnelMovesAndIsRepaired(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, f family, tunnels *Tunnels) {
		must(t, tunnels.Connect(f.main, f.first))
		for _, damage := range []string{
			"link show", // none
			"link del " + f.firstName,
			"link set down " + f.firstName,
			"address flush dev " + f.firstName,
			f.flag + " route flush table 224",
		} {
			ip(t, damage)
			must(t, tunnels.Connect(f.main, f.first))
			expect(t, f.routes(t), f.route(f.firstName, "224 metric 2"), 1)
			expect(t, ip(t, "address show", f.firstName), f.main.String()+"/", 1)
		}
		must(t, tunnels.Connect(f.main, f.second))
		expect(t, f.routes(t), f.route(f.secondName, "224 metric 2"), 1)
		expect(t, ip(t, "-o link"), "tnl_", 1)
	})
}

func TestASuccessorAdoptsAndCleansUp(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, f family, tunnels *Tunnels) {
		must(t, tunnels.Listen(f.main))
		must(t, tunnels.Connect(f.main, f.first))
		expect(t, ip(t, "address show up"), f.main.String()+"/", 2)
		before := ip(t, "-o link")

		next := &Tunnels{IPv6: tunnels.IPv6, Route: Route{Table: 1000, Metric: 5, Protocol: 3}}
		gateway, err := next.Current()
		must(t, err)
		must(t, next.Listen(f.main))
		must(t, next.Connect(f.main, gateway))
		expect(t, ip(t, "-o link"), before, 1)
		expect(t, f.routes(t), f.route(f.firstName, "1000 metric 5"), 1)
		expect(t, f.routes(t), "table 224", 0)

		must(t, next.Close())
		expect(t, ip(t, "address"), f.main.String()+"/", 0)
		expect(t, ip(t, "link"), "tnl_", 0)
		expect(t, ip(t, "link"), ourAlias, 0)
		expect(t, ip(t, "link show up"), f.receiver, 0)
	})
}

func TestWhatIsNotOursIsLeftAlone(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, f family, tunnels *Tunnels) {
		ip(t, "link set up", f.receiver)
		ip(t, "link add tnl_office type ipip remote 192.0.2.1")
		ip(t, "link add wan up type dummy")
		ip(t, f.flag, "route add", f.route("wan", "224 metric 2"), "scope global")
		must(t, os.WriteFile(rpFilterFile, []byte("1"), 0))
		rpFilter := func() string {
			value, err := os.ReadFile(rpFilterFile)
			must(t, err)
			return string(value)
		}

		must(t, tunnels.Listen(f.main))
		must(t, tunnels.Connect(f.main, f.first))
		if !tunnels.IPv6 {
			expect(t, rpFilter(), "0", 1)
		}
		must(t, tunnels.Close())
		expect(t, rpFilter(), "1", 1)
		expect(t, f.routes(t), f.route("wan", "224 metric 2"), 1)
		expect(t, ip(t, "link"), "tnl_office", 1)
		expect(t, ip(t, "link show up"), f.receiver, 1)

		tunnels.AlwaysClose = true
		must(t, tunnels.Close())
		expect(t, ip(t, "link show up"), f.receiver, 0)
	})
}
