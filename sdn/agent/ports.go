package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/ovs"
)

// Mesh devices have the even port numbers from here, and each one's stand-in the next.
const firstPort rule.Port = 10

// port is a mesh interface that the switch has, or is about to have.
type port struct {
	host.Device
	number rule.Port
	stage  stage
	trial  *trial
	// lonely is since when it has had no symmetric neighbour, or zero.
	lonely time.Time
}

type stage int

const (
	chosen stage = iota
	joined       // it is in the bridge
	inUse        // and OLSR uses its stand-in
)

func (d *datapath) takeover(p *port) host.Takeover {
	return host.Takeover{Device: p.Name, Bridge: d.cfg.Bridge.Name, Family: d.family, Userspace: d.userspace()}
}

func (d *datapath) interfaces() (list []o2o.Interface) {
	for _, p := range d.ports {
		list = append(list, o2o.Interface{Name: p.Name, Mesh: p.number, Host: p.number + 1, MAC: p.MAC, MTU: p.MTU})
	}
	return list
}

func (d *datapath) adoptPorts(status ovs.Status, links host.Links) error {
	if want := d.cfg.Datapath; !status.Exists || want != "" && want != status.Datapath {
		return errors.New("its bridge is gone, or has another datapath")
	}
	for _, s := range links.StandIns() {
		device, err := links.Device(s.Device)
		number := status.Ports[s.Device]
		if err != nil || number < firstPort || status.Ports[host.StandInName(s.Device)] != number+1 || !links.Mirrors(device) {
			return fmt.Errorf("%s has changed, or is not in the bridge", s.Device)
		}
		d.ports = append(d.ports, &port{Device: device, number: number, stage: joined})
	}
	if len(d.ports) == 0 {
		return errors.New("it has no mesh interface")
	}
	slices.SortFunc(d.ports, func(a, b *port) int { return int(a.number) - int(b.number) })
	return nil
}

// candidates returns the devices that could become ports now.
func (d *datapath) candidates() (found []host.Device) {
	var links host.Links
	devices := d.router.Devices()
	for _, mesh := range devices {
		name := mesh.Interface
		if d.port(name) != nil || !d.mesh.links[name].symmetric || time.Now().Before(d.held[name].until) {
			continue
		}
		if links == nil {
			links, _ = host.ListLinks() // then no device is found, until the next look
		}
		device, err := links.Device(name)
		if slices.ContainsFunc(devices, func(o plugin.Device) bool { return strings.HasPrefix(o.Interface, name+":") }) {
			err = errors.New("OLSR also runs on an alias of it")
		}
		if err != nil {
			d.once(slog.LevelInfo, "port "+name, "interface stays with the kernel", "interface", name, "because", err)
			continue
		}
		found = append(found, device)
	}
	return found
}

func (d *datapath) port(name string) *port {
	if i := slices.IndexFunc(d.ports, func(p *port) bool { return p.Name == name }); i >= 0 {
		return d.ports[i]
	}
	return nil
}

// keeps reports whether a port is still what it was, and still OLSR's. A device
// that has changed is given back, and then taken over afresh.
func (d *datapath) keeps(p *port, links host.Links) bool {
	if device, err := links.Device(p.Name); err != nil || device != p.Device || !links.Mirrors(device) {
		return false
	}
	if time.Now().Before(d.held[p.Name].until) || p.forlorn(time.Now()) {
		return false
	}
	return p.stage < inUse || slices.ContainsFunc(d.router.Devices(), func(o plugin.Device) bool { return o.Interface == p.Name })
}

// syncPorts gives back the interfaces that can no longer be ports, and takes
// over those that now can.
func (d *datapath) syncPorts() error {
	links, err := host.ListLinks()
	if err != nil {
		return err
	}
	if !links.Has(host.TunnelOut) || d.userspace() && !links.Has(host.TunnelIn) {
		return errors.New("a tunnel device was deleted")
	}
	if err := d.dropPorts(links); err != nil {
		return err
	}
	for _, device := range d.candidates() {
		number := firstPort
		for slices.ContainsFunc(d.ports, func(p *port) bool { return p.number == number }) {
			number += 2
		}
		d.ports = append(d.ports, &port{Device: device, number: number})
	}
	if len(d.ports) == 0 {
		return errNoPorts
	}
	if slices.ContainsFunc(d.ports, func(p *port) bool { return p.stage < inUse }) {
		return d.takePorts()
	}
	return nil
}

func (d *datapath) dropPorts(links host.Links) error {
	var kept []*port
	for _, p := range d.ports {
		if d.keeps(p, links) {
			kept = append(kept, p)
		}
	}
	if len(kept) == len(d.ports) {
		return nil
	}
	if len(kept) == 0 {
		return errNoPorts
	}
	before := d.ports
	d.ports = kept
	errs := []error{d.syncFilter()}
	for _, p := range before {
		if !slices.Contains(kept, p) {
			s := links.StandIn(p.Name)
			errs = append(errs, giveBack(s, d.router))
			d.log.Info("the kernel has the interface again", "interface", p.Name)
		}
	}
	d.routes.SetInterfaces(d.interfaces())
	d.todo.plan = true
	return errors.Join(append(errs, d.ensureBridge())...)
}

// takePorts orders its steps so that at each moment the kernel or the switch
// forwards, and for a moment both.
func (d *datapath) takePorts() error {
	if err := d.ensureBridge(); err != nil {
		return err
	}
	var fresh []*port
	for _, p := range d.ports {
		if p.stage == inUse {
			continue
		}
		if err := d.takeover(p).Prepare(); err != nil {
			return err
		}
		p.stage, fresh = joined, append(fresh, p)
	}
	d.routes.SetInterfaces(d.interfaces())
	d.readClaims()
	// The kernel datapath takes a device's frames as it joins, so the rules come
	// first. The userspace one copies them, and duplicates from rules to filter.
	setRules := func() error { _, err := d.reconcile(); return err }
	steps := []func() error{setRules, d.ensureBridge, d.syncFilter}
	if d.userspace() {
		steps = []func() error{d.ensureBridge, setRules, d.syncFilter}
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	for _, p := range fresh {
		if err := d.use(p); err != nil {
			return err
		}
	}
	return nil
}

func (d *datapath) use(p *port) error {
	d.copyRoutes(p)
	d.alive(changeLimit)
	ctx, cancel := context.WithTimeout(d.ctx, changeLimit)
	defer cancel()
	if err := d.router.UseDevice(ctx, p.Name, host.StandInName(p.Name)); err != nil {
		return err
	}
	p.stage, p.trial = inUse, newTrial(d.mesh.links[p.Name], time.Now())
	delete(d.said, "switch")
	d.log.Info("the switch has the interface", "interface", p.Name, "host", host.StandInName(p.Name), "datapath", d.kind)
	d.todo.firewall = true
	return nil
}

// copyRoutes contains a route that the kernel refuses to that route.
func (d *datapath) copyRoutes(p *port) {
	if err := d.takeover(p).CopyRoutes(d.router.RoutePolicy().Wrote); err != nil {
		d.warn("routes "+p.Name, "a route on a mesh interface does not work while SDN is on", "interface", p.Name, "error", err)
	}
}
