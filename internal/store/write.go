package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/olsdn/olsdn/internal/rest"
)

var (
	errCannotWrite = rest.StoreFailed.Errorf("the store cannot be written")
	errNotLeader   = errors.New("that controller no longer leads")
)

// update tries one transaction until it is known to be made or refused.
func (n *node) update(ctx context.Context, change func(*Tx) error) error {
	ctx, stop := context.WithTimeout(ctx, n.longest())
	defer stop()
	w := writer{node: n, id: newID(), change: change}
	for {
		leader, err := n.findLeader(ctx)
		if err == nil {
			var final bool
			if final, err = w.try(ctx, leader); final {
				return err
			}
			if pause(ctx, n.Patience/beats/4) && n.ctx.Err() == nil {
				continue
			}
			err = fmt.Errorf("%w: the cluster did not answer in time", ErrNoQuorum)
		}
		switch {
		case w.made():
			n.store.show(n)
			return nil
		case w.inDoubt:
			return fmt.Errorf("%w. The change was on its way, and may yet be made: look before you repeat it", err)
		}
		return fmt.Errorf("%w. Nothing was changed", err)
	}
}

// findLeader waits out an election, but not a partition or a bad disk.
func (n *node) findLeader(ctx context.Context) (Member, error) {
	v, err := n.until(ctx, func(v view) bool {
		return v.leader != "" || v.heir != "" && (!v.quorum() || v.member(v.heir).Trouble != "")
	})
	switch {
	case err != nil:
		return Member{}, fmt.Errorf("%w: this controller reaches no leader", ErrNoQuorum)
	case v.leader != "":
		return v.member(v.leader).Member, nil
	case v.quorum():
		return Member{}, rest.StoreFailed.Errorf("%s", v.member(v.heir).Trouble)
	}
	return Member{}, fmt.Errorf("%w: this controller reaches %d of the cluster's %d members, itself included, and a change needs %d. "+
		"The mesh is still steered, by the last policies; see \"olsdn cluster status\"", ErrNoQuorum, v.reached, v.voters, v.voters/2+1)
}

// writer is one Update. Each of its commands has the same id, and holds only on the
// revision that it read, in which no earlier one was made: so at most one takes effect.
type writer struct {
	*node
	id      string
	change  func(*Tx) error
	inDoubt bool
}

func (w *writer) made() bool { return slices.Contains(w.machine.state.Load().recent, w.id) }

// try reports whether its outcome is final.
func (w *writer) try(ctx context.Context, leader Member) (final bool, err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		defer stop()
		_, _ = w.until(ctx, func(v view) bool { return v.leader != leader.ID }) // whichever ends the try
	}()
	t, err := w.takeTurn(ctx, leader)
	if err != nil {
		return false, err
	}
	defer t.end()
	if err := w.reach(ctx, t.index); err != nil {
		return ctx.Err() == nil && w.disk.trouble() != nil && !w.inDoubt, err
	}
	now := w.machine.state.Load()
	if slices.Contains(now.recent, w.id) {
		return true, nil
	}
	tx, err := prepare(now.content, w.change)
	if err != nil || len(tx.writes) == 0 {
		return true, err
	}
	index, err := t.commit(command{w.id, now.content.Revision(), tx.writes})
	if refusal, is := errors.AsType[*rest.Error](err); is && refusal.Code == rest.StoreFailed && !w.inDoubt {
		return true, fmt.Errorf("%w. Nothing was changed", err)
	}
	w.inDoubt = true
	if err == nil {
		err = w.reach(ctx, index)
	}
	if w.made() {
		w.store.show(w.node)
		return true, nil
	}
	return false, err
}

// reach waits until an entry is in the store's content.
func (n *node) reach(ctx context.Context, index uint64) error {
	reached := func() bool { return n.machine.state.Load().index >= index }
	v, err := n.until(ctx, func(v view) bool { return reached() || v.own.Trouble != "" })
	if err == nil && !reached() {
		return rest.StoreFailed.Errorf("%s", v.own.Trouble)
	}
	n.store.show(n)
	return err
}

// turn is the leader's promise that it has a quorum, and takes no other write meanwhile.
// Without it a far member's writes could lose to nearer ones for ever.
type turn struct {
	index  uint64 // the last that is applied
	commit func(command) (index uint64, err error)
	end    func()
}

func (n *node) takeTurn(ctx context.Context, leader Member) (turn, error) {
	if leader.ID == n.id {
		return n.grantTurn(ctx)
	}
	l, err := n.call(ctx, leader, request{Kind: kindWrite})
	if err != nil {
		return turn{}, err
	}
	r, err := l.reply(n.longest())
	if err != nil {
		l.Close()
		return turn{}, err
	}
	return turn{index: r.Index, end: func() { l.Close() }, commit: func(c command) (uint64, error) {
		if err := l.send(c, n.longest()); err != nil {
			return 0, err
		}
		r, err := l.reply(n.longest())
		return r.Index, err
	}}, nil
}

func (n *node) serveWrite(ctx context.Context, l *line) {
	t, err := n.grantTurn(ctx)
	if err == nil {
		defer t.end()
	}
	var c command
	if l.answer(reply{Index: t.index}, err, n.Patience) != nil || l.receive(&c, maxCommand, 2*n.Patience) != nil {
		return
	}
	index, err := t.commit(c)
	_ = l.answer(reply{Index: index}, err, n.Patience) // the writer asks again
}

func (n *node) grantTurn(ctx context.Context) (turn, error) {
	select {
	case n.turn <- struct{}{}:
	case <-ctx.Done():
		return turn{}, ctx.Err()
	}
	t := turn{end: func() { <-n.turn }, commit: func(c command) (uint64, error) { return n.commit(ctx, c) }}
	// Asking first keeps a write out of the log of a leader that is cut off, whence it might be made later.
	err := n.await(ctx, n.raft.VerifyLeader())
	if term := n.raft.CurrentTerm(); err == nil && n.caughtUp != term {
		if err = n.await(ctx, n.raft.Barrier(n.Patience)); err == nil {
			n.caughtUp = term
		}
	}
	if err != nil {
		t.end()
		return turn{}, errNotLeader
	}
	t.index = n.machine.state.Load().index
	return t, nil
}

func (n *node) commit(ctx context.Context, c command) (index uint64, err error) {
	data, err := json.Marshal(c)
	if err != nil {
		return 0, err
	}
	future := n.raft.Apply(data, n.Patience)
	if err := n.await(ctx, future); err != nil {
		if failed, is := errors.AsType[writeError](err); is {
			return 0, n.store.cannotWrite(failed)
		}
		return 0, err
	}
	n.spread()
	return future.Index(), nil
}

// spread tells the followers at once that an entry is committed. They learn that only with the next.
func (n *node) spread() {
	if v, _ := n.look(); len(v.members) > 1 {
		n.raft.Barrier(n.Patience)
	}
}
