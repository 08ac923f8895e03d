package daemon

import (
	"context"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/kernel"
)

// resolvePause lets netifd finish with a device before it is asked about it.
const resolvePause = 2 * time.Second

func unresolved(cfg *config.Config) (names []string) {
	for _, in := range cfg.Instances() {
		names = append(names, in.Unresolved...)
	}
	return names
}

// resolverParts reloads once a UCI interface that had no device has got one.
func resolverParts(d *daemon, cfg *config.Config) []part {
	waiting := unresolved(cfg)
	if len(waiting) == 0 {
		return nil
	}
	return []part{{name: "interface resolver", settings: waiting, run: func(ctx context.Context) error {
		return onDeviceChanges(ctx, cfg.OLSR == nil, func() {
			if next, _, err := d.cmd.Load(); err == nil && !slices.Equal(unresolved(next), waiting) {
				select {
				case d.reloads <- struct{}{}:
				default:
				}
			}
		})
	}}}
}

// onDeviceChanges calls fn a pause after it starts, and after each burst of changes.
func onDeviceChanges(ctx context.Context, ipv6 bool, fn func()) error {
	monitor, err := kernel.OpenMonitor(ipv6)
	if err != nil {
		return err
	}
	defer monitor.Close()
	changed := make(chan struct{}, 1)
	go monitor.Run(func(ev kernel.Event) {
		if (ev.Device != 0 || ev.Lost) && len(changed) == 0 {
			changed <- struct{}{}
		}
	})
	for {
		select {
		case <-time.After(resolvePause):
			fn()
		case <-ctx.Done():
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}
