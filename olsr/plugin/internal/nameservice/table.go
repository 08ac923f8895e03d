package nameservice

import (
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
)

// The limits hold a mesh of 4,000 routers with four records each.
const (
	maxEntries   = 16384
	maxPerRouter = 256
)

var namesFull = limit.New("names")

type entry struct {
	record
	expires  time.Time
	recalled bool // read from a file, not heard
}

// table holds other routers' records, each router's in the order first heard.
type table struct {
	routers map[netip.Addr][]entry
	size    int
	changed bool // set here, cleared by the reader
}

// replaces reports whether r is a newer word on the same matter as old.
func (r record) replaces(old record) bool {
	switch {
	case r.kind != old.kind:
		return false
	case r.kind == kindPosition:
		return true
	case r.kind == kindForwarder:
		return r.addr == old.addr
	}
	return r.text == old.text
}

// learn takes the records of one message, and reports whether all found room.
// A router may spread its records over several messages, so one that is
// missing here is not withdrawn: it expires.
func (t *table) learn(origin netip.Addr, records []record, expires time.Time) bool {
	t.drop(origin, func(e entry) bool { return e.recalled })
	return t.add(origin, records, entry{expires: expires})
}

// recall takes a record that stands in until its router is heard.
func (t *table) recall(origin netip.Addr, r record, expires time.Time) {
	t.add(origin, []record{r}, entry{expires: expires, recalled: true})
}

// add stores each record in a copy of e.
func (t *table) add(origin netip.Addr, records []record, e entry) bool {
	entries, fit := t.routers[origin], true
	for n, r := range records {
		if slices.ContainsFunc(records[:n], r.replaces) {
			continue // of two addresses for one name, olsrd keeps the first
		}
		i := slices.IndexFunc(entries, func(old entry) bool { return r.replaces(old.record) })
		e.record = r
		switch {
		case i >= 0:
			t.changed = t.changed || entries[i].record != r
			entries[i] = e
		case len(entries) < maxPerRouter && t.size < maxEntries:
			entries = append(entries, e)
			t.size++
			t.changed = true
		default:
			namesFull.Hit()
			fit = false
		}
	}
	if len(entries) > 0 {
		t.routers[origin] = entries
	}
	return fit
}

func (t *table) expire(now time.Time) {
	for origin := range t.routers {
		t.drop(origin, func(e entry) bool { return !now.Before(e.expires) })
	}
}

func (t *table) drop(origin netip.Addr, unwanted func(entry) bool) {
	entries := t.routers[origin]
	live := slices.DeleteFunc(entries, unwanted)
	if len(live) == len(entries) {
		return
	}
	t.size -= len(entries) - len(live)
	t.changed = true
	if len(live) == 0 {
		delete(t.routers, origin)
	} else {
		t.routers[origin] = slices.Clone(live) // frees the room of the rest
	}
}

// all yields the records of one kind with their originators, by address. A
// router's newest record comes first, as in olsrd's files.
func (t *table) all(k kind) iter.Seq2[netip.Addr, record] {
	return func(yield func(netip.Addr, record) bool) {
		for _, origin := range slices.SortedFunc(maps.Keys(t.routers), netip.Addr.Compare) {
			for _, e := range slices.Backward(t.routers[origin]) {
				if e.kind == k && !yield(origin, e.record) {
					return
				}
			}
		}
	}
}
