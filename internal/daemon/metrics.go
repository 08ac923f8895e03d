package daemon

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/metrics"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/wire"
	"github.com/olsdn/olsdn/sdn/agent"
)

// metricsParts serves Prometheus. docs/metrics.md lists the metrics.
func metricsParts(d *daemon, cfg *config.Config) []part {
	settings := cfg.Metrics
	if settings == nil {
		return nil
	}
	return []part{{name: "metrics", settings: *settings, run: func(ctx context.Context) error {
		server, err := metrics.Listen(settings.Address(config.DefaultRouterMetrics), settings.Allowed())
		if err != nil {
			return fmt.Errorf("metrics.listen: %w", err)
		}
		return server.Serve(ctx, d.measure)
	}}}
}

func (d *daemon) measure(ctx context.Context, p *metrics.Page) error {
	cfg := d.cfg.Load()
	p.Process("olsdnd", d.logs)
	p.Flag("olsdn_config_reload_failed", "Whether the last reload was refused, so that the file on disk is not in force.", d.reloadFailed.Load())
	p.Counter("olsdn_part_restarts_total", "Restarts of a plugin or another part that had failed.", float64(partRestarts.Load()))
	for _, in := range cfg.Instances() {
		router := d.node(in.IPv6)
		if router == nil {
			continue // a reload is dropping it
		}
		snap, err := router.Snapshot(ctx)
		if err != nil {
			return fmt.Errorf("the router does not answer: %w", err)
		}
		family := []string{"family", "ipv4"}
		if in.IPv6 {
			family[1] = "ipv6"
		}
		measureTables(p, snap, family)
		measureLinks(p, snap, family[1])
		measureCounters(p, snap.Counters, family)
		if _, probed := healthSettings(cfg, in); probed {
			p.Gauge("olsdn_uplink_delay_seconds", "Round trip of the uplink's probes; 0 while none is known.",
				time.Duration(d.uplinkDelay(in.IPv6).Load()).Seconds(), family...)
		}
	}
	if cfg.SDN != nil {
		p.Certificate(cfg.SDN.Identity)
		d.measureAgent(p, cfg.SDN)
	}
	return nil
}

func measureTables(p *metrics.Page, snap *olsr.Snapshot, family []string) {
	routers, gateways, neighbors := map[netip.Addr]bool{snap.MainAddr: true}, map[netip.Addr]bool{}, map[netip.Addr]bool{}
	for _, r := range snap.Routes {
		routers[r.Originator] = true
	}
	for _, n := range snap.Networks {
		if wire.IsInternet(n.Prefix) && routers[n.Originator] {
			gateways[n.Originator] = true
		}
	}
	for _, g := range snap.Gateways {
		if routers[g.Originator] {
			gateways[g.Originator] = true
		}
	}
	for _, l := range snap.Links {
		if l.Status == wire.LinkSymmetric {
			neighbors[l.Neighbor] = true
		}
	}
	p.Gauge("olsdn_olsr_interfaces", "Mesh interfaces in use.", float64(len(snap.Interfaces)), family...)
	p.Gauge("olsdn_olsr_neighbors", "Routers with a link that works both ways.", float64(len(neighbors)), family...)
	p.Gauge("olsdn_olsr_routers", "Routers that can be reached, this one too.", float64(len(routers)), family...)
	p.Gauge("olsdn_olsr_routes", "Routes that OLSR has chosen.", float64(len(snap.Routes)), family...)
	p.Gauge("olsdn_olsr_gateways", "Reachable routers that announce the Internet, this one too.", float64(len(gateways)), family...)
	p.Flag("olsdn_olsr_is_gateway", "Whether this router announces the Internet.", gateways[snap.MainAddr], family...)
}

func measureLinks(p *metrics.Page, snap *olsr.Snapshot, family string) {
	for _, l := range snap.Links {
		link := []string{"family", family, "interface", l.Interface, "neighbor", l.Remote.String()}
		up := l.Status == wire.LinkSymmetric && !l.Dead
		p.Flag("olsdn_olsr_link_up", "Whether a link that is heard works both ways.", up, link...)
		p.Gauge("olsdn_olsr_link_lq_ratio", "Share of the neighbour's packets that arrive here.", float64(l.LQ)/255, link...)
		p.Gauge("olsdn_olsr_link_nlq_ratio", "Share of this router's packets that the neighbour gets.", float64(l.NLQ)/255, link...)
		if up && l.Cost < olsr.CostBroken {
			p.Gauge("olsdn_olsr_link_etx", "Cost of a link that can be used.", l.Cost.ETX(), link...)
		}
	}
}

func measureCounters(p *metrics.Page, c olsr.Counters, family []string) {
	count := func(name, help string, n uint64) { p.Counter(name, help, float64(n), family...) }
	count("olsdn_olsr_received_packets_total", "OLSR packets received.", c.PacketsIn)
	count("olsdn_olsr_sent_packets_total", "OLSR packets sent.", c.PacketsOut)
	count("olsdn_olsr_received_bytes_total", "Bytes of OLSR packets received.", c.BytesIn)
	count("olsdn_olsr_sent_bytes_total", "Bytes of OLSR packets sent.", c.BytesOut)
	count("olsdn_olsr_malformed_packets_total", "Packets dropped as malformed, whole or in part.", c.Malformed)
	count("olsdn_olsr_relayed_messages_total", "Other routers' messages passed on.", c.Relayed)
	count("olsdn_olsr_refused_entries_total", "Entries refused by a full table.", c.OverLimit)
	count("olsdn_olsr_probes_total", "Liveness probes sent.", c.ProbesSent)
	count("olsdn_olsr_dead_links_total", "Links given up because probes went unanswered.", c.LinksDeclaredDead)
	count("olsdn_olsr_route_changes_total", "Routes added, changed or removed.", c.RouteChanges)
}

func (d *daemon) measureAgent(p *metrics.Page, cfg *config.SDN) {
	var s agent.Status
	if a := d.agent.Load(); a != nil {
		s = a.Status()
	}
	p.Flag("olsdn_sdn_switching", "Whether Open vSwitch forwards. If not, the kernel does.", s.Switching)
	if cfg.ExternalController == (config.OpenFlowTarget{}) {
		p.Flag("olsdn_sdn_controller_connected", "Whether a controller is in charge. If not, new flows follow OLSR.", s.Controller.IsValid())
	}
	p.Gauge("olsdn_sdn_paths", "Paths that this router holds.", float64(len(s.State.Paths)))
	p.Gauge("olsdn_sdn_flows", "Flows that this router holds.", float64(len(s.State.Flows)))
}
