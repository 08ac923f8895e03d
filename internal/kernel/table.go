package kernel

import (
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/olsr"
)

// A route that the kernel refuses is tried again after a delay that doubles.
const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 64 * time.Second
)

// FIB is the kernel's forwarding table for one address family.
type FIB interface {
	// Write carries out the changes in order, and sets the Err of each.
	Write(changes []Change)
	// Dump calls visit for each route. After an error, what visit saw is incomplete.
	Dump(visit func(Route)) error
}

// Change is one request to the kernel.
type Change struct {
	Op    Op
	Route Route
	Err   error
}

// Op is what a Change does.
type Op uint8

// The kinds of Change.
const (
	OpAdd     Op = iota // fails if the slot is taken
	OpReplace           // overwrites the first route in the slot
	OpDelete            // removes exactly this route
)

// Table keeps the kernel's routes equal to the wanted ones. It overwrites or
// deletes only routes that it wrote or adopted. It is not safe for concurrent use.
type Table struct {
	fib     FIB
	log     *slog.Logger
	policy  Policy
	devices map[string]int // by interface name

	entries map[netip.Prefix]*entry
	dirty   map[netip.Prefix]*entry // may differ from the kernel
	refused map[netip.Prefix]*refusal
	retryAt time.Time // no refusal is due before

	adoption
}

type entry struct {
	want path  // zero once withdrawn
	have Route // zero if the kernel has none of ours
	// leftover marks a predecessor's route that OLSR has not confirmed yet.
	leftover bool
	// shared marks that someone else's route lies in have's slot too.
	shared bool
	// missing marks that the last dump lacked have. That is no proof: a dump can
	// skip routes while others change, so have must still be deleted in the end.
	missing bool
}

type path struct {
	nextHop netip.Addr
	iface   string
	hops    int
}

type refusal struct {
	route    Route
	occupied bool // by someone else's route
	delay    time.Duration
	until    time.Time
}

// NewTable returns a table that wants no routes. Its policy and devices are
// set by Configure. past is what a predecessor's Memory returned, if known.
func NewTable(fib FIB, past Memory, log *slog.Logger) *Table {
	return &Table{
		fib: fib, log: log,
		entries:  map[netip.Prefix]*entry{},
		dirty:    map[netip.Prefix]*entry{},
		refused:  map[netip.Prefix]*refusal{},
		adoption: newAdoption(past),
	}
}

// Configure sets the policy, and the index of the device behind each
// interface. Call Resync next, which adopts the routes on new devices.
func (t *Table) Configure(policy Policy, devices map[string]int) {
	for _, r := range t.refused {
		r.until = time.Time{} // the cause may have been an address or a device's state
	}
	if policy == t.policy && maps.Equal(devices, t.devices) {
		return
	}
	t.policy, t.devices = policy, devices
	maps.Copy(t.dirty, t.entries)
}

// Set makes r wanted.
func (t *Table) Set(r olsr.Route) {
	if r.Hops > 1 && r.Dst.Addr().IsLinkLocalUnicast() && r.Dst.Addr().Is6() {
		t.Withdraw(r.Dst) // means nothing beyond its own link
		return
	}
	e := t.touch(r.Dst)
	want := path{r.NextHop, r.Interface, r.Hops}
	if t.policy.MetricMode == MetricApprox && e.want.nextHop == want.nextHop && e.want.iface == want.iface {
		want.hops = e.want.hops
	}
	e.want, e.leftover = want, false
}

// Withdraw makes dst unwanted.
func (t *Table) Withdraw(dst netip.Prefix) {
	e := t.touch(dst)
	e.want, e.leftover = path{}, false
}

// WithdrawLearned withdraws every route that Set gave.
func (t *Table) WithdrawLearned() { t.withdrawAll(false) }

// WithdrawLeftovers withdraws every adopted route that Set has not confirmed.
func (t *Table) WithdrawLeftovers() { t.withdrawAll(true) }

func (t *Table) withdrawAll(leftover bool) {
	for dst, e := range t.entries {
		if e.leftover == leftover {
			t.Withdraw(dst)
		}
	}
}

func (t *Table) touch(dst netip.Prefix) *entry {
	e := t.entries[dst]
	if e == nil {
		e = &entry{}
		t.entries[dst] = e
	}
	t.dirty[dst] = e
	return e
}

// Flush writes what changed. It returns when to call it again for the sake of
// refused routes, or the zero time.
func (t *Table) Flush(now time.Time) time.Time {
	t.wakeRefused(now)
	if len(t.dirty) == 0 {
		return t.retryAt
	}
	// New routes go in before old ones go out, so that no packet finds neither.
	stale := t.install(now)
	t.remove(now, stale)
	for dst, e := range t.dirty {
		if e.want == (path{}) && !e.have.exists() {
			delete(t.entries, dst)
			delete(t.refused, dst)
		}
	}
	// A new map, since ranging over one that once was large stays slow.
	t.dirty = map[netip.Prefix]*entry{}
	return t.retryAt
}

func (t *Table) wakeRefused(now time.Time) {
	if t.retryAt.IsZero() || now.Before(t.retryAt) {
		return
	}
	t.retryAt = time.Time{}
	for dst, r := range t.refused {
		if now.Before(r.until) {
			t.retryBy(r.until)
		} else {
			t.touch(dst)
		}
	}
}

func (t *Table) retryBy(when time.Time) {
	if t.retryAt.IsZero() || when.Before(t.retryAt) {
		t.retryAt = when
	}
}

// wanted returns the zero Route if e is withdrawn or its interface has no device.
func (t *Table) wanted(dst netip.Prefix, e *entry) Route {
	device, ok := t.devices[e.want.iface]
	if !ok {
		return Route{}
	}
	return t.policy.routeFor(dst, e.want, device)
}

// install writes the dirty entries' wanted routes, and returns the routes of
// ours that are now to be deleted.
func (t *Table) install(now time.Time) (stale []Change) {
	var direct, indirect []Change
	for dst, e := range t.dirty {
		want := t.wanted(dst, e)
		switch r := t.refused[dst]; {
		case want == e.have && !e.missing:
			delete(t.refused, dst)
		case !want.exists():
			stale = append(stale, Change{Op: OpDelete, Route: e.have})
		case r != nil && r.route == want && now.Before(r.until):
		case want.direct():
			direct = append(direct, e.changeTo(want))
		default:
			indirect = append(indirect, e.changeTo(want))
		}
	}
	// IPv6 checks a gateway against the route to it, so neighbours come first.
	changes := slices.Concat(direct, indirect)
	t.fib.Write(changes)
	for _, c := range changes {
		e := t.entries[c.Route.Dst]
		// If the new route was refused, the old one goes too: it may now form a loop.
		if e.have.exists() && e.have != c.Route && (c.Route.slot != e.have.slot || c.Err != nil) {
			stale = append(stale, Change{Op: OpDelete, Route: e.have})
		}
		if c.Err != nil {
			t.refuse(now, c)
			continue
		}
		e.have, e.shared, e.missing = c.Route, false, false
		delete(t.refused, c.Route.Dst)
	}
	return stale
}

func (e *entry) changeTo(want Route) Change {
	if e.have.slot == want.slot && !e.shared && !e.missing {
		return Change{Op: OpReplace, Route: want}
	}
	return Change{Op: OpAdd, Route: want}
}

func (t *Table) remove(now time.Time, stale []Change) {
	t.fib.Write(stale)
	for _, c := range stale {
		e := t.entries[c.Route.Dst]
		gone := c.Err == nil || errors.Is(c.Err, unix.ESRCH) || errors.Is(c.Err, unix.ENODEV)
		switch {
		case !gone:
			t.refuse(now, c)
		case e.have == c.Route:
			e.have, e.missing = Route{}, false
		}
	}
}

// refuse schedules another try, and logs only the first failure of a series.
func (t *Table) refuse(now time.Time, c Change) {
	r := t.refused[c.Route.Dst]
	if r == nil {
		r = &refusal{delay: firstRetry / 2}
		t.refused[c.Route.Dst] = r
		t.logRefusal(c)
	}
	r.route, r.delay = c.Route, min(2*r.delay, lastRetry)
	r.until, r.occupied = now.Add(r.delay), errors.Is(c.Err, unix.EEXIST)
	t.retryBy(r.until)
}

func (t *Table) logRefusal(c Change) {
	switch {
	case errors.Is(c.Err, unix.EEXIST):
		t.log.Warn("another route has the same table and metric, and stays", "route", c.Route)
	case errors.Is(c.Err, unix.ENETDOWN), errors.Is(c.Err, unix.ENODEV):
		// The news of the device is on its way.
		t.log.Debug("route's device is gone", "route", c.Route)
	default:
		t.log.Warn("kernel refused a route change; will try again", "route", c.Route, "error", c.Err)
	}
}
