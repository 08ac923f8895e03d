package session

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
)

const (
	maxCandidates = 32
	// The wait after a failed dial doubles from minRedial to maxRedial. An advert cuts it short.
	minRedial = 250 * time.Millisecond
	maxRedial = 8 * time.Second
	// maxAdvertLife caps the validity that an advert claims.
	maxAdvertLife = 5 * time.Minute
)

var candidatesFull = limit.New("controller_candidates")

// candidates are the addresses at which a controller may be. False adverts can
// fill the list, but cannot push out the last true controller or get ahead of
// it. Nor can they keep a new one out, since a full list drops a random entry.
type candidates struct {
	list []*candidate
	rng  *rand.Rand
}

type candidate struct {
	addr    netip.AddrPort
	expires time.Time
	proven  bool // it was our last controller, and never expires
	local   bool // it is beside us, so dialling it often costs no airtime
	busy    bool // being dialled, or connected
	tried   time.Time
	wait    time.Duration // after tried
}

func (cs *candidates) find(addr netip.AddrPort) *candidate {
	for _, c := range cs.list {
		if c.addr == addr {
			return c
		}
	}
	return nil
}

// configure has the controller beside us dialled at once, and often.
func (cs *candidates) configure(addr netip.AddrPort) {
	c := cs.add(addr)
	c.proven, c.local, c.tried = true, true, time.Time{}
}

func (cs *candidates) add(addr netip.AddrPort) *candidate {
	c := cs.find(addr)
	if c == nil {
		candidatesFull.If(len(cs.list) == maxCandidates)
		for len(cs.list) == maxCandidates {
			if i := cs.rng.IntN(maxCandidates); !cs.list[i].proven && !cs.list[i].local && !cs.list[i].busy {
				cs.list = slices.Delete(cs.list, i, i+1)
			}
		}
		c = &candidate{addr: addr}
		cs.list = append(cs.list, c)
	}
	return c
}

func (cs *candidates) heard(now time.Time, addr netip.AddrPort, validity time.Duration) {
	c := cs.add(addr)
	// A forged short validity must not end a true advert early.
	if expires := now.Add(min(validity, maxAdvertLife)); expires.After(c.expires) {
		c.expires = expires
	}
	c.wait = min(c.wait, minRedial)
}

// take marks up to n candidates busy and returns them, and how long until the next is due.
func (cs *candidates) take(now time.Time, n int) (due []netip.AddrPort, wait time.Duration) {
	cs.list = slices.DeleteFunc(cs.list, func(c *candidate) bool {
		return !c.proven && !c.local && !c.busy && now.After(c.expires)
	})
	slices.SortStableFunc(cs.list, func(a, b *candidate) int { return a.tried.Compare(b.tried) })
	wait = maxAdvertLife
	for _, c := range cs.list {
		left := c.tried.Add(c.wait).Sub(now)
		switch {
		case c.busy:
		case left > 0:
			wait = min(wait, left)
		case len(due) < n || c.proven:
			c.busy = true
			due = append(due, c.addr)
		}
	}
	return due, wait
}

func (cs *candidates) failed(now time.Time, addr netip.AddrPort) {
	c := cs.find(addr)
	c.busy, c.tried = false, now
	c.wait = min(max(2*c.wait, minRedial), maxRedial)
	if c.local {
		c.wait = minRedial
	}
	// Routers that lost the controller together should not return in step.
	c.wait -= time.Duration(cs.rng.Int64N(int64(c.wait / 4)))
}

// lost notes the end of a good session.
func (cs *candidates) lost(now time.Time, addr netip.AddrPort) {
	for _, c := range cs.list {
		c.proven = c.addr == addr
	}
	cs.find(addr).wait = 0
	cs.failed(now, addr)
}
