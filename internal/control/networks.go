package control

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// A snapshot of a large mesh is costly, so a follower gets a bounded share of the time.
const (
	minRest    = 100 * time.Millisecond
	restFactor = 50
)

func (v *visit) networks(ctx context.Context, q Query) (Response, error) {
	if err := checkNetworks(q.Within); err != nil {
		return Response{}, err
	}
	if v.changes == nil {
		v.changes = v.router.Changes(ctx)
	} else if q.Wait {
		await(ctx, v.changes, longestWait)
		await(ctx, nil, time.Until(v.rested))
	}
	started := time.Now()
	ctx, cancel := context.WithTimeout(ctx, Silence/2)
	defer cancel()
	snap, err := v.router.Snapshot(ctx)
	if err != nil {
		return Response{}, err
	}
	found := reachable(snap, q.Within)
	v.rested = time.Now().Add(min(max(minRest, restFactor*time.Since(started)), longestWait))
	return Response{Networks: found}, nil
}

func await(ctx context.Context, signal <-chan struct{}, most time.Duration) {
	select {
	case <-signal:
	case <-time.After(most):
	case <-ctx.Done():
	}
}

func reachable(snap *olsr.Snapshot, within []netip.Prefix) (found []Network) {
	add := func(n Network) {
		if slices.ContainsFunc(within, func(p netip.Prefix) bool { return p.Bits() <= n.Prefix.Bits() && p.Overlaps(n.Prefix) }) {
			found = append(found, n)
		}
	}
	if self := snap.MainAddr; self.IsValid() {
		add(Network{Prefix: netip.PrefixFrom(self, self.BitLen()), Originator: self})
	}
	for _, n := range snap.Networks {
		if n.Originator == snap.MainAddr {
			add(Network{Prefix: n.Prefix, Originator: n.Originator})
		}
	}
	for _, r := range snap.Routes {
		add(Network{r.Dst, r.Originator, r.Cost})
	}
	return found
}
