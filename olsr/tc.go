package olsr

import (
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// tcRecord is what we know of a router's TCs. As in olsrd, all its edges expire
// together, and not one by one as in RFC 3626 section 9.5, step 4.
type tcRecord struct {
	seq, ansn uint16
	hops      uint8
	stray     bool    // the last one was far out of sequence
	accepted  instant // when
	expires   instant // zero if there is none
	// pruneAt is when edges of an older ANSN go, if more parts might still come.
	pruneAt instant
}

// A TC this little behind the last is a late copy; olsrd's figures.
const lateSeqs, lateANSNs = 1024, 256

// lateLimit is how long after a newer TC an older one may still be on its way.
const lateLimit = 15 * time.Second

// judge applies RFC 3626 section 9.5, step 2. Like olsrd, it reads a second TC
// far out of sequence as a restart; otherwise the router would go unheard until
// its entry expires. A restart just behind the old numbers shows by time.
func (t *tcRecord) judge(now instant, seq, ansn uint16) (accept, restarted bool) {
	switch {
	case t.expires == 0, ansn == t.ansn:
		return true, false
	case wire.Newer(ansn, t.ansn) && wire.Newer(seq, t.seq):
		return true, false
	case now-t.accepted > lateLimit:
		return true, true
	case t.seq-seq < lateSeqs && t.ansn-ansn < lateANSNs:
		return false, false
	}
	second := t.stray
	t.stray = true
	return second, second
}

// receiveTC applies r.tc, and reports whether an edge came or went.
func (r *Router) receiveTC(n *node, m *wire.Message) bool {
	tc, t := &r.tc, &n.tc
	accept, restarted := t.judge(r.now, m.Seq, tc.ANSN)
	if !accept {
		return false
	}
	*t = tcRecord{
		seq: m.Seq, ansn: tc.ANSN, hops: m.Hops, accepted: r.now, pruneAt: t.pruneAt,
		expires: r.now + max(m.Validity.Duration(), r.cfg.MinTCValidity),
	}
	r.expireAt(t.expires)

	before := r.edgeEvents
	for i, entry := range tc.Neighbors {
		lq, nlq := r.cfg.Metric.decode(entry.Quality)
		// Most TCs repeat the last one, in the same order.
		if i < len(n.edges) && n.edges[i].addr == entry.Addr {
			r.updateEdge(n, &n.edges[i], lq, nlq, tc.ANSN)
		} else {
			r.setEdge(n, entry.Addr, lq, nlq, tc.ANSN)
		}
	}
	r.revokeEdges(n, m, restarted)
	return r.edgeEvents != before
}

// revokeEdges removes what r.tc no longer lists (RFC 3626 section 9.5, step 3).
func (r *Router) revokeEdges(n *node, m *wire.Message, restarted bool) {
	tc := &r.tc
	// Only a message of about a packet's size can be the first part of several.
	const maybePart, partsWait = 1000, 2 * time.Second
	switch bordered := tc.Lower != 0 || tc.Upper != 0; {
	case len(tc.Neighbors) == 0 && tc.Lower == wire.BorderOpen && tc.Upper == wire.BorderOpen:
		r.clearEdges(n)
		r.dropClaims(n, func(*claim) bool { return true })
	case bordered && !restarted:
		r.dropEdges(n, func(e *edge) bool { return e.ansn != tc.ANSN && tc.Covers(e.addr) })
	case len(m.Body) >= maybePart && !restarted:
		n.tc.pruneAt = r.now + partsWait
		r.expireAt(n.tc.pruneAt)
	case n.tc.pruneAt == 0 || restarted:
		r.dropEdges(n, func(e *edge) bool { return e.ansn != tc.ANSN })
	}
}
