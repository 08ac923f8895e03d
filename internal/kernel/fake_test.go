package kernel

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/olsr"
)

// fakeFIB follows Linux's rules for routes that share a slot.
type fakeFIB struct {
	routes  []Route
	written []Change
	refuse  map[netip.Prefix]error
	dumpErr error
	skip    int    // routes that a dump leaves out
	after   func() // each change
}

func (f *fakeFIB) Write(changes []Change) {
	for i, c := range changes {
		changes[i].Err = f.apply(c)
		f.written = append(f.written, c)
		if f.after != nil {
			f.after()
		}
	}
}

func (f *fakeFIB) apply(c Change) error {
	first := slices.IndexFunc(f.routes, func(r Route) bool { return r.slot == c.Route.slot })
	switch {
	case c.Op == OpDelete:
		i := slices.Index(f.routes, c.Route)
		if i < 0 {
			return unix.ESRCH
		}
		f.routes = slices.Delete(f.routes, i, i+1)
	case f.refuse[c.Route.Dst] != nil:
		return f.refuse[c.Route.Dst]
	case first < 0:
		f.routes = append(f.routes, c.Route)
	case c.Op == OpAdd:
		return unix.EEXIST
	default:
		f.routes[first] = c.Route
	}
	return nil
}

func (f *fakeFIB) Dump(visit func(Route)) error {
	if f.dumpErr != nil {
		return f.dumpErr
	}
	for _, r := range f.routes[f.skip:] {
		visit(r)
	}
	return nil
}

var flat = Policy{Table: 254, DefaultTable: 254, Protocol: unix.RTPROT_BOOT, Metric: 2}

// bench is a Table on any FIB, with a clock and a log.
type bench struct {
	*Table
	t      testing.TB
	now    time.Time
	logged bytes.Buffer
}

func newBench(t testing.TB, fib FIB, past Memory, policy Policy, devices map[string]int) *bench {
	b := &bench{t: t, now: time.Unix(1000, 0)}
	b.Table = NewTable(fib, past, slog.New(slog.NewTextHandler(&b.logged, nil)))
	b.Configure(policy, devices)
	b.resync()
	return b
}

func (b *bench) resync() {
	b.t.Helper()
	if _, err := b.Resync(); err != nil {
		b.t.Fatal(err)
	}
	b.Flush(b.now)
}

func (b *bench) set(routes ...olsr.Route) {
	for _, r := range routes {
		b.Set(r)
	}
	b.Flush(b.now)
}

func (b *bench) withdrawAll() {
	b.WithdrawLearned()
	b.WithdrawLeftovers()
	b.Flush(b.now)
}

func via(dst, nextHop string, hops int) olsr.Route {
	return olsr.Route{Dst: netip.MustParsePrefix(dst), NextHop: netip.MustParseAddr(nextHop), Interface: "wlan0", Hops: hops}
}

func (f *fakeFIB) expect(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	for _, r := range f.routes {
		got = append(got, r.String())
	}
	expectLines(t, got, want)
}

func expectLines(t testing.TB, got, want []string) {
	t.Helper()
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}
