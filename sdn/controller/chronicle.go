package controller

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/overview"
)

// snapshot is what is kept of one moment.
type snapshot struct {
	routers routers
	use     map[netip.Addr]overview.Use
}

// keepChronicle samples the gateways' use, and logs the routers that come and go, until ctx ends.
func (s *server) keepChronicle(ctx context.Context) {
	var presence overview.Presence
	tick := time.NewTicker(overview.SampleInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-tick.C:
			if seen, err := call(ctx, s, func(time.Time) (snapshot, error) { return s.core.snapshot(), nil }); err == nil {
				s.history.Add(now, seen.use)
				presence.See(s.log, slices.Collect(maps.Keys(seen.routers)))
			}
		}
	}
}

// snapshot leaves out legacy gateways, whose use nobody counts.
func (c *Core) snapshot() snapshot {
	seen := snapshot{c.view.routers, map[netip.Addr]overview.Use{}}
	for addr, a := range c.agents {
		if a.member && (a.hasUplink || c.view.isGateway(addr)) {
			down, up := c.uplinkOf(addr)
			seen.use[addr] = overview.Use{Down: down.Load, Up: up.Load}
		}
	}
	return seen
}
