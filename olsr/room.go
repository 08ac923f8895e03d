package olsr

import (
	"slices"
	"time"
)

// Table is one of the tables that other routers can fill. It indexes Refusals.
type Table uint8

const (
	tableLinks Table = iota
	tableTwoHop
	tableRouters
	tableEdges
	tableClaims
	tableRecent
	tableCount
)

// String returns the table's name in logs and counters.
func (t Table) String() string {
	return [tableCount]string{"links", "two_hop_neighbours", "routers", "advertised_links", "announcements", "message_numbers"}[t]
}

// Refusals counts, for each Table, the entries that it had no room for.
type Refusals [tableCount]uint32

const (
	// A router is established if it was known this long before a flood filled a table.
	seniority = 10 * time.Second
	// A flood is over when nothing has been refused for this long.
	floodCalm = time.Minute
	// During a flood, what an unreachable router said is forgotten after this
	// long, or for an established one after floodCalm.
	floodSweepGap = 2 * time.Second
)

// flood is the time in which tables were full.
type flood struct {
	since, until instant
	quietUntil   [tableCount]instant // when each is worth an event again
}

func (r *Router) established(n *node) bool {
	since := r.now
	if r.now < r.flood.until {
		since = r.flood.since
	}
	return n == r.self || n.born+seniority <= since
}

// hasRoom reports whether n may add to a table that all routers share. The
// second half is kept for established routers, which would else lose their
// routes as soon as one of their links changed. n is nil for a stranger.
func (r *Router) hasRoom(n *node, used, limit int) bool {
	return used < limit/2 || used < limit && n != nil && r.established(n)
}

func (r *Router) overLimit(table Table) {
	r.counters.OverLimit++
	r.out.Refused[table]++
	if quiet := &r.flood.quietUntil[table]; r.now >= *quiet {
		*quiet = r.now + floodCalm
		r.report(EventTableFull, LinkID{}, table.String())
	}
	if r.now >= r.flood.until {
		r.flood.since = r.now
	}
	r.flood.until = r.now + floodCalm
	r.expireAt(r.now + floodSweepGap)
}

// forgetIfUseless makes room during a flood. Otherwise invented routers would
// keep real newcomers out for as long as their messages are valid: over an hour.
func (r *Router) forgetIfUseless(n *node) {
	if n.dist != unreachable || n.neighbor != nil {
		n.reached = r.now
	}
	patience := floodSweepGap
	if r.established(n) {
		patience = floodCalm
	}
	if r.now < r.flood.until && r.now-n.reached >= patience {
		r.clearEdges(n)
		r.dropClaims(n, func(*claim) bool { return true })
	}
}

// makeRoomForLink drops the oldest link that neither carries routes nor leads
// to an established router, and reports whether there was one.
func (r *Router) makeRoomForLink() bool {
	at := slices.IndexFunc(r.links, func(l *link) bool {
		return !l.usable(r.now) && (l.neighbor.node.dist == unreachable || !r.established(l.neighbor.node))
	})
	if at < 0 {
		return false
	}
	idle := r.links[at]
	r.dropLinks(func(l *link) bool { return l == idle })
	return true
}

// shrink gives back the room of a list that was once much longer. The limits
// count entries, and would not bound memory otherwise.
func shrink[S ~[]E, E any](s S) S {
	if cap(s) <= 16 || cap(s) <= 3*len(s) {
		return s
	}
	return append(S(nil), s...)
}
