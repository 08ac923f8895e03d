package store

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/olsdn/olsdn/internal/rest"
)

const maxMembers = 7

// Member is one controller of a cluster.
type Member struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Address is unset in a cluster that has never had a second member.
	Address netip.AddrPort `json:"address,omitzero"`
	// Voter is unset while it catches up, after joining.
	Voter bool `json:"voter,omitempty"`
}

// server packs a member into the one text that Raft keeps of it.
func (m Member) server() raft.ServerAddress {
	m.Voter = false
	text, _ := json.Marshal(m) // strings cannot fail
	return raft.ServerAddress(text)
}

func memberAt(address raft.ServerAddress) (m Member) {
	_ = json.Unmarshal([]byte(address), &m) // what is no member cannot be dialled
	return m
}

func membersOf(c raft.Configuration) (members []Member) {
	for _, server := range c.Servers {
		m := memberAt(server.Address)
		m.Voter = server.Suffrage == raft.Voter
		members = append(members, m)
	}
	return members
}

var errInMemory = rest.Conflict.Errorf("this controller has no store on disk, and so no cluster")

// Join makes this controller, which must be on its own, a member of the cluster that
// has one at addr. The others will dial it at self, if that is set. What it held
// is replaced, and kept in the backup that is returned. If it fails, nothing has changed.
func (s *Store) Join(ctx context.Context, addr, self netip.AddrPort) (backup string, err error) {
	s.reshaping.Lock()
	defer s.reshaping.Unlock()
	old := s.current()
	if old == nil {
		return "", errInMemory
	}
	if v, _ := old.look(); len(v.members) > 1 {
		return "", rest.Conflict.Errorf("this controller is in a cluster of %d already: run \"olsdn cluster leave\" first", len(v.members))
	}
	there, local, err := s.describe(ctx, addr)
	if err != nil {
		return "", fmt.Errorf("cannot join the controller at %v: %w", addr, err)
	} else if there.Cluster == old.cluster {
		return "", rest.BadRequest.Errorf("%v is this controller: name a member of the cluster that it should join", addr)
	}
	if !self.IsValid() {
		if self = s.cfg.Listen; self.Addr().IsUnspecified() {
			self = netip.AddrPortFrom(local, self.Port())
		}
	}
	if there.Leader.ID == there.Self {
		there.Leader.Address = addr
	}
	l := label{Version: formatVersion, Cluster: there.Cluster, Member: newID()}
	n, err := s.catchUp(ctx, &l, there.Leader, self)
	if err == nil {
		backup, err = s.keepContent(old)
	}
	if err == nil {
		err = l.write(s.dir)
	}
	if err != nil {
		s.abandon(l, n, there.Leader)
		return "", err
	}
	s.adopt(n)
	// It is a member now. If this wait ends early, the leader still gives it a vote.
	_, _ = n.until(ctx, func(v view) bool {
		return slices.Contains(n.machine.state.Load().roster.Members, Member{n.id, n.Name, self, true}) && v.leader != ""
	})
	return backup, nil
}

// describe also returns the address from which this host reaches the other.
func (s *Store) describe(ctx context.Context, addr netip.AddrPort) (reply, netip.Addr, error) {
	l, err := s.cfg.open(ctx, addr, request{Kind: kindDescribe})
	if err != nil {
		return reply{}, netip.Addr{}, rest.Unavailable.Errorf("%v", err)
	}
	defer l.Close()
	local, _ := netip.ParseAddrPort(l.LocalAddr().String())
	r, err := l.reply(s.cfg.longest())
	return r, local.Addr().Unmap(), err
}

// catchUp starts a node beside the one in force, and has the leader fill it.
func (s *Store) catchUp(ctx context.Context, l *label, leader Member, self netip.AddrPort) (*node, error) {
	if err := l.makeFolder(s.dir); err != nil {
		return nil, s.cannotWrite(err)
	}
	n, err := s.startNode(*l, true)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	s.joining = n
	s.mu.Unlock()
	r, err := n.ask(ctx, leader, request{Kind: kindAdd, Member: Member{ID: n.id, Name: n.Name, Address: self}, Via: leader.Address})
	if err != nil {
		return n, fmt.Errorf("the leader, %q at %v: %w", leader.Name, leader.Address, err)
	}
	n.mu.Lock()
	l.Since, n.since = r.Index, r.Index
	n.mu.Unlock()
	if err := n.reach(ctx, r.Index); ctx.Err() != nil {
		return n, rest.Unavailable.Errorf("the cluster's content did not arrive in time. Nothing has changed here")
	} else if err != nil {
		return n, err
	}
	return n, nil
}

func (s *Store) keepContent(old *node) (path string, err error) {
	if len(s.Content().Tables()) == 0 {
		return "", nil
	}
	path = filepath.Join(s.dir, "before-join-"+old.cluster+".json")
	if err := backupOf(s.Content(), nil).Write(path); err != nil {
		return "", s.cannotWrite(err)
	}
	return path, nil
}

// abandon undoes catchUp. N may be nil.
func (s *Store) abandon(l label, n *node, leader Member) {
	s.mu.Lock()
	s.joining = nil
	s.mu.Unlock()
	if n != nil {
		ctx, stop := context.WithTimeout(context.Background(), n.Patience)
		defer stop()
		_, _ = n.ask(ctx, leader, request{Kind: kindRemove, Member: Member{ID: n.id}}) // if it stays listed, it has no vote
		_ = n.stop()                                                                   // its folder goes
	}
	os.RemoveAll(l.folder(s.dir))
}

// add lists a member without a vote, so that one that never catches up costs no quorum.
func (n *node) add(ctx context.Context, m Member, via netip.AddrPort) (index uint64, err error) {
	if err := n.checkReach(ctx, m); err != nil {
		return 0, err
	}
	t, err := n.grantTurn(ctx)
	if err != nil {
		return 0, err
	}
	defer t.end()
	var changes []func() raft.IndexFuture
	members := membersOf(n.raft.GetConfiguration().Configuration())
	stay := len(members)
	for _, old := range members {
		switch {
		case old.ID == n.id && len(members) == 1:
			old.Name, old.Address = n.Name, via
			changes = append(changes, func() raft.IndexFuture { return n.raft.AddVoter(raft.ServerID(old.ID), old.server(), 0, n.Patience) })
		case old.Address == m.Address && old.ID != n.id: // it is back without its store
			stay--
			changes = append(changes, func() raft.IndexFuture { return n.raft.RemoveServer(raft.ServerID(old.ID), 0, n.Patience) })
		}
	}
	if stay >= maxMembers {
		return 0, rest.Conflict.Errorf("a cluster has %d members at most", maxMembers)
	}
	return n.reshape(ctx, append(changes, func() raft.IndexFuture {
		return n.raft.AddNonvoter(raft.ServerID(m.ID), m.server(), 0, n.Patience)
	})...)
}

func (n *node) checkReach(ctx context.Context, m Member) error {
	l, err := n.call(ctx, m, request{Kind: kindWatch})
	if err == nil {
		defer l.Close()
		_, err = l.reply(n.Patience)
	}
	if err != nil {
		return rest.Unavailable.Errorf("it cannot reach the new member at %v: %v. Name another address with --address", m.Address, err)
	}
	return nil
}

func (n *node) reshape(ctx context.Context, changes ...func() raft.IndexFuture) (index uint64, err error) {
	for _, change := range changes {
		future := change()
		if err := n.await(ctx, future); err != nil {
			return 0, fmt.Errorf("%w: the members did not agree (%w); see \"olsdn cluster status\"", ErrNoQuorum, err)
		}
		index = future.Index()
	}
	n.raft.Barrier(n.Patience) // see spread
	return index, nil
}

func (n *node) promote(m Member) {
	now := n.machine.state.Load().roster
	if !slices.Contains(now.Members, m) {
		return
	}
	// Naming the roster keeps a member that was removed meanwhile from coming back. A failure is tried again.
	_, _ = n.reshape(n.ctx, func() raft.IndexFuture {
		return n.raft.AddVoter(raft.ServerID(m.ID), m.server(), now.Index, n.Patience)
	})
}

func (n *node) remove(ctx context.Context, m Member) (index uint64, err error) {
	t, err := n.grantTurn(ctx)
	if err != nil {
		return 0, err
	}
	defer t.end()
	v, _ := n.look()
	if gone := v.member(m.ID); gone.Voter && gone.up && 2*(v.reached-1) <= v.voters-1 {
		return 0, rest.Conflict.Errorf("without %q too few members would be up for a quorum: remove those that are down first", gone.Name)
	}
	return n.reshape(ctx, func() raft.IndexFuture { return n.raft.RemoveServer(raft.ServerID(m.ID), 0, n.Patience) })
}

// Remove takes a member out of the cluster, by its name, address or id, or with none
// this controller. One that is out carries on alone, with a copy of the content.
func (s *Store) Remove(ctx context.Context, name string) error {
	n := s.current()
	if n == nil {
		return errInMemory
	}
	v, _ := n.look()
	named := slices.DeleteFunc(slices.Clone(v.role.Members), func(m Member) bool {
		if name == "" {
			return m.ID != n.id
		}
		return !slices.Contains([]string{m.ID, m.Name, m.Address.String(), m.Address.Addr().String()}, name)
	})
	switch {
	case len(named) == 0:
		return rest.NotFound.Errorf("no member is called %.80q: \"olsdn cluster status\" lists them", name)
	case len(named) > 1:
		return rest.Conflict.Errorf("%d members are called %.80q: name one by its address and port", len(named), name)
	case len(v.members) == 1:
		return rest.Conflict.Errorf("this controller is on its own already")
	}
	leader, err := n.findLeader(ctx)
	if err != nil {
		return err
	}
	if leader.ID == n.id {
		_, err = n.remove(ctx, named[0])
	} else {
		_, err = n.ask(ctx, leader, request{Kind: kindRemove, Member: named[0]})
	}
	switch {
	case named[0].ID == n.id && (err == nil || s.current() != n):
		return s.depart(n)
	case err == nil:
		_, _ = n.until(ctx, func(v view) bool { return v.member(named[0].ID).ID == "" }) // it is done, however late we learn it
	}
	return err
}

// Secede makes this controller a cluster of its own without asking the others,
// for when a majority is gone for good. It keeps the content that it has.
func (s *Store) Secede() error {
	n := s.current()
	if n == nil {
		return errInMemory
	}
	if v, _ := n.look(); v.leader != "" {
		return rest.Conflict.Errorf("the cluster has a leader, so there is no need for force")
	}
	return s.depart(n)
}

func (s *Store) depart(n *node) error {
	s.reshaping.Lock()
	defer s.reshaping.Unlock()
	if n.ctx.Err() != nil {
		return nil // it has already
	}
	s.cfg.Log.Warn("leaving the cluster: this controller carries on alone, with a copy of the content")
	return s.found(s.Content())
}

func (s *Store) departRemoved(n *node) {
	if err := s.depart(n); err != nil {
		s.cfg.Log.Error("cannot leave the cluster", "error", err)
		pause(n.ctx, n.longest())
	}
}
