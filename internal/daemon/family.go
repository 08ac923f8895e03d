package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/internal/smartgw"
	"github.com/olsdn/olsdn/olsr/plugin/builtin"
)

// family is one address family's router and plugins: what one olsrd would be.
type family struct {
	node    *node.Node
	cfg     *config.Instance
	plugins []*pluginHost
	running supervisor
	serial  int // of the last plugin made

	smartGateway atomic.Pointer[smartgw.Service]
}

func startFamily(in *config.Instance, plugins []builtin.Loaded, log *slog.Logger) (*family, error) {
	if in.IPv6 {
		log = log.With("family", "ipv6")
	}
	cfg := nodeConfig(in, plugins)
	if in.SmartGateway.Enabled {
		cfg.Amend = smartgw.FirstFallback(in.IPv6).Amend
	}
	n, err := node.Start(cfg, log)
	if err != nil {
		return nil, err
	}
	return &family{node: n, cfg: in, running: supervisor{log: log, patience: pluginPatience}}, nil
}

func nodeConfig(in *config.Instance, plugins []builtin.Loaded) node.Config {
	cfg := node.Config{Instance: in}
	for _, l := range plugins {
		cfg.Hook(l.Plugin)
	}
	return cfg
}

// apply leaves alone each plugin whose settings are unchanged.
func (f *family) apply(d *daemon, in *config.Instance, loaded []builtin.Loaded) {
	old := f.plugins
	f.plugins = nil
	var kept []builtin.Loaded
	var parts []part
	for _, l := range loaded {
		var host *pluginHost
		if i := slices.IndexFunc(old, func(h *pluginHost) bool { return l.Same(h.loaded) }); i >= 0 {
			host = old[i]
			old = slices.Delete(old, i, i+1)
		} else {
			f.serial++
			host = &pluginHost{Node: f.node, daemon: d, loaded: l, serial: f.serial}
		}
		f.plugins, kept = append(f.plugins, host), append(kept, host.loaded)
		parts = append(parts, part{name: l.Name, settings: host.serial, run: host.run})
	}
	if in != f.cfg {
		f.cfg = in
		ctx, cancel := nodeContext()
		defer cancel()
		if err := f.node.Reconfigure(ctx, nodeConfig(in, kept)); err != nil {
			f.node.Log().Error("the router has not taken all new settings", "error", err)
		}
	}
	f.running.stopUnless(parts)
	for _, host := range old {
		host.retract()
	}
	f.running.set(parts)
}

func (f *family) stop() error {
	f.running.set(nil)
	ctx, cancel := nodeContext()
	defer cancel()
	if err := f.node.Stop(ctx); err != nil {
		return fmt.Errorf("stop the router: %w", err)
	}
	return nil
}

// pluginHost is the plugin.Host of one plugin. It notes what the plugin
// announces, to take that back when a reload removes it.
type pluginHost struct {
	*node.Node
	daemon *daemon
	loaded builtin.Loaded
	serial int

	owners   sync.Map // of announcements
	setSpeed atomic.Bool
}

func (h *pluginHost) run(ctx context.Context) error { return h.loaded.Plugin.Run(ctx, h) }

func (h *pluginHost) Log() *slog.Logger { return h.Node.Log().With("plugin", h.loaded.Name) }

// Config returns the running config, for the plugins that report it.
func (h *pluginHost) Config() *config.Config { return h.daemon.cfg.Load() }

func (h *pluginHost) Announce(owner string, networks []netip.Prefix) {
	h.owners.Store(owner, nil)
	h.Node.Announce(owner, networks)
}

func (h *pluginHost) Withhold(owner string, networks []netip.Prefix) {
	h.owners.Store(owner, nil)
	h.Node.Withhold(owner, networks)
}

func (h *pluginHost) SetGatewaySpeed(uplink, downlink uint32) {
	h.setSpeed.Store(true)
	h.Node.SetGatewaySpeed(uplink, downlink)
}

func (h *pluginHost) retract() {
	for owner := range h.owners.Range {
		h.Node.Announce(owner.(string), nil)
		h.Node.Withhold(owner.(string), nil)
	}
	if h.setSpeed.Load() {
		h.Node.SetGatewaySpeed(0, 0)
	}
}
