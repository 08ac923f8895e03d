package daemon

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/olsdn/olsdn/gateway/netfilter"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/node"
)

func netfilterSettings(cfg *config.Config, ipv6 bool) netfilter.Settings {
	s := netfilter.Settings{IPv6: ipv6}
	runs := slices.ContainsFunc(cfg.Instances(), func(in *config.Instance) bool { return in.IPv6 == ipv6 })
	if g := cfg.Gateway; g != nil && runs {
		s.Uplink, s.NAT, s.Public = g.Uplink, g.NAT, cfg.PublicPrefixes()
		s.Cap, s.UploadCap = uint64(g.Cap), uint64(cmp.Or(g.UploadCap, g.Cap))
	}
	return s
}

// netfilterParts keep the gateway's NAT and cap, in each family. An empty file
// beside the state says that there may be a table, so that a router that never
// had one need not load nftables to find out.
func netfilterParts(d *daemon, cfg *config.Config) (parts []part) {
	for _, in := range cfg.Instances() {
		settings, marker := netfilterSettings(cfg, in.IPv6), node.SideFile(in, "nftables")
		undo := func(context.Context) error {
			if err := netfilter.Remove(settings); err != nil {
				return err
			}
			if err := os.Remove(marker); !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			return nil
		}
		if settings.Needed() {
			parts = append(parts, part{name: "netfilter", settings: settings, run: func(ctx context.Context) error {
				_ = os.WriteFile(marker, nil, 0o600) // without it, only a crash can leave the table behind
				err := netfilter.Keep(ctx, settings, func() []string { return d.meshDevices(settings.IPv6) }, d.log)
				if ctx.Err() == nil || !d.stopping.Load() && netfilterSettings(d.cfg.Load(), settings.IPv6).Needed() {
					return err // the next run replaces the table in one step
				}
				return undo(ctx)
			}})
		} else if _, err := os.Lstat(marker); err == nil {
			parts = append(parts, part{name: "netfilter-leftovers", settings: settings, run: undo})
		}
	}
	return parts
}

// meshDevices names those by which the mesh's traffic comes and goes, SmartGateway's tunnels included.
func (d *daemon) meshDevices(ipv6 bool) []string {
	names := []string{"tunl0", "ip6tnl0"}
	if router := d.node(ipv6); router != nil {
		for _, device := range router.Devices() {
			names = append(names, device.Interface, device.Name)
		}
	}
	return names
}
