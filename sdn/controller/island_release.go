package controller

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// Several controllers may hold one path, after a router has changed island. So that
// none pulls it from under another, only a router's own controller takes a path from
// it, and past the entry only once the entry holds it for nobody. What a borrower
// lets go of there is inherited, as if the router had reported it.

// askAgain is the pause before an entry that kept a path for another is asked again.
const askAgain = 5 * time.Second

// handOver lets go of a withdrawn path wherever another controller answers for it,
// and reports whether that was everywhere.
func (c *Core) handOver(r *route) bool {
	held := false
	for _, hop := range r.Hops[1:] {
		switch a := c.agents[hop]; {
		case a == nil || a.paths[r.ID] != r:
		case a.borrowed() || slices.ContainsFunc(a.loans, func(l *loan) bool { return l.paths[r.ID].ID != 0 }):
			c.release(hop, r)
		default:
			held = true
		}
	}
	return !held && len(c.islands.peers) > 0
}

// givenUp reports whether the entry has confirmed that it holds a withdrawn path for nobody.
func (c *Core) givenUp(now time.Time, t *tunnel, entry *agent, r *route) bool {
	if !entry.ready() {
		if entry != nil {
			entry.waiting[t.ends] = true
		}
		return false
	}
	s := entry.session
	if r.version == 0 || r.askedIn != s {
		if _, held := entry.heldPath(r.ID); held && !entry.idTaken(r.Path) {
			return false
		}
		var question api.Update // something for it to confirm
		if entry.borrowed() {
			if s.kept == nil {
				s.kept = map[api.PathID]bool{}
			}
			question.DropPaths, s.kept[r.ID] = []api.PathID{r.ID}, false
		}
		r.version, r.askedIn = c.update(entry, question), s
	}
	if !entry.hasApplied(r.version, t) {
		return false
	}
	kept := s.kept[r.ID]
	delete(s.kept, r.ID)
	if kept {
		r.version, r.keepUntil = 0, now.Add(askAgain)
	}
	return !kept
}

func (c *Core) pathKept(p *peer, router netip.Addr, id api.PathID) {
	if a := c.borrowedFrom(p, router); a != nil {
		if _, asked := a.session.kept[id]; asked {
			a.session.kept[id] = true
		}
	}
}
