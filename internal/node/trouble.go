package node

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// maxTroubles bounds those that are remembered. The oldest makes room.
const maxTroubles = 32

// cannotSend is the kind of a Trouble whose Detail is a socket's error.
const cannotSend olsr.EventKind = "cannot send"

// Trouble is a warning, and when it was last due.
type Trouble struct {
	olsr.Event
	Last time.Time
}

// Troubles returns the latest warnings, one for each kind and link, the oldest first.
func (n *Node) Troubles(ctx context.Context) (troubles []Trouble, err error) {
	err = n.loop.do(ctx, func() { troubles = slices.Clone(n.loop.troubles) })
	return troubles, err
}

func (l *loop) logEvent(ev olsr.Event) {
	level := slog.LevelWarn
	if ev.Kind == olsr.EventLinkUp || ev.Kind == olsr.EventLinkDown {
		level = slog.LevelInfo
	}
	var args []any
	if ev.Link != (olsr.LinkID{}) {
		args = []any{"interface", ev.Link.Interface, "neighbour", ev.Link.Remote}
	}
	if ev.Detail != "" {
		args = append(args, "detail", ev.Detail)
	}
	l.log.Log(context.Background(), level, string(ev.Kind), args...)
}

func (l *loop) remember(now time.Time, ev olsr.Event) {
	if ev.Kind == olsr.EventLinkUp || ev.Kind == olsr.EventLinkDown {
		return
	}
	l.troubles = slices.DeleteFunc(l.troubles, func(t Trouble) bool { return t.Kind == ev.Kind && t.Link == ev.Link })
	l.troubles = append(slices.Delete(l.troubles, 0, max(len(l.troubles)+1-maxTroubles, 0)), Trouble{ev, now})
}

// failureLogPeriod is the least time between two lines about one socket.
const failureLogPeriod = time.Minute

// failures counts a socket's failed sends. A tunnel without a peer fails for days.
type failures struct {
	count  uint64
	logged time.Time
}

func (f *failures) note(now time.Time, log *slog.Logger, iface string, err error) {
	f.count++
	if f.logged.IsZero() || now.Sub(f.logged) >= failureLogPeriod {
		f.logged = now
		log.Warn("cannot send; still trying", "interface", iface, "error", err, "failures", f.count)
	}
}

// fault logs an error only if it differs from the one before.
type fault string

func (f *fault) note(log *slog.Logger, msg string, err error) {
	if err == nil {
		*f = ""
	} else if text := fault(err.Error()); text != *f {
		*f = text
		log.Warn(msg, "error", err)
	}
}
