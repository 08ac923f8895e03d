// Package dyngw is olsrd's dyn_gw and dyn_gw_plain. They announce a network,
// by default the Internet, while this router has a route of its own to it and,
// if the admin names targets, one of them answers a ping.
package dyngw

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fault"
)

// resyncPeriod catches what no kernel event tells of: a device that joins the mesh.
const resyncPeriod = 30 * time.Second

// group is networks that stand or fall with the same ping targets.
type group struct {
	networks []netip.Prefix
	targets  []netip.Addr
}

type gateway struct {
	name       string
	plain      bool
	olsrMetric int
	groups     []group
	system     system

	checkInterval, pingInterval time.Duration
	pingCommand                 string // empty: ping through the uplink
}

// progress is the state of one Run.
type progress struct {
	*gateway
	host plugin.Host

	uplinks   map[netip.Prefix]route
	checks    []check // one for each group
	announced []netip.Prefix
	// withheld are networks that a configured HNA no longer keeps announced.
	withheld  []netip.Prefix
	readFault fault.Latch
}

type check struct {
	answered, running bool
	next              time.Time
	fault             fault.Latch
}

type pingResult struct {
	group int
	err   error
}

// Run implements plugin.Plugin.
func (g *gateway) Run(ctx context.Context, host plugin.Host) error {
	return contain.Run(ctx, func(ctx context.Context, workers contain.Group) error {
		g.follow(ctx, host, workers)
		return nil
	})
}

func (g *gateway) follow(ctx context.Context, host plugin.Host, workers contain.Group) {
	p := &progress{gateway: g, host: host, checks: make([]check, len(g.groups))}
	host.Announce(g.name, nil) // whatever a failed run left is unproven
	if g.plain {
		p.withheld = slices.Clone(g.groups[0].networks)
		host.Withhold(g.name, p.withheld)
	}
	changed := make(chan struct{}, 1)
	signal := func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
	workers.Go(func() error { return g.system.watch(ctx, signal) })

	results := make(chan pingResult, len(g.groups))
	tick, resync := time.NewTicker(g.checkInterval), time.NewTicker(resyncPeriod)
	defer tick.Stop()
	defer resync.Stop()
	// Events are heeded once a tick, since reading every route is dear.
	events := changed
	for {
		select {
		case <-ctx.Done():
			return
		case <-resync.C:
			signal()
		case <-tick.C:
			events = changed
		case <-events:
			events = nil
			if !p.findUplinks() {
				signal()
			}
		case result := <-results:
			p.notePing(result)
		}
		for _, i := range p.pingsDue() {
			commands := p.pingCommands(g.groups[i])
			workers.Go(func() error { results <- pingResult{i, g.pingAny(ctx, commands)}; return nil })
		}
		p.publish()
	}
}

// findUplinks keeps what it knew if the kernel cannot be read, as when routes
// change during the dump.
func (p *progress) findUplinks() bool {
	state, err := p.system.read()
	p.readFault.Report(p.host.Log(), "cannot read the kernel's routes; trying again", err)
	if err != nil {
		return false
	}
	own := criteria{p.host.Devices(), p.olsrMetric, p.plain}
	p.uplinks = map[netip.Prefix]route{}
	for _, g := range p.groups {
		for _, network := range g.networks {
			if r, ok := state.uplink(network, own); ok {
				p.uplinks[network] = r
			}
		}
	}
	return true
}

func (p *progress) routed(network netip.Prefix) bool {
	_, ok := p.uplinks[network]
	return ok
}

// pingsDue marks the groups to be pinged now as running, and returns them.
func (p *progress) pingsDue() []int {
	var due []int
	for i, g := range p.groups {
		c := &p.checks[i]
		switch {
		case len(g.targets) == 0:
			c.answered = true
		case !slices.ContainsFunc(g.networks, p.routed):
			c.answered, c.next = false, time.Time{} // a route that returns must prove itself
		case !c.running && !time.Now().Before(c.next):
			c.running = true
			due = append(due, i)
		}
	}
	return due
}

// pingCommands binds the default command to the uplink. Otherwise the ping
// could get its answer through the mesh, from another gateway.
func (p *progress) pingCommands(g group) []string {
	var commands []string
	for _, target := range g.targets {
		if p.pingCommand != "" {
			commands = append(commands, strings.NewReplacer("%s", target.String(), "%%", "%").Replace(p.pingCommand))
			continue
		}
		var via route
		for _, network := range g.networks {
			if r, ok := p.uplinks[network]; ok && network.Contains(target) && network.Bits() > via.Dst.Bits() {
				via = r
			}
		}
		bind := ""
		if via.Device != "" {
			bind = "-I '" + strings.ReplaceAll(via.Device, "'", `'\''`) + "' "
		}
		commands = append(commands, "ping -c 1 -q -W 3 "+bind+target.String())
	}
	return commands
}

// pingAny returns nil at the first success, or else the last failure.
func (g *gateway) pingAny(ctx context.Context, commands []string) (err error) {
	for _, command := range commands {
		if err = g.system.run(ctx, command); err == nil {
			break
		}
	}
	return err
}

func (p *progress) notePing(result pingResult) {
	c := &p.checks[result.group]
	c.running, c.answered, c.next = false, result.err == nil, time.Now().Add(p.pingInterval)
	c.fault.Report(p.host.Log(), "no ping target answers", result.err)
}

func (p *progress) publish() {
	var wanted []netip.Prefix
	for i, g := range p.groups {
		for _, network := range g.networks {
			if p.checks[i].answered && p.routed(network) && !slices.Contains(wanted, network) {
				wanted = append(wanted, network)
			}
		}
	}
	if slices.Equal(wanted, p.announced) {
		return
	}
	p.announced = wanted
	p.host.Announce(p.name, wanted)
	p.host.Log().Info("announced networks changed", "networks", wanted)
	// In olsrd too, a network that the plugin has once announced is the
	// plugin's to withdraw, even if an Hna4 block names it.
	for _, network := range wanted {
		if !slices.Contains(p.withheld, network) {
			p.withheld = append(p.withheld, network)
		}
	}
	p.host.Withhold(p.name, slices.Clone(p.withheld))
}
