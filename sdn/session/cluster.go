package session

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

const (
	maxFences = 16
	// fenceLife ends a fence, for a cluster whose disks were all put back to an earlier
	// day. A deposed leader finds out by itself long before.
	fenceLife = time.Minute
)

var errElsewhere = errors.New("another member of its cluster steers")

// fences are the highest terms in which clusters have been seen to have a leader.
type fences map[string]*fence

type fence struct {
	term uint64
	// since is when it first kept a leader out.
	since time.Time
}

// admit refuses a leader that another has followed. A member that knows itself without
// a quorum is let in whatever its term: it may be all that this side of a partition has.
func (fs fences) admit(now time.Time, c api.Cluster) error {
	if !c.Leads {
		return nil
	}
	f := fs[c.ID]
	if f != nil && c.Term < f.term {
		if f.since.IsZero() {
			f.since = now
		}
		if now.Sub(f.since) < fenceLife {
			return fmt.Errorf("it is a deposed leader: its term is %d, and the cluster has reached %d", c.Term, f.term)
		}
	}
	if f == nil && len(fs) == maxFences {
		clear(fs)
	}
	fs[c.ID] = &fence{term: c.Term}
	return nil
}

// hearCluster returns the reason to end the conversation, if there is one.
func (c *conversation) hearCluster(news api.Cluster) error {
	news.Members = news.Members[:min(len(news.Members), api.MaxMembers)]
	if c.cluster = news; news.Elsewhere {
		return errElsewhere
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fences == nil {
		c.fences = fences{}
	}
	return c.fences.admit(time.Now(), news)
}

// successor returns the member to dial after a conversation: the one named, or else the next to take over.
func successor(last api.Cluster) netip.AddrPort {
	if last.Elsewhere && last.Steward.IsValid() {
		return last.Steward
	}
	if i := slices.IndexFunc(last.Members, func(m netip.AddrPort) bool { return m != last.Steward }); i >= 0 && !last.Elsewhere {
		return last.Members[i]
	}
	return netip.AddrPort{}
}

// follow picks among a cluster's members, after a conversation with one has ended.
// They are known from then on without adverts, which a partition may keep away.
func (f *finder) follow(last api.Cluster) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if last.ID == "" {
		return
	}
	now := time.Now()
	f.members = slices.DeleteFunc(last.Members, func(m netip.AddrPort) bool { return !mayHoldController(f.subnet, m.Addr()) })
	for _, m := range f.members {
		f.candidates.heard(now, m, maxAdvertLife)
	}
	last.Members = f.members
	// Two members that name each other must not have the router run between them.
	if next := successor(last); slices.Contains(f.members, next) && (!last.Elsewhere || now.Sub(f.sentOn) >= minRedial) {
		f.candidates.prefer(now, next)
		f.next = next
		if last.Elsewhere {
			f.sentOn = now
		}
	}
}

// passOver ends the head start of the member that was to take over, if that is the one that has failed.
func (f *finder) passOver(failed netip.AddrPort) {
	if failed != f.next {
		return
	}
	f.next = netip.AddrPort{}
	now := time.Now()
	for _, c := range f.candidates.list {
		if c.tried.After(now) {
			c.tried, c.wait = now, min(c.wait, minRedial)
		}
	}
}

func (f *finder) isMember(addr netip.AddrPort) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Contains(f.members, addr)
}
