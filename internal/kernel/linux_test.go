package kernel

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr"
)

// host is a namespace with wlan0 at 10.0.0.1/16 and fd00::1/64.
type host struct {
	*lab.Node
	t       testing.TB
	fib     *Netlink
	devices map[string]int
}

func newHost(t *testing.T, ipv6 bool) host {
	t.Parallel()
	return openHost(t, ipv6)
}

func openHost(t testing.TB, ipv6 bool) host {
	l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: lab.Links("a-b"), IPv6: true})
	h := host{Node: l.Node("a"), t: t}
	labtest.Must(t, h.Do(func() error {
		devices, err := Devices(ipv6, func(name string) bool { return name == "wlan0" })
		if err != nil {
			return err
		}
		h.devices = map[string]int{"wlan0": devices["wlan0"].Index}
		h.fib, err = OpenNetlink(ipv6)
		return err
	}))
	t.Cleanup(func() { h.fib.Close() })
	return h
}

func (h host) expect(command string, want ...string) {
	h.t.Helper()
	var got []string
	for line := range strings.Lines(labtest.Sh(h.t, h.Node, command)) {
		if line = strings.Join(strings.Fields(line), " "); line != "" {
			got = append(got, line)
		}
	}
	expectLines(h.t, got, want)
}

func TestLinuxIPv4(t *testing.T) {
	h := newHost(t, false)
	policy := flat
	policy.DefaultTable, policy.Source = 1021, netip.MustParseAddr("10.0.0.1")
	labtest.Sh(t, h.Node, "ip route add 10.9.0.0/24 via 10.0.0.9 metric 2")
	b := newBench(t, h.fib, Memory{}, policy, h.devices)
	b.set(via("10.0.0.2/32", "10.0.0.2", 1), via("0.0.0.0/0", "10.0.0.2", 3), via("10.9.0.0/24", "10.0.0.2", 2))
	b.set(via("0.0.0.0/0", "172.16.0.3", 2))
	const show = "ip -4 route show table all proto boot"
	all := []string{
		"10.9.0.0/24 via 10.0.0.9 dev wlan0 metric 2",
		"10.0.0.2 via 10.0.0.2 dev wlan0 src 10.0.0.1 metric 2 onlink",
		"default via 172.16.0.3 dev wlan0 table 1021 src 10.0.0.1 metric 2 onlink",
	}
	h.expect(show, all...)

	labtest.Sh(t, h.Node, "ip route flush table 1021")
	b.resync()
	h.expect(show, all...)

	newBench(t, h.fib, Memory{}, policy, h.devices).withdrawAll()
	h.expect(show, all[0])
}

func TestLinuxIPv6(t *testing.T) {
	h := newHost(t, true)
	policy := flat
	policy.IPv6, policy.DefaultTable = true, 21
	b := newBench(t, h.fib, Memory{}, policy, h.devices)
	b.set(via("fd01::2/128", "fd01::2", 1), via("fd01::3/128", "fd01::3", 1), via("fe80::9/128", "fd01::2", 2),
		via("2000::/3", "fd01::2", 2), via("fd09::/64", "fd01::2", 2))
	b.set(via("fd01::3/128", "fd01::2", 2), via("2000::/3", "fd01::4", 2))
	const show = "ip -6 route show table all proto boot"
	h.expect(show,
		"fd01::2 dev wlan0 metric 2 pref medium",
		"fd01::3 via fd01::2 dev wlan0 metric 2 onlink pref medium",
		"fd09::/64 via fd01::2 dev wlan0 metric 2 onlink pref medium",
		"2000::/3 via fd01::4 dev wlan0 table 21 metric 2 onlink pref medium")

	// The kernel merges this route and ours into one with two next hops.
	labtest.Sh(t, h.Node, "ip -6 route append fd09::/64 via fd00::9 dev wlan0 metric 2")
	b.resync()
	b.set(via("fd09::/64", "fd01::4", 2))
	newBench(t, h.fib, b.Memory(), policy, h.devices).withdrawAll()
	h.expect(show, "fd09::/64 via fd00::9 dev wlan0 metric 2 pref medium")
}

func TestLinuxBatchReportsEachRefusal(t *testing.T) {
	h := newHost(t, false)
	var changes []Change
	for i := range 1000 {
		r := flat.routeFor(netip.MustParsePrefix(fmt.Sprintf("10.1.%d.%d/32", i/250, i%250)), path{nextHop: netip.MustParseAddr("10.0.0.2")}, h.devices["wlan0"])
		if i%7 == 0 || i > 800 {
			r.Device = 9999
		}
		changes = append(changes, Change{Route: r})
	}
	h.fib.Write(changes)
	present := map[Route]bool{}
	labtest.Must(t, h.fib.Dump(func(r Route) { present[r] = true }))
	for i, c := range changes {
		if bad := c.Route.Device == 9999; (c.Err != nil) != bad || present[c.Route] == bad {
			t.Fatalf("change %d: error %v, present %t", i, c.Err, present[c.Route])
		}
	}
}

func TestLinuxLostRefusalIsNoSuccess(t *testing.T) {
	h := newHost(t, false)
	labtest.Must(t, unix.SetsockoptInt(h.fib.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1))
	changes := make([]Change, 2*batchSize)
	for i := range changes {
		changes[i].Route = flat.routeFor(netip.MustParsePrefix("10.1.0.0/24"), path{nextHop: netip.MustParseAddr("10.0.0.2")}, 9999)
	}
	h.fib.Write(changes)
	for i, c := range changes {
		if c.Err == nil {
			t.Fatalf("change %d seems to have been made", i)
		}
	}
}

func TestLinuxMonitorHearsOnlyOthers(t *testing.T) {
	h := newHost(t, false)
	var monitor *Monitor
	labtest.Must(t, h.Do(func() (err error) {
		monitor, err = h.fib.Monitor()
		return err
	}))
	defer monitor.Close()
	routes := make(chan Route, 16)
	go monitor.Run(func(ev Event) {
		if ev.Route.exists() {
			routes <- ev.Route
		}
	})
	b := newBench(t, h.fib, Memory{}, flat, h.devices)
	b.set(via("10.1.0.0/24", "10.0.0.2", 2), via("10.2.0.0/24", "10.0.0.2", 2))
	b.set(via("10.1.0.0/24", "10.0.0.3", 2))
	labtest.Sh(t, h.Node, "ip route del 10.1.0.0/24")
	select {
	case r := <-routes:
		if r.String() != "10.1.0.0/24 via 10.0.0.3 table 254 metric 2" || !b.Notice(r) {
			t.Fatalf("first heard of %v", r)
		}
	case <-time.After(labtest.Patience):
		t.Fatal("no event")
	}
	labtest.Sh(t, h.Node, "ip route add 10.3.0.0/24 dev wlan0")
	if r := <-routes; r.Dst.String() != "10.3.0.0/24" {
		t.Fatalf("then heard of %v", r)
	}
}

func openMonitor(t *testing.T, n *lab.Node) (monitor *Monitor) {
	t.Helper()
	labtest.Must(t, n.Do(func() (err error) {
		monitor, err = OpenMonitor(false)
		return err
	}))
	t.Cleanup(func() { monitor.Close() })
	return monitor
}

// The kernel reports an overflow ahead of what it has queued, and then drops all
// until the queue is empty. Whoever reads the routes before that can miss a change.
func TestLinuxMonitorHearsAllAfterItsWordOfALoss(t *testing.T) {
	h := newHost(t, false)
	monitor := openMonitor(t, h.Node)
	add := func(dst netip.Addr) {
		r := flat.routeFor(netip.PrefixFrom(dst, 32), path{nextHop: netip.MustParseAddr("10.0.0.2")}, h.devices["wlan0"])
		h.fib.Write([]Change{{Route: r}})
	}
	dst := netip.MustParseAddr("10.1.0.0")
	for range monitorBuffer / 100 {
		add(dst)
		dst = dst.Next()
	}
	heard := make(chan struct{})
	go monitor.Run(func(ev Event) {
		if ev.Lost {
			add(dst)
		} else if ev.Route.Dst.Addr() == dst {
			close(heard)
		}
	})
	select {
	case <-heard:
	case <-time.After(labtest.Patience):
		t.Fatal("the change after the loss went unheard")
	}
}

func TestLinuxMonitorHearsOfRoutesForSomePackets(t *testing.T) {
	h := newHost(t, false)
	monitor := openMonitor(t, h.Node)
	labtest.Sh(t, h.Node, "ip route add 10.3.0.0/24 tos 0x10 dev wlan0; ip route add 10.4.0.0/24 dev wlan0")
	var first Route
	monitor.Run(func(ev Event) {
		if ev.Route.exists() && !first.exists() {
			first = ev.Route
			monitor.Close()
		}
	})
	if first.Dst.String() != "10.3.0.0/24" {
		t.Errorf("first heard of %v", first)
	}
}

func TestLinuxSuccessorUndoesTheSettings(t *testing.T) {
	h := newHost(t, false)
	const filter = "net/ipv4/conf/wlan0/rp_filter"
	labtest.Must(t, h.SetSysctl(filter, "2"))
	want := Settings{
		Sysctls:  map[string]string{filter: "0", "net/ipv4/conf/absent/rp_filter": "0"},
		Rules:    []Rule{{Priority: 100, Table: 20}, {Priority: 101, Table: 1021, Incoming: "wlan0"}},
		Loopback: netip.MustParseAddr("10.5.5.5"),
	}
	const show = "cat /proc/sys/" + filter + "; ip rule | sed -n '/^10.:/p'; ip -o addr show label lo:olsr | awk '{print $4}'"
	first := NewSystem(Settings{})
	labtest.Must(t, h.Do(func() error { return first.Apply(want) }))
	second := NewSystem(first.Undo())
	labtest.Must(t, h.Do(func() error { return second.Apply(want) }))
	h.expect(show, "0", "100: from all lookup 20", "101: from all iif wlan0 lookup 1021", "10.5.5.5/32")
	labtest.Must(t, h.Do(func() error { return second.Apply(Settings{}) }))
	h.expect(show, "2")
}

// One route gets a new next hop, in tables of several sizes.
func BenchmarkLinuxChange(b *testing.B) {
	for _, size := range []int{100, 5000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			h := openHost(b, false)
			table := newBench(b, h.fib, Memory{}, flat, h.devices)
			for i := range size {
				table.Set(via(fmt.Sprintf("10.1.%d.%d/32", i/250, i%250), "10.0.0.2", 2))
			}
			table.resync()
			ways := []olsr.Route{via("10.1.0.1/32", "10.0.0.3", 2), via("10.1.0.1/32", "10.0.0.2", 2)}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				table.set(ways[i%2])
			}
		})
	}
}
