package agent

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/wire"
)

// meshView is the little that the agent needs of a snapshot.
type meshView struct {
	time  time.Time
	self  netip.Addr
	links map[string]linkView // by interface
	// gateways announce a default route and can be reached, nearest first.
	gateways []netip.Addr
	// networks are those of the far routers of critical pairs.
	networks map[netip.Addr][]netip.Prefix
	// mains has the main address of each neighbour's interface, and remotes the
	// far end of the best link to each neighbour.
	mains, remotes map[netip.Addr]netip.Addr
	// symmetric has the links that an external controller can pick.
	symmetric map[linkEnd]bool
}

// linkView sums up the links of one interface.
type linkView struct {
	symmetric bool
	// heard is when the last HELLO arrived.
	heard time.Time
	// The longest timers among the symmetric neighbours.
	hello, validity time.Duration
}

// A snapshot of a large mesh is costly, so taking them gets a bounded share of the time.
const (
	minViewGap = 50 * time.Millisecond
	restFactor = 20
)

func rest(ctx context.Context, since time.Time) {
	sleep(ctx, min(max(minViewGap, restFactor*time.Since(since)), time.Second))
}

// watchMesh sends a view whenever OLSR's tables change, or one is asked for.
func (d *datapath) watchMesh(ctx context.Context) {
	changes := d.router.Changes(ctx)
	for {
		started := time.Now()
		snap, err := d.router.Snapshot(ctx)
		if err != nil {
			return
		}
		view := viewOf(snap)
		view.networks = d.critical.networksIn(snap)
		view.symmetric = d.symmetricIn(snap)
		select {
		case d.views <- view:
		case <-ctx.Done():
			return
		}
		rest(ctx, started)
		select {
		case <-changes:
		case <-d.eager:
		case <-ctx.Done():
			return
		}
	}
}

func viewOf(snap *olsr.Snapshot) meshView {
	view := meshView{time: snap.Time, self: snap.MainAddr, links: map[string]linkView{}}
	for _, l := range snap.Links {
		sum := view.links[l.Interface]
		if l.Status == wire.LinkSymmetric && !l.Dead {
			sum.symmetric, sum.hello, sum.validity = true, max(sum.hello, l.HelloInterval), max(sum.validity, l.Validity)
		}
		if last := l.AsymUntil.Add(-l.Validity); last.After(sum.heard) {
			sum.heard = last
		}
		view.links[l.Interface] = sum
	}
	view.mains, view.remotes = neighborsOf(snap)
	cost := map[netip.Addr]olsr.Cost{}
	for _, n := range snap.Networks {
		if rule.Internet(n.Prefix) && n.Originator != snap.MainAddr {
			cost[n.Originator] = 0
		}
	}
	for _, r := range snap.Routes {
		if _, announces := cost[r.Dst.Addr()]; announces && r.Dst.IsSingleIP() {
			cost[r.Dst.Addr()] = r.Cost
			view.gateways = append(view.gateways, r.Dst.Addr())
		}
	}
	slices.SortStableFunc(view.gateways, func(a, b netip.Addr) int { return cmp.Compare(cost[a], cost[b]) })
	return view
}

func neighborsOf(snap *olsr.Snapshot) (mains, remotes map[netip.Addr]netip.Addr) {
	mains, remotes = map[netip.Addr]netip.Addr{}, map[netip.Addr]netip.Addr{}
	best := map[netip.Addr]olsr.Cost{}
	for _, l := range snap.Links {
		mains[l.Remote] = l.Neighbor
		if cost, known := best[l.Neighbor]; !known || l.Cost < cost {
			best[l.Neighbor], remotes[l.Neighbor] = l.Cost, l.Remote
		}
	}
	return mains, remotes
}
