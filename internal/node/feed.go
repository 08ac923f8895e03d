package node

import (
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/olsdn/olsdn/olsr"
)

// maxWithdrawals bounds what a stalled reader is owed. Past it, the reader gets
// the whole table instead.
const maxWithdrawals = 1 << 14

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
