package store

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// view is what a node knows of its cluster at one moment.
type view struct {
	verdict
	own          status
	members      []sighting
	role         Role
	stewardHeard time.Time
	removed      bool
}

func (v view) member(id string) sighting {
	if i := slices.IndexFunc(v.members, func(m sighting) bool { return m.ID == id }); i >= 0 {
		return v.members[i]
	}
	return sighting{}
}

// run keeps the view up to date, and acts on it.
func (n *node) run() {
	beat := time.NewTicker(n.Patience / beats)
	defer beat.Stop()
	var (
		before     view
		campaigned time.Time
		promoting  atomic.Bool
		departing  atomic.Bool
	)
	for {
		v := n.review()
		n.store.show(n)
		n.report(before, v)
		before = v
		if v.campaign && n.raft.State() == raft.Follower && time.Since(campaigned) >= n.Patience/beats {
			campaigned = time.Now()
			n.transport.campaign()
		}
		for _, m := range v.members {
			if v.role.Leads && !m.Voter && m.up && !m.Joining && promoting.CompareAndSwap(false, true) {
				n.running.Go(func() { defer promoting.Store(false); n.promote(m.Member) })
			}
		}
		if v.removed && departing.CompareAndSwap(false, true) {
			go func() { defer departing.Store(false); n.store.departRemoved(n) }() // which waits for this loop to end
		}
		select {
		case <-n.ctx.Done():
			return
		case <-n.wake:
		case <-beat.C:
		}
	}
}

func (n *node) ownStatus() status {
	own := status{Term: n.raft.CurrentTerm(), Revision: n.machine.state.Load().content.Revision()}
	if n.raft.State() == raft.Leader {
		own.Leader = n.id
	}
	own.LastTerm, own.LastIndex = lastEntry(n.raft)
	if err := n.disk.trouble(); err != nil {
		own.Trouble = n.store.cannotWrite(err).Error()
	}
	return own
}

func (n *node) review() view {
	v, members := view{own: n.ownStatus()}, membersOf(n.raft.GetConfiguration().Configuration())
	_, raftLeader := n.raft.LeaderWithID()
	if time.Since(n.raft.LastContact()) > n.Patience {
		raftLeader = ""
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	v.own.Joining = !n.inForce
	n.watchAll(members)
	newest := n.machine.state.Load().roster
	for _, m := range members {
		s := sighting{Member: m, status: v.own, up: true}
		if p := n.peers[m.ID]; p != nil {
			// Either of two connections shows that the leader lives.
			fresh := time.Since(p.heard) < n.Patience || m.ID == string(raftLeader) && !p.heard.IsZero()
			s.status, s.up = p.status, fresh && !p.ended
			s.unknown = p.heard.IsZero() && !p.ended && time.Since(p.added) < n.Patience
			if p.roster.Index > newest.Index {
				newest = p.roster
			}
		}
		v.members = append(v.members, s)
	}
	v.removed = n.inForce && newest.Index > n.since && !slices.ContainsFunc(newest.Members, func(m Member) bool { return m.ID == n.id })
	v.verdict = judge(n.id, v.members)
	v.own.Leader, v.own.Heir = v.leader, v.heir
	v.role = Role{
		Cluster: n.cluster, Term: v.own.Term, Steers: v.steward == n.id, Leads: v.leader == n.id,
		Steward: v.member(v.steward).Member, Members: members,
	}
	if p := n.peers[v.steward]; p != nil && !p.ended {
		v.stewardHeard = p.heard
	}
	n.view = v
	close(n.reviewed)
	n.reviewed = make(chan struct{})
	return v
}

// report logs what an admin would want to know of a change.
func (n *node) report(before, v view) {
	if v.own.Trouble != before.own.Trouble && v.own.Trouble != "" {
		n.Log.Error(v.own.Trouble)
	}
	if len(v.members) < 2 {
		return
	}
	if v.leader != "" && (v.leader != before.leader || v.member(v.leader).Term != before.member(v.leader).Term) {
		n.Log.Info("cluster has a leader", "leader", v.role.Steward.Name, "term", v.member(v.leader).Term)
	}
	if lost := v.heir != "" && !v.quorum(); lost && (before.heir == "" || before.quorum()) {
		n.Log.Warn("no quorum: steering goes on with the last policies, and changes are refused",
			"reached", v.reached, "members", v.voters, "steering", v.role.Steward.Name)
	}
	for _, m := range v.members {
		if was := before.member(m.ID); !m.up && !m.unknown && (was.up || was.unknown) {
			n.Log.Warn("member lost", "name", m.Name, "address", m.Address, "cause", n.causeOf(m.ID))
		} else if m.up && !was.up && m.ID != n.id {
			n.Log.Info("member reached", "name", m.Name, "address", m.Address)
		}
	}
}

func (n *node) causeOf(id string) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p := n.peers[id]; p != nil && p.cause != nil {
		return p.cause.Error()
	}
	return "it is silent"
}
