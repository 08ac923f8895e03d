package agent

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
)

// watchKernel signals, at a bounded rate, that devices, addresses, policy rules
// or routes other than OLSR's have changed.
func (d *datapath) watchKernel() (<-chan struct{}, error) {
	monitor, err := kernel.OpenMonitor(d.family == rule.IPv6)
	if err != nil {
		return nil, err
	}
	events, paced := make(chan struct{}, 1), make(chan struct{})
	d.helpers.start(func(context.Context) {
		monitor.Run(func(ev kernel.Event) {
			if r := ev.Route; r.Protocol != host.CopyProtocol && !d.router.RoutePolicy().Recognises(r) {
				notify(events)
			}
		})
	})
	d.helpers.start(func(ctx context.Context) {
		defer monitor.Close()
		for ctx.Err() == nil {
			select {
			case <-events:
				select {
				case paced <- struct{}{}:
					sleep(ctx, kernelGap)
				case <-ctx.Done():
				}
			case <-ctx.Done():
			}
		}
	})
	return paced, nil
}

// kernelGap is the least time between two readings of the kernel's tables.
const kernelGap = 200 * time.Millisecond

// followKernel carries the admin's changes over to the stand-ins and the switch.
func (d *datapath) followKernel() error {
	for _, p := range d.ports {
		if err := d.takeover(p).Prepare(); err != nil {
			return err
		}
		d.copyRoutes(p)
	}
	d.readClaims()
	return nil
}

func (d *datapath) readClaims() {
	policy := d.router.RoutePolicy()
	routing := host.Routing{Family: d.family, Table: int(policy.Table), DefaultTable: int(policy.DefaultTable), IsOLSR: policy.Wrote}
	for _, device := range d.router.Devices() {
		routing.Mesh = append(routing.Mesh, device.Interface, host.StandInName(device.Interface))
	}
	claims, err := routing.Claims()
	if err != nil {
		d.warn("claims", "the switch leaves all forwarding to the kernel, and steers nothing", "because", err)
	} else {
		delete(d.said, "claims")
	}
	d.routes.SetClaims(claims)
	d.checkUplink()
}

// checkUplink warns while the flows that are steered here cannot leave as the settings say.
func (d *datapath) checkUplink() {
	if d.cfg.Uplink == "" {
		return
	}
	if err := host.CheckUplink(d.cfg.Uplink, d.family); err != nil {
		d.warn("uplink", "gateway.uplink does not lead to the Internet", "uplink", d.cfg.Uplink, "because", err)
	} else if d.said["uplink"] != "" {
		delete(d.said, "uplink")
		d.log.Info("gateway.uplink has a default route now", "uplink", d.cfg.Uplink)
	}
}

func (d *datapath) setTunnels(want steer.Tunnels) error {
	if !maps.Equal(d.tunnels.Out, want.Out) {
		if err := host.SetTunnelEnds(d.tunnels.Out, want.Out); err != nil {
			return err
		}
	}
	d.tunnels = want
	return nil
}

// syncFilter writes nftables if what should be there has changed.
func (d *datapath) syncFilter() error {
	want := host.Filter{Family: d.family, Senders: d.tunnels.In}
	overhead := host.TunnelOverhead(d.family)
	mtu := rule.Pick(d.family, ethernetMTU, steer.IPv6MTU) + overhead
	for _, p := range d.ports {
		want.Mesh, mtu = append(want.Mesh, host.StandInName(p.Name)), min(mtu, p.MTU)
		if d.userspace() {
			want.Muted = append(want.Muted, p.Name)
		}
		if d.userspace() && d.family == rule.IPv6 {
			want.Deaf = append(want.Deaf, host.StandInName(p.Name))
		}
	}
	for _, device := range d.router.Devices() {
		if d.port(device.Interface) == nil && device.Name != host.StandInName(device.Interface) {
			want.Mesh = append(want.Mesh, device.Name)
		}
	}
	if d.userspace() {
		want.Tunnels = []string{host.TunnelOut, host.TunnelIn}
	}
	if len(want.Senders) > 0 {
		headers := rule.Pick(d.family, 20, 40) + 20 // IP and TCP
		want.MSS = uint16(max(mtu-overhead-headers, minMSS))
	}
	slices.Sort(want.Mesh)
	if want.Equal(d.filter) {
		return nil
	}
	return d.setFilter(want)
}

const (
	ethernetMTU = 1500
	minMSS      = 536
)

func (d *datapath) checkFirewall() {
	for _, p := range d.ports {
		f := host.ReadFirewall(p.Device, d.family)
		advice := fmt.Sprintf("name %s as well", host.StandInName(p.Name))
		if len(f.Naming) > 0 {
			d.warn("firewall "+p.Name, "firewall rules name the mesh interface, and no longer match its packets",
				"interface", p.Name, "where", strings.Join(f.Naming, ", "), "fix", advice)
		}
		if f.Legacy {
			d.warn("legacy "+p.Name, "iptables-legacy is in use: any rule that names the mesh interface no longer matches",
				"interface", p.Name, "fix", advice)
		}
		if len(f.Forwarding) > 0 {
			d.warn("forward", "packets that the switch forwards across the mesh do not meet the firewall",
				"where", strings.Join(f.Forwarding, ", "))
		}
	}
}
