package store

// Status is a cluster as one member sees it.
type Status struct {
	Cluster string `json:"cluster"`
	Term    uint64 `json:"term"`
	// Quorum says that there is a leader, so that changes can be made.
	Quorum  bool           `json:"quorum"`
	Members []MemberStatus `json:"members"`
}

// MemberStatus is one line of a Status.
type MemberStatus struct {
	Member
	// State is leader, caretaker, follower, joining or unreachable.
	State string `json:"state"`
	Self  bool   `json:"self,omitempty"`
	// Revision is that of its content, when it was last heard.
	Revision uint64 `json:"revision"`
	Trouble  string `json:"trouble,omitempty"`
}

// Status needs no quorum.
func (s *Store) Status() Status {
	n := s.current()
	if n == nil {
		return Status{Quorum: true, Members: []MemberStatus{}}
	}
	v, _ := n.look()
	all := Status{Cluster: n.cluster, Term: v.own.Term, Quorum: v.leader != "" && v.quorum()}
	for _, m := range v.members {
		line := MemberStatus{Member: m.Member, State: "follower", Self: m.ID == n.id, Revision: m.Revision, Trouble: m.Trouble}
		switch {
		case !m.up:
			line.State, line.Trouble = "unreachable", n.causeOf(m.ID)
		case m.ID == v.leader:
			line.State = "leader"
		case m.ID == v.steward:
			line.State = "caretaker"
		case !m.Voter:
			line.State = "joining"
		}
		all.Members = append(all.Members, line)
	}
	return all
}
