package daemon

import (
	"context"
	"net/netip"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/smartgw"
)

// smartGatewaySettings are all that a family's SmartGateway part depends on.
type smartGatewaySettings struct {
	choice      smartgw.Settings
	route       smartgw.Route
	alwaysClose bool
}

func smartGatewaySettingsOf(in *config.Instance) smartGatewaySettings {
	return smartGatewaySettings{
		choice:      smartgw.SettingsOf(in),
		route:       smartgw.Route{Table: in.Routes.TunnelTable, Metric: in.Routes.DefaultMetric, Protocol: in.Routes.Protocol},
		alwaysClose: in.SmartGateway.AlwaysRemoveServerTunnel,
	}
}

func smartGatewayParts(d *daemon, cfg *config.Config) (parts []part) {
	for _, in := range cfg.Instances() {
		if in.SmartGateway.Enabled {
			parts = append(parts, d.smartGatewayPart(smartGatewaySettingsOf(in)))
		}
	}
	return parts
}

func (d *daemon) smartGatewayPart(settings smartGatewaySettings) part {
	f := d.family(settings.choice.IPv6).Load()
	tunnels := &smartgw.Tunnels{IPv6: settings.choice.IPv6, Route: settings.route, AlwaysClose: settings.alwaysClose}
	service := &smartgw.Service{
		Settings: settings.choice, Kernel: tunnels, Log: f.node.Log(),
		OnFallback: func(fallback smartgw.Fallback) { f.node.Amend(fallback.Amend) },
	}
	return part{name: "SmartGateway", settings: settings, run: func(ctx context.Context) error {
		f.smartGateway.Store(service)
		err := service.Run(ctx, f.node)
		if ctx.Err() == nil || d.replacesSmartGateway(settings) {
			return err // the next run adopts the tunnel
		}
		f.smartGateway.Store(nil)
		return tunnels.Close()
	}}
}

// replacesSmartGateway reports whether a reload has kept SmartGateway on, with other settings.
func (d *daemon) replacesSmartGateway(old smartGatewaySettings) bool {
	for _, in := range d.cfg.Load().Instances() {
		if in.IPv6 == old.choice.IPv6 {
			return in.SmartGateway.Enabled && smartGatewaySettingsOf(in) != old
		}
	}
	return false
}

// SelectedGateway returns the chosen SmartGateway, for the plugins that report it.
func (h *pluginHost) SelectedGateway() netip.Addr {
	if f := h.daemon.family(h.IPv6()).Load(); f != nil {
		if service := f.smartGateway.Load(); service != nil {
			return service.Selected()
		}
	}
	return netip.Addr{}
}
