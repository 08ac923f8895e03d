package kernel

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/olsr"
)

var wlan0 = map[string]int{"wlan0": 7}

func adminRoute(dst string, onLink bool) Route {
	return Route{
		slot: slot{netip.MustParsePrefix(dst), 254, 2}, Gateway: netip.MustParseAddr("10.0.0.99"),
		Device: 7, Protocol: unix.RTPROT_BOOT, OnLink: onLink,
	}
}

func TestWorkIsInProportionToTheChange(t *testing.T) {
	fib := &fakeFIB{}
	b := newBench(t, fib, Memory{}, flat, wlan0)
	for i := range 200 {
		b.set(via(fmt.Sprintf("10.1.0.%d/32", i), "10.0.0.2", 2))
	}
	fib.written = nil
	b.set(via("10.1.0.5/32", "10.0.0.3", 2), via("10.1.0.6/32", "10.0.0.2", 9))
	b.resync()
	if len(fib.written) != 1 || fib.written[0].Op != OpReplace {
		t.Fatalf("one new next hop wrote %v", fib.written)
	}
}

func TestMetricsAndTables(t *testing.T) {
	for mode, want := range map[MetricMode][2]int{MetricFlat: {2, 4}, MetricCorrect: {5, 7}, MetricApprox: {3, 5}} {
		fib := &fakeFIB{}
		b := newBench(t, fib, Memory{}, Policy{Table: 20, DefaultTable: 21, MetricMode: mode, Metric: 2, TunnelRoom: true}, wlan0)
		b.set(via("10.1.0.0/24", "10.0.0.2", 3), via("0.0.0.0/0", "10.0.0.2", 3))
		fib.after = func() {
			if len(fib.routes) < 2 {
				t.Errorf("mode %d: a destination had no route for a moment", mode)
			}
		}
		b.set(via("10.1.0.0/24", "10.0.0.2", 5), via("0.0.0.0/0", "10.0.0.2", 5))
		fib.expect(t,
			fmt.Sprint("10.1.0.0/24 via 10.0.0.2 table 20 metric ", want[0]),
			fmt.Sprint("0.0.0.0/0 via 10.0.0.2 table 21 metric ", want[1]))
	}
}

func TestRefusedRouteIsContainedRetriedAndLoggedOnce(t *testing.T) {
	bad := via("10.2.0.0/24", "10.0.0.2", 2)
	fib := &fakeFIB{refuse: map[netip.Prefix]error{bad.Dst: unix.EINVAL}}
	b := newBench(t, fib, Memory{}, flat, wlan0)
	b.set(bad, via("10.1.0.0/24", "10.0.0.2", 2))
	fib.expect(t, "10.1.0.0/24 via 10.0.0.2 table 254 metric 2")

	fib.written = nil
	for range 6000 {
		b.now = b.now.Add(100 * time.Millisecond)
		b.Flush(b.now)
	}
	if tries := len(fib.written); tries < 10 || tries > 20 {
		t.Errorf("%d tries in ten minutes", tries)
	}
	if lines := strings.Count(b.logged.String(), "\n"); lines != 1 {
		t.Errorf("log:\n%s", &b.logged)
	}
	fib.refuse = nil
	b.Flush(b.Flush(b.now))
	if len(fib.routes) != 2 {
		t.Errorf("the route was not tried again at the time given: %v", fib.routes)
	}
}

func TestRefusedReplacementTakesTheOldRouteAway(t *testing.T) {
	fib := &fakeFIB{}
	b := newBench(t, fib, Memory{}, flat, wlan0)
	b.set(via("10.2.0.0/24", "10.0.0.2", 2))
	fib.refuse = map[netip.Prefix]error{fib.routes[0].Dst: unix.EINVAL}
	b.set(via("10.2.0.0/24", "10.0.0.3", 2))
	fib.expect(t)
}

func TestAdoption(t *testing.T) {
	elsewhere := adminRoute("10.8.0.0/24", true)
	elsewhere.Device = 8
	admins := []Route{adminRoute("10.9.0.0/24", false), elsewhere}
	fib := &fakeFIB{routes: slices.Clone(admins)}
	first := newBench(t, fib, Memory{}, flat, wlan0)
	first.set(via("10.1.0.0/24", "10.0.0.2", 2), via("10.2.0.0/24", "10.0.0.2", 2))
	lookalike := adminRoute("10.7.0.0/24", true)
	fib.routes, admins = append(fib.routes, lookalike), append(admins, lookalike)
	if !first.Notice(lookalike) || first.Notice(admins[0]) {
		t.Fatal("only the look-alike calls for a resync")
	}
	first.resync()

	fib.written = nil
	second := newBench(t, fib, first.Memory(), flat, wlan0)
	second.set(via("10.1.0.0/24", "10.0.0.2", 2))
	if len(fib.written) != 0 {
		t.Fatalf("the successor wrote %v", fib.written)
	}
	second.WithdrawLeftovers()
	second.Flush(second.now)
	if len(fib.written) != 1 || fib.written[0].Route.Dst.String() != "10.2.0.0/24" {
		t.Fatalf("removing the leftovers wrote %v", fib.written)
	}
	second.withdrawAll()
	if !slices.Equal(fib.routes, admins) {
		t.Fatalf("left %v, want %v", fib.routes, admins)
	}
}

func TestSuccessorWithOtherSettingsMovesTheRoutes(t *testing.T) {
	fib := &fakeFIB{}
	first := newBench(t, fib, Memory{}, flat, map[string]int{"wlan0": 7, "eth0": 8})
	dropped := via("10.2.0.0/24", "10.0.1.2", 2)
	dropped.Interface = "eth0"
	first.set(via("10.1.0.0/24", "10.0.0.2", 2), dropped)
	newBench(t, fib, first.Memory(), Policy{Table: 20, DefaultTable: 21, Protocol: 42, Metric: 2}, wlan0)
	fib.expect(t, "10.1.0.0/24 via 10.0.0.2 table 20 metric 2")
}

func TestFailedDumpChangesNothing(t *testing.T) {
	fib := &fakeFIB{}
	b := newBench(t, fib, Memory{}, flat, wlan0)
	b.set(via("10.1.0.0/24", "10.0.0.2", 2))
	fib.dumpErr, fib.written = errDumpInterrupted, nil
	_, err := b.Resync()
	b.Flush(b.now)
	if err == nil || len(fib.written) != 0 {
		t.Fatalf("error %v, wrote %v", err, fib.written)
	}
}

// Whatever OLSR, an admin and crashes do in whatever order, the admin's routes
// stay, and each wanted route is there unless one of those holds its slot.
func TestRandomHistories(t *testing.T) {
	for seed := range uint64(200) {
		h := history{rng: rand.New(rand.NewPCG(seed, 0)), fib: &fakeFIB{}, wanted: map[netip.Prefix]olsr.Route{}}
		h.bench = newBench(t, h.fib, Memory{}, flat, wlan0)
		for step := range 100 {
			h.step()
			if err := h.check(); err != nil {
				t.Fatalf("seed %d, step %d: %v in %v", seed, step, err, h.fib.routes)
			}
		}
	}
}

type history struct {
	*bench
	rng    *rand.Rand
	fib    *fakeFIB
	wanted map[netip.Prefix]olsr.Route
	admins []Route
}

func (h *history) step() {
	dst := fmt.Sprintf("10.1.%d.0/24", h.rng.IntN(5))
	prefix := netip.MustParsePrefix(dst)
	switch h.rng.IntN(8) {
	case 0, 1, 2:
		h.wanted[prefix] = via(dst, fmt.Sprint("10.0.0.", 2+h.rng.IntN(3)), 1+h.rng.IntN(3))
		h.set(h.wanted[prefix])
	case 3:
		delete(h.wanted, prefix)
		h.Withdraw(prefix)
	case 4:
		r := adminRoute(dst, h.rng.IntN(2) == 0)
		if !slices.Contains(h.admins, r) {
			h.admins, h.fib.routes = append(h.admins, r), slices.Insert(h.fib.routes, 0, r)
			h.tell(r)
		}
	case 5:
		if len(h.fib.routes) > 0 {
			r := h.fib.routes[h.rng.IntN(len(h.fib.routes))]
			is := func(other Route) bool { return other == r }
			h.fib.routes, h.admins = slices.DeleteFunc(h.fib.routes, is), slices.DeleteFunc(h.admins, is)
			h.tell(r)
		}
	case 6:
		policy := flat
		policy.MetricMode = MetricMode(h.rng.IntN(2))
		h.Configure(policy, map[string]int{"wlan0": 7})
		h.resync()
	case 7:
		h.bench = newBench(h.t, h.fib, h.Memory(), h.policy, h.devices)
		h.set(slices.Collect(maps.Values(h.wanted))...)
		h.WithdrawLeftovers()
	}
	h.Flush(h.now)
}

func (h *history) tell(r Route) {
	if h.Notice(r) {
		h.resync()
	}
}

func (h *history) check() error {
	expected := slices.Clone(h.admins)
	for dst, r := range h.wanted {
		want := h.policy.routeFor(dst, path{r.NextHop, r.Interface, r.Hops}, 7)
		blocked := slices.ContainsFunc(h.admins, func(a Route) bool { return a.slot == want.slot })
		if !blocked || slices.Contains(h.fib.routes, want) {
			expected = append(expected, want)
		}
	}
	for _, r := range expected {
		if !slices.Contains(h.fib.routes, r) {
			return fmt.Errorf("%v is missing", r)
		}
	}
	if len(expected) != len(h.fib.routes) {
		return fmt.Errorf("want only %v", expected)
	}
	return nil
}

func FuzzNetlinkMessages(f *testing.F) {
	n := &Netlink{family: unix.AF_INET}
	f.Add(n.serialize(n.request(Change{Route: adminRoute("10.1.0.0/24", true)})))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
			events := 0
			for m := range messages(data) {
				(&Monitor{family: family}).parse(m, func(Event) { events++ })
			}
			if events > len(data)/unix.SizeofRtNexthop {
				t.Fatalf("%d events from %d bytes", events, len(data))
			}
		}
	})
}

// Linux can skip a route in a dump while someone changes others, and not say so.
func TestRouteThatADumpMissedStaysOurs(t *testing.T) {
	fib := &fakeFIB{}
	b := newBench(t, fib, Memory{}, flat, wlan0)
	b.set(via("10.1.0.0/24", "10.0.0.2", 2))
	fib.skip = 1
	b.resync()
	fib.expect(t, "10.1.0.0/24 via 10.0.0.2 table 254 metric 2")
	b.withdrawAll()
	fib.expect(t)
}
