package node

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/olsdn/olsdn/olsr"
)

// audience is everyone who follows the router. None of them can make it wait.
type audience struct {
	routes   subscribers[*routeFeed]
	messages subscribers[*inbox]
	changes  subscribers[signal]
	devices  subscribers[signal]
}

func (a *audience) tell(out *olsr.Output, router *olsr.Router) {
	rerouted := len(out.Routes)+len(out.Withdrawn) > 0
	if rerouted {
		for _, feed := range a.routes.list() {
			if !feed.merge(out.Routes, out.Withdrawn) {
				feed.reset(router.Routes())
			}
		}
	}
	for _, msg := range out.Messages {
		for _, box := range a.messages.list() {
			box.offer(msg)
		}
	}
	if rerouted || out.Changed {
		raise(&a.changes)
	}
}

// subscribers is a list that is read without a lock.
type subscribers[T comparable] struct {
	mu      sync.Mutex
	current atomic.Pointer[[]T]
}

func (s *subscribers[T]) list() []T {
	if list := s.current.Load(); list != nil {
		return *list
	}
	return nil
}

// add lists v until ctx ends.
func (s *subscribers[T]) add(ctx context.Context, v T) T {
	s.edit(func(list []T) []T { return append(list, v) })
	context.AfterFunc(ctx, func() {
		s.edit(func(list []T) []T { return slices.DeleteFunc(list, func(w T) bool { return w == v }) })
	})
	return v
}

func (s *subscribers[T]) edit(change func([]T) []T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := change(slices.Clone(s.list()))
	s.current.Store(&list)
}

// signal holds one unread notice at most.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func raise(signals *subscribers[signal]) {
	for _, s := range signals.list() {
		s.raise()
	}
}

type inbox struct {
	msgType uint8
	queue   chan olsr.Message
}

func (b *inbox) offer(msg olsr.Message) {
	// Only the loop sends, so a queue with room keeps it.
	if msg.Type == b.msgType && !inboxFull.If(len(b.queue) == cap(b.queue) || len(b.queue)*len(msg.Body) > messageBytes) {
		msg.Body = slices.Clone(msg.Body)
		b.queue <- msg
	}
}
