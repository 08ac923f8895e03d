package store

import (
	"context"
	"errors"
	"io"
	"slices"
	"syscall"
	"time"
)

const (
	// beats is how often in its patience a member repeats its status.
	beats = 10
	// overdueBeats without a status have another connection tried.
	overdueBeats = 2
)

// peer is another member, as its watch last saw it. It is guarded by the node's lock.
type peer struct {
	Member
	stop   func()
	status status
	roster roster
	// heard is zero at first. Ended is set when its host says that nothing runs there.
	added, heard time.Time
	ended        bool
	cause        error
}

// watchAll keeps one watch on each other member.
func (n *node) watchAll(members []Member) {
	for id, p := range n.peers {
		if !slices.ContainsFunc(members, func(m Member) bool { return m.ID == id && m.Address == p.Address }) {
			p.stop()
			delete(n.peers, id)
		}
	}
	for _, m := range members {
		if m.ID == n.id || n.peers[m.ID] != nil {
			continue
		}
		ctx, stop := context.WithCancel(n.ctx)
		p := &peer{Member: m, stop: stop, added: time.Now()}
		n.peers[m.ID] = p
		n.running.Go(func() { n.watch(ctx, p) })
	}
}

// word is what one connection of a watch has brought: a status, or its end.
type word struct {
	connection int
	reply
	err error
}

// watch reads a member's statuses until ctx ends. On a lossy path TCP can stall for seconds, and the one
// reset of a dead process can be lost. So while a member that counts as up is overdue, further connections
// race the one that is silent. The first to bring word stays.
func (n *node) watch(ctx context.Context, p *peer) {
	words, open, dialled := make(chan word), map[int]context.CancelFunc{}, 0
	closeAllBut := func(kept int) {
		for connection, stop := range open {
			if connection != kept {
				stop()
				delete(open, connection)
			}
		}
	}
	due := time.NewTimer(0)
	defer due.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-due.C:
			due.Reset(overdueBeats * n.Patience / beats)
			if v, _ := n.look(); len(open) > 0 && !v.member(p.ID).up && !v.member(p.ID).unknown {
				continue
			}
			dialled++
			connection := dialled
			reading, stop := context.WithCancel(ctx)
			open[connection] = stop
			n.running.Go(func() { n.readStatuses(reading, p.Member, connection, words) })
		case w := <-words:
			if open[w.connection] == nil {
				continue
			}
			n.hear(p, w)
			if w.err == nil || saysEnded(w.err) { // the others can only bring older news
				closeAllBut(w.connection)
				due.Reset(overdueBeats * n.Patience / beats)
			}
			if w.err != nil {
				open[w.connection]()
				if delete(open, w.connection); len(open) == 0 {
					due.Reset(n.Patience / beats)
				}
			}
		}
	}
}

// readStatuses passes on what one connection brings, for as long as it lasts.
func (n *node) readStatuses(ctx context.Context, from Member, connection int, to chan<- word) {
	line, err := n.call(ctx, from, request{Kind: kindWatch})
	if err == nil {
		defer line.Close()
	}
	for w := (word{connection: connection, err: err}); ; {
		if w.err == nil {
			w.reply, w.err = line.reply(n.Patience)
		}
		select {
		case to <- w:
		case <-ctx.Done():
			return
		}
		if w.err != nil {
			return
		}
	}
}

func (n *node) hear(p *peer, w word) {
	n.mu.Lock()
	defer n.mu.Unlock()
	defer nudge(n.wake)
	if p.cause = w.err; w.err != nil {
		p.ended = p.ended || saysEnded(w.err)
		return
	}
	p.status, p.heard, p.ended = w.Status, time.Now(), false
	if w.Roster != nil {
		p.roster = *w.Roster
	}
}

func saysEnded(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, errStranger) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.ECONNREFUSED)
}

// tell is the other end of watch.
func (n *node) tell(ctx context.Context, line *line) {
	var told uint64
	for {
		v, _ := n.look()
		r := reply{Status: v.own}
		if roster := n.machine.state.Load().roster; roster.Index != told {
			r.Roster, told = &roster, roster.Index
		}
		if line.send(r, n.Patience) != nil {
			return
		}
		beat, stop := context.WithTimeout(ctx, n.Patience/beats)
		_, _ = n.until(beat, func(now view) bool { return now.own != v.own }) // or until the next beat
		stop()
		if ctx.Err() != nil || n.ctx.Err() != nil {
			return
		}
	}
}

// pause reports whether ctx outlived d.
func pause(ctx context.Context, d time.Duration) bool {
	ctx, stop := context.WithTimeoutCause(ctx, d, errPaused)
	defer stop()
	<-ctx.Done()
	return errors.Is(context.Cause(ctx), errPaused)
}

var errPaused = errors.New("paused")
