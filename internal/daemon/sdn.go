package daemon

import (
	"cmp"
	"context"
	"net/netip"
	"reflect"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/internal/radio"
	"github.com/olsdn/olsdn/sdn/agent"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/ovs"
	"github.com/olsdn/olsdn/sdn/session"
)

var datapaths = map[string]ovs.Datapath{"kernel": ovs.Kernel, "userspace": ovs.Userspace}

// sdnParts runs the agent beside the router of its family.
func sdnParts(d *daemon, cfg *config.Config) []part {
	instance := cfg.SDNInstance()
	if instance == nil {
		instance = cfg.Instances()[0] // loading the file has warned of this
	}
	router := d.node(instance.IPv6)
	if router == nil {
		return nil
	}
	if cfg.SDN == nil || cfg.SDNInstance() == nil {
		// A predecessor with SDN on may have left the interfaces with the switch.
		clean := func(ctx context.Context) error {
			return agent.Clean(ctx, router, ovs.Bridge{Name: config.DefaultBridge})
		}
		return []part{{name: "sdn-leftovers", settings: identity(router), run: clean}}
	}
	settings := agentConfig(cfg)
	settings.UplinkDelay = d.uplinkDelay(instance.IPv6)
	a := agent.New(settings, router)
	a.OnHang = func() { d.restartFor("sdn") }
	a.LeaveSwitchIf(func() bool { return d.replacesAgent(settings, instance.IPv6) })
	run := func(ctx context.Context) error {
		d.agent.Store(a)
		defer d.agent.CompareAndSwap(a, nil)
		return a.Run(ctx)
	}
	return []part{{name: "sdn", settings: sdnSettings{settings, identity(router)}, run: run, beforeExec: a.HandOver}}
}

// replacesAgent reports whether an agent was ended by a reload whose own agent can take over the switch.
func (d *daemon) replacesAgent(old agent.Config, ipv6 bool) bool {
	cfg := d.cfg.Load()
	return !d.stopping.Load() && cfg.SDN != nil && cfg.SDNInstance() != nil && cfg.SDNInstance().IPv6 == ipv6 && agentConfig(cfg).CanAdopt(old)
}

// sdnSettings restart the agent when a reload changes them, or replaces the router.
type sdnSettings struct {
	agent.Config
	router uintptr
}

// identity keeps reflect.DeepEqual from reading a running node.
func identity(n *node.Node) uintptr { return reflect.ValueOf(n).Pointer() }

func agentConfig(cfg *config.Config) agent.Config {
	s := cfg.SDN
	c := agent.Config{
		Session: session.Config{
			Identity: s.Identity, ControlSubnet: s.ControlSubnet, LocalController: netip.AddrPort(s.LocalController),
			NearestBy: session.Measure(s.NearestBy), RoamAfter: s.RoamAfter,
		},
		Bridge: ovs.Bridge{Name: string(s.Bridge)}, Datapath: datapaths[cfg.SDNDatapath()], OLSRPort: cfg.SDNInstance().Port,
		SwitchTimeout: s.SwitchTimeout, GuardDelay: s.GuardDelay, MaxFlows: s.MaxFlows,
		MaxRoutes: s.MaxRoutes, MaxConnectionRate: s.MaxConnectionRate,
		RadioReadings: radio.File(s.RadioReadings), External: agent.External(s.ExternalController),
	}
	c.Rates, c.FlowFile = linkRates(cfg), node.SideFile(cfg.SDNInstance(), "flows")
	c.Gateways = agent.GatewayFilter{Allow: s.AllowGateways, Block: s.BlockGateways}
	if cfg.Gateway != nil {
		c.Uplink = cfg.Gateway.Uplink
		c.Session.Gateway = uplinkOf(cfg)
	}
	return c
}

// linkRates lets the uplink's capacity stand for either direction that sdn.queues leaves out.
func linkRates(cfg *config.Config) map[string]agent.LinkRates {
	rates := map[string]agent.LinkRates{}
	for _, q := range cfg.SDN.Queues {
		rates[q.Interface] = agent.LinkRates{Send: uint64(q.Rate), Receive: uint64(q.ReceiveRate)}
	}
	if g := cfg.Gateway; g != nil {
		given := rates[g.Uplink]
		rates[g.Uplink] = agent.LinkRates{Send: cmp.Or(given.Send, uint64(g.UploadCapacity), uint64(g.Capacity)), Receive: cmp.Or(given.Receive, uint64(g.Capacity))}
	}
	return rates
}

func uplinkOf(cfg *config.Config) *api.Uplink {
	g := cfg.Gateway
	return &api.Uplink{
		Capacity: uint64(g.Capacity), UpCapacity: uint64(g.UploadCapacity), Cap: uint64(g.Cap), UpCap: uint64(cmp.Or(g.UploadCap, g.Cap)),
		BackupOnly: g.BackupOnly, Public: cfg.PublicPrefixes(),
	}
}
