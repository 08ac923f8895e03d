package store

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// Role is what a controller is to its cluster. On each side of a partition one member
// steers: the leader, or else a caretaker, which can change nothing in the store.
type Role struct {
	// Cluster is the same on all members.
	Cluster string
	Term    uint64
	Steers  bool
	Leads   bool
	// Steward steers. It is zero while that is not known.
	Steward Member
	// Members are in the order in which they would take over.
	Members []Member
}

func (r Role) equal(o Role) bool {
	return r.Cluster == o.Cluster && r.Term == o.Term && r.Leads == o.Leads && r.Steward == o.Steward &&
		slices.Equal(r.Members, o.Members)
}

// Role returns this controller's, and a channel that is closed when it changes.
func (s *Store) Role() (Role, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.role, s.newRole
}

// Steers reports whether this member is the one that takes routers.
func (s *Store) Steers() bool {
	role, _ := s.Role()
	return role.Steers
}

// Steward waits until this member steers, or has a fresh sign of life from the one
// that does. Routers come here when they lose that one, and may be the first to know.
func (s *Store) Steward(ctx context.Context) (Role, error) {
	asked := time.Now()
	for {
		n := s.current()
		if role, _ := s.Role(); n == nil || role.Steers {
			return role, nil
		}
		v, err := n.until(ctx, func(v view) bool { return v.role.Steers || v.stewardHeard.After(asked) })
		if err == nil || n == s.current() {
			s.show(n)
			return v.role, err
		}
	}
}

// status is what a member tells the others of itself.
type status struct {
	Term uint64 `json:"term"`
	// Leader is one that it is in touch with, or itself.
	Leader string `json:"leader,omitempty"`
	// Heir is whom it would have in place of a leader.
	Heir string `json:"heir,omitempty"`
	// The end of its log.
	LastTerm  uint64 `json:"last_term"`
	LastIndex uint64 `json:"last_index"`
	Revision  uint64 `json:"revision"`
	// Joining is set until its label names it.
	Joining bool   `json:"joining,omitempty"`
	Trouble string `json:"trouble,omitempty"`
}

// sighting is a member as another sees it.
type sighting struct {
	Member
	status
	// up is set if its status is fresh, and unknown while it has not had time to answer.
	up, unknown bool
}

// verdict is what follows from a member's sightings.
type verdict struct {
	// leader is in touch with this member. With none anywhere in sight, there is an heir.
	leader, heir, steward string
	// reached of the voters are up.
	reached, voters int
	// campaign says that a majority would have this member lead.
	campaign bool
}

func (v verdict) quorum() bool { return 2*v.reached > v.voters }

// judge decides who steers. Self is among the members, unless it has been removed.
func judge(self string, members []sighting) (v verdict) {
	var leader, hearsay, heir *sighting
	waiting, backers := false, 0
	for i := range members {
		m := &members[i]
		if m.Voter {
			v.voters++
			waiting = waiting || m.unknown
		}
		if !m.up || !m.Voter {
			continue
		}
		v.reached++
		switch {
		case m.Leader == m.ID && (leader == nil || m.Term > leader.Term):
			leader = m
		case m.Leader != "" && m.Leader != self && m.ID != self:
			hearsay = m
		}
		if heir == nil || fitter(m.status, heir.status) {
			heir = m
		}
		if m.ID == self || m.Heir == self {
			backers++
		}
	}
	switch {
	case leader != nil:
		v.leader, v.steward = leader.ID, leader.ID
	case hearsay != nil:
		v.steward = hearsay.Leader // our own path to it is bad, which is no reason to unseat it
	case heir != nil && (!waiting || v.quorum()):
		v.heir, v.steward = heir.ID, heir.ID
		v.campaign = heir.ID == self && 2*backers > v.voters
	}
	return v
}

// fitter prefers a member that can write, and then the one that Raft would elect.
func fitter(a, b status) bool {
	if (a.Trouble == "") != (b.Trouble == "") {
		return a.Trouble == ""
	}
	return cmp.Or(cmp.Compare(a.LastTerm, b.LastTerm), cmp.Compare(a.LastIndex, b.LastIndex)) > 0
}
