package controller

import (
	"context"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/metrics"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

// gather fills a scrape's page. docs/metrics.md lists the metrics.
func (s *server) gather(ctx context.Context, p *metrics.Page) error {
	gatherCluster(p, s.store.Status())
	gateways, err := call(ctx, s, func(time.Time) (GatewayList, error) {
		steers := s.store.Steers() && !s.core.islands.self.Dormant
		if p.Flag("olsdn_controller_steering", "Whether this controller takes routers, and is no follower or idle stand-by.", steers); !steers {
			return GatewayList{}, nil // its idea of the mesh would be added to that of the one that steers
		}
		s.core.gather(p)
		return s.core.listGateways(), nil
	})
	for _, g := range gateways.Gateways {
		g.gather(p)
	}
	return err
}

func gatherCluster(p *metrics.Page, s store.Status) {
	unreachable := 0
	for _, m := range s.Members {
		if m.State == "unreachable" {
			unreachable++
		}
	}
	p.Flag("olsdn_cluster_quorum", "Whether the cluster has a leader, so that changes can be made.", s.Quorum)
	p.Gauge("olsdn_cluster_members", "Controllers in the cluster.", float64(max(len(s.Members), 1)))
	p.Gauge("olsdn_cluster_unreachable_members", "Those that this one cannot reach.", float64(unreachable))
}

func (c *Core) gather(p *metrics.Page) {
	sdn, sessions := 0, 0
	for addr := range c.view.routers {
		if c.isMember(addr) {
			sdn++
		}
	}
	for _, a := range c.agents {
		if a.ready() && a.ours() {
			sessions++
		}
	}
	const routers = "Routers in the topology, by kind."
	p.Gauge("olsdn_controller_routers", routers, float64(sdn), "kind", "sdn")
	p.Gauge("olsdn_controller_routers", routers, float64(len(c.view.routers)-sdn), "kind", "legacy")
	p.Gauge("olsdn_controller_sessions", "Routers that are connected to this controller.", float64(sessions))
	p.Gauge("olsdn_controller_flows", "Flows that the controller keeps track of.", float64(c.flows))
	p.Gauge("olsdn_controller_paths", "Paths, counted once for each router that holds one.", float64(c.paths))
	p.Counter("olsdn_controller_decisions_total", "Routers' questions about a new flow that were answered.", float64(c.decisions))
	leases := map[api.LeaseState]int{}
	for _, l := range c.leasing.shown {
		leases[l.State]++
	}
	for _, state := range []api.LeaseState{api.Scheduled, api.Pending, api.Active, api.Degraded} {
		p.Gauge("olsdn_controller_leases", "Flows that applications have asked for, by state.", float64(leases[state]), "state", string(state))
	}
}

func (g GatewayStatus) gather(p *metrics.Page) {
	addr := g.Address.String()
	p.Gauge("olsdn_gateway_info", "Always 1, with the gateway's name and state.", 1, "gateway", addr, "name", g.Name, "state", g.State)
	p.Flag("olsdn_gateway_up", "Whether the gateway can be given new flows, if only as a backup.", g.State == "up" || g.State == "backup", "gateway", addr)
	p.Gauge("olsdn_gateway_flows", "Flows that leave by the gateway.", float64(g.Flows), "gateway", addr)
	if g.SDN { // nobody counts at a legacy one
		g.Down.gather(p, g.Address, "down")
		g.Up.gather(p, g.Address, "up")
	}
}

func (u UplinkUse) gather(p *metrics.Page, gateway netip.Addr, direction string) {
	labels := []string{"gateway", gateway.String(), "direction", direction}
	p.Gauge("olsdn_gateway_load_bytes_per_second", "Load of the uplink, averaged over about 5 s.", float64(u.Load)/8, labels...)
	if usable := u.usable(); usable > 0 {
		p.Gauge("olsdn_gateway_capacity_bytes_per_second", "What the mesh may take of the uplink, where that is known.", float64(usable)/8, labels...)
	}
}
