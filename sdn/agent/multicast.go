package agent

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/ovs"
)

// multicast joins the trees in the switch to the access networks.
type multicast struct {
	host.Copier
	// hasPort is set from the first stream that begins or ends here. The port
	// then stays, since a change of ports holds the switch up.
	hasPort bool
}

func (d *datapath) multicastPorts() []ovs.Port {
	if !d.multicast.hasPort {
		return nil
	}
	return []ovs.Port{{Name: host.MulticastPort, Number: steer.Access, Internal: true, MTU: host.MulticastMTU}}
}

// syncMulticast fails only if the bridge does. A stream that the kernel cannot copy harms nothing else.
func (d *datapath) syncMulticast() error {
	branches := d.steering.Branches()
	var copies []host.Copy
	var trouble error
	if slices.ContainsFunc(branches, func(b api.Branch) bool { return b.IsRoot() || len(b.Receivers) > 0 }) {
		if !d.multicast.hasPort {
			d.multicast.hasPort = true
			if err := d.ensureBridge(); err != nil {
				return err
			}
		}
		links, err := host.ListLinks()
		if err != nil {
			return err
		}
		var port host.Device
		if port, trouble = links.RaiseMulticastPort(); trouble == nil {
			copies, trouble = copiesFor(branches, port, func(a netip.Addr) (host.Device, error) { return d.accessDevice(links, a) })
		}
	}
	if trouble = errors.Join(trouble, d.multicast.Set(copies)); trouble != nil {
		d.warn("multicast", "a multicast stream is not carried in full", "because", trouble)
	} else {
		delete(d.said, "multicast")
	}
	return nil
}

func (d *datapath) accessDevice(links host.Links, addr netip.Addr) (host.Device, error) {
	device, err := links.AccessDevice(addr)
	isMesh := func(m plugin.Device) bool {
		return device.Name == m.Interface || device.Name == host.StandInName(m.Interface)
	}
	if err == nil && slices.ContainsFunc(d.router.Devices(), isMesh) {
		err = fmt.Errorf("it is on the mesh interface %s", device.Name)
	}
	return device, err
}

// copiesFor gives each network one copy of a stream, however many receivers and
// trees it has. The sender's own network hears the original. The error is about the first host that is left out.
func copiesFor(branches []api.Branch, port host.Device, locate func(netip.Addr) (host.Device, error)) (copies []host.Copy, trouble error) {
	add := func(b api.Branch, addr netip.Addr, sends bool) {
		device, err := locate(addr)
		if err != nil {
			trouble = cmp.Or(trouble, fmt.Errorf("%v: %w", addr, err))
			return
		}
		c, reverse := host.Copy{Source: b.Source, Group: b.Group, From: port, To: device}, host.Copy{Source: b.Source, Group: b.Group, From: device, To: port}
		if sends {
			c = reverse
		}
		if !slices.Contains(copies, c) && !slices.Contains(copies, reverse) {
			copies = append(copies, c)
		}
	}
	for _, b := range branches {
		if b.IsRoot() {
			add(b, b.Source, true)
		}
	}
	for _, b := range branches {
		for _, receiver := range b.Receivers {
			add(b, receiver, false)
		}
	}
	return copies, trouble
}
