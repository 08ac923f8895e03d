package node

import (
	"context"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// maxTroubles bounds those that are remembered. The oldest makes room.
const maxTroubles = 32

// CannotSend is the kind of a Trouble whose Detail is a socket's error.
const CannotSend olsr.EventKind = "cannot send"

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

func (l *loop) remember(now time.Time, ev olsr.Event) {
	if ev.Kind == olsr.EventLinkUp || ev.Kind == olsr.EventLinkDown {
		return
	}
	l.troubles = slices.DeleteFunc(l.troubles, func(t Trouble) bool { return t.Kind == ev.Kind && t.Link == ev.Link })
	l.troubles = append(slices.Delete(l.troubles, 0, max(len(l.troubles)+1-maxTroubles, 0)), Trouble{ev, now})
}
