package daemon

import (
	"context"
	"os"
	"slices"
	"sync/atomic"

	"github.com/olsdn/olsdn/gateway/health"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/olsr/wire"
)

// healthSettings returns false for a family whose uplink is not probed.
func healthSettings(cfg *config.Config, in *config.Instance) (health.Settings, bool) {
	s := health.Settings{IPv6: in.IPv6, File: node.SideFile(in, "uplink")}
	if g := cfg.Gateway; g != nil && g.Probe != nil {
		s.Uplink, s.Probe = g.Uplink, *g.Probe
		s.Probe.Targets = g.Probe.TargetsOf(in.IPv6)
		s.Announce = cfg.BGP == nil && !slices.ContainsFunc(in.HNA, wire.IsInternet)
	}
	return s, len(s.Probe.Targets) > 0
}

// healthParts probe the uplink in each family that has a target.
func healthParts(d *daemon, cfg *config.Config) (parts []part) {
	for _, in := range cfg.Instances() {
		router := d.node(in.IPv6)
		settings, probed := healthSettings(cfg, in)
		undo := func(context.Context) error {
			if !d.stopping.Load() { // a router's last word must not be a dead default route
				health.Retract(router)
			}
			return health.Undo(settings, router.Log())
		}
		if probed {
			parts = append(parts, part{name: "uplink", settings: settings, run: func(ctx context.Context) error {
				err := health.Run(ctx, settings, router, d.uplinkDelay(settings.IPv6))
				if ctx.Err() == nil || d.replacesHealth(settings) {
					return err // the next run carries on from the verdict
				}
				return undo(ctx)
			}})
		} else if _, err := os.Lstat(settings.File); err == nil {
			parts = append(parts, part{name: "uplink-leftovers", settings: settings, run: undo})
		}
	}
	return parts
}

// uplinkDelay is where the probes leave their round trip for the agent.
func (d *daemon) uplinkDelay(ipv6 bool) *atomic.Int64 {
	if ipv6 {
		return &d.delays[1]
	}
	return &d.delays[0]
}

// replacesHealth reports whether a part was ended by a reload that goes on probing.
func (d *daemon) replacesHealth(old health.Settings) bool {
	cfg := d.cfg.Load()
	for _, in := range cfg.Instances() {
		if next, probed := healthSettings(cfg, in); in.IPv6 == old.IPv6 {
			return probed && next.File == old.File && !d.stopping.Load()
		}
	}
	return false
}
