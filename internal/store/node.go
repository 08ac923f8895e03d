package store

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// A snapshot is taken after snapshotAfter entries, of which trailingEntries then stay.
const (
	snapshotAfter   = 512
	trailingEntries = 256
	snapshotCheck   = 30 * time.Second
)

// node is this controller's part in one cluster.
type node struct {
	Config
	store       *Store
	cluster, id string
	disk        *disk
	machine     *machine
	raft        *raft.Raft
	transport   *transport
	// turn is held, at the leader, from a writer's reading to its writing.
	turn chan struct{}
	// caughtUp is the term in which this leader has applied all earlier entries. It is guarded by turn.
	caughtUp uint64

	ctx     context.Context
	cancel  func()
	running sync.WaitGroup
	wake    chan struct{}

	mu       sync.Mutex
	since    uint64 // see label
	inForce  bool
	peers    map[string]*peer
	view     view
	reviewed chan struct{} // closed and replaced with each view
}

// found makes this controller a cluster of its own that holds content.
func (s *Store) found(content *Content) error {
	l := label{Version: formatVersion, Cluster: newID(), Member: newID()}
	err := s.writeFirstEntries(l, content)
	var n *node
	if err == nil {
		n, err = s.startNode(l, false)
	}
	if err == nil {
		if err = l.write(s.dir); err != nil {
			_ = n.stop() // its folder goes
		}
	}
	if err != nil {
		os.RemoveAll(l.folder(s.dir))
		return s.cannotWrite(err)
	}
	s.adopt(n)
	return nil
}

func (s *Store) writeFirstEntries(l label, content *Content) error {
	if err := l.makeFolder(s.dir); err != nil {
		return err
	}
	d, err := openDisk(l.folder(s.dir), false)
	if err != nil {
		return err
	}
	defer d.Close()
	self := Member{ID: l.Member, Name: s.cfg.Name}
	members := raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(self.ID), Address: self.server()}}}
	entries := []*raft.Log{{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(members)}}
	if rows := content.dump(); len(rows) > 0 {
		data, err := json.Marshal(command{Writes: rows})
		if err != nil {
			return err
		}
		entries = append(entries, &raft.Log{Index: 2, Term: 1, Data: data})
	}
	_ = d.SetUint64(keyTerm, 1) // the next write reports it
	if err := d.StoreLogs(entries); err != nil {
		return err
	}
	return d.SetUint64(keyApplied, uint64(len(entries)))
}

// startNode runs the node in the label's folder, which is empty for one that joins.
func (s *Store) startNode(l label, empty bool) (*node, error) {
	n := &node{
		Config: s.cfg, store: s, cluster: l.Cluster, id: l.Member, since: l.Since, machine: newMachine(),
		turn: make(chan struct{}, 1), wake: make(chan struct{}, 1),
		peers: map[string]*peer{}, reviewed: make(chan struct{}),
	}
	folder, quiet := l.folder(s.dir), hclog.NewNullLogger()
	if _, err := os.Stat(folder); err != nil {
		return nil, damaged(s.dir, err)
	}
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(folder, 1, quiet)
	if err != nil {
		return nil, s.cannotWrite(err)
	}
	if !empty {
		if err := replay(folder, snapshots, n.machine); err != nil {
			return nil, damaged(s.dir, err)
		}
	}
	if n.disk, err = openDisk(folder, false); err != nil {
		return nil, s.cannotWrite(err)
	}
	// If this fails, a restart without a quorum begins with older content.
	n.machine.save = func(index uint64) { _ = n.disk.SetUint64(keyApplied, index) }
	n.machine.moved = func() { s.show(n); nudge(n.wake) }
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.transport = newTransport(n)

	c := raft.DefaultConfig()
	c.LocalID, c.Logger = raft.ServerID(n.id), quiet
	c.HeartbeatTimeout, c.ElectionTimeout, c.LeaderLeaseTimeout = n.Patience, n.Patience, n.Patience
	c.CommitTimeout = n.Patience / 5 // an idle leader sends this often, beside its heartbeats
	c.SnapshotThreshold, c.TrailingLogs, c.SnapshotInterval = snapshotAfter, trailingEntries, snapshotCheck
	c.NoSnapshotRestoreOnStart, c.ShutdownOnRemove = true, false
	if n.raft, err = raft.NewRaft(c, n.machine, n.disk, n.disk, snapshots, n.transport); err != nil {
		n.cancel()
		n.transport.Close()
		n.disk.Close()
		return nil, damaged(s.dir, err)
	}
	n.raft.RegisterObserver(raft.NewObserver(nil, false, func(*raft.Observation) bool { nudge(n.wake); return false }))
	n.review()
	n.running.Go(n.run)
	return n, nil
}

// adopt puts a node into force, whose label has been written, and ends the one before it.
func (s *Store) adopt(n *node) {
	n.mu.Lock()
	n.inForce = true
	n.mu.Unlock()
	s.mu.Lock()
	old := s.node
	s.node, s.joining = n, nil
	s.mu.Unlock()
	s.show(n)
	nudge(n.wake)
	if old != nil {
		_ = old.stop() // its folder goes
	}
	label{Member: n.id}.tidy(s.dir)
}

// show makes a node's content and role the store's, if it is in force.
func (s *Store) show(n *node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.node != n {
		return
	}
	s.publish(n.machine.state.Load().content)
	if v, _ := n.look(); !v.role.equal(s.role) {
		s.role = v.role
		close(s.newRole)
		s.newRole = make(chan struct{})
	}
}

func (n *node) stop() error {
	n.cancel()
	_ = n.raft.Shutdown().Error() // it has none
	n.running.Wait()
	return n.disk.Close()
}

// await gives up on a future when ctx or the node ends: Raft leaves some unanswered.
func (n *node) await(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-n.ctx.Done():
		return n.ctx.Err()
	}
}

// until waits for a condition on the view and the machine.
func (n *node) until(ctx context.Context, holds func(view) bool) (view, error) {
	for {
		v, reviewed := n.look()
		if holds(v) {
			return v, nil
		}
		select {
		case <-reviewed:
		case <-ctx.Done():
			return v, ctx.Err()
		case <-n.ctx.Done():
			return v, n.ctx.Err()
		}
	}
}

func (n *node) look() (v view, reviewed <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.view, n.reviewed
}

func (s *Store) cannotWrite(cause error) error {
	return fmt.Errorf("%w in %s: %w. Free some space there, or repair the disk", errCannotWrite, s.dir, cause)
}
