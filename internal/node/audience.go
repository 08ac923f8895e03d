package node

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/olsdn/olsdn/olsr"
)

// maxWithdrawals bounds what a stalled reader is owed. Past it, the reader gets
// the whole table instead.
const maxWithdrawals = 1 << 14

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

// RouteUpdate is a change to the router's routes, in no order. No prefix is in both lists.
type RouteUpdate struct {
	// Reset means that Routes is the whole table: forget every other route.
	Reset     bool
	Routes    []olsr.Route
	Withdrawn []netip.Prefix
}

// routeFeed merges route changes until its reader takes them.
type routeFeed struct {
	ready signal

	mu        sync.Mutex
	whole     bool
	routes    map[netip.Prefix]olsr.Route
	withdrawn map[netip.Prefix]struct{}
}

func newRouteFeed() *routeFeed { return &routeFeed{ready: newSignal()} }

// merge returns false if the feed has outgrown its bound, and must be reset.
func (f *routeFeed) merge(routes []olsr.Route, withdrawn []netip.Prefix) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.mergeLocked(routes, withdrawn)
	return !feedFull.If(len(f.withdrawn) > maxWithdrawals)
}

func (f *routeFeed) reset(routes []olsr.Route) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.whole, f.routes, f.withdrawn = true, nil, nil
	f.mergeLocked(routes, nil)
}

func (f *routeFeed) mergeLocked(routes []olsr.Route, withdrawn []netip.Prefix) {
	if f.routes == nil {
		f.routes, f.withdrawn = make(map[netip.Prefix]olsr.Route, len(routes)), map[netip.Prefix]struct{}{}
	}
	for _, r := range routes {
		f.routes[r.Dst] = r
		delete(f.withdrawn, r.Dst)
	}
	for _, dst := range withdrawn {
		delete(f.routes, dst)
		if !f.whole {
			f.withdrawn[dst] = struct{}{}
		}
	}
	f.ready.raise()
}

// take returns false if nothing has changed.
func (f *routeFeed) take() (RouteUpdate, bool) {
	f.mu.Lock()
	update, routes, withdrawn := RouteUpdate{Reset: f.whole}, f.routes, f.withdrawn
	f.whole, f.routes, f.withdrawn = false, nil, nil
	f.mu.Unlock()

	update.Routes = slices.AppendSeq(make([]olsr.Route, 0, len(routes)), maps.Values(routes))
	update.Withdrawn = slices.Collect(maps.Keys(withdrawn))
	return update, routes != nil
}
