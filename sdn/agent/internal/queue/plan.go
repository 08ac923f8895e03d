package queue

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/sdn/agent/internal/host"
)

const (
	// A queue forms only where the link is narrowest, so ours send a little less
	// than the link could, in per cent. Downloads have already crossed their
	// link, and slow down only as their senders notice.
	sendPercent    = 95
	receivePercent = 90

	maxOutlets = 64
)

// devices is the kernel's devices and their addresses at one moment.
type devices struct {
	links host.Links
	addrs map[int][]netip.Addr
}

func readDevices() (devices, error) {
	links, err := host.ListLinks()
	if err != nil {
		return devices{}, err
	}
	addrs, err := host.ListAddrs()
	return devices{links, addrs}, err
}

// role is what a device is to the filter.
type role int

const (
	mesh role = iota
	uplink
	tunnel // packets leave by it to be wrapped in VXLAN
	outlet // downloads may leave by it
)

// hook is a device whose outgoing packets the filter sees.
type hook struct {
	role  role
	name  string
	index int
	addrs []netip.Addr
	// queue names the shaper that the filter hands packets to, if any, and into is that one's device.
	queue string
	into  int
}

// layout is all that the kernel should hold.
type layout struct {
	filter  filter
	shapers map[string]shaper
}

// plan returns what to build, and what the admin should know of it.
func (c Config) plan(d devices, o Orders) (layout, error) {
	l := layout{filter: filter{subnet: c.ControlSubnet, olsrPort: c.OLSRPort, orders: o}, shapers: map[string]shaper{}}
	var meshNames []string
	for _, name := range c.Mesh() {
		name, _, _ = strings.Cut(name, ":") // an alias is not a device
		meshNames = append(meshNames, name)
	}
	var remarks []error
	for _, link := range d.links {
		a := link.Attrs()
		h := hook{name: a.Name, index: a.Index}
		switch {
		case slices.Contains(meshNames, a.Name):
			h.role, h.addrs = mesh, d.addrs[a.Index]
			rate := cmp.Or(c.Links[a.Name].Send, o.LinkRate)
			if l.send(h, rate, sentByUserspace(d.links, a.Name)); rate == 0 {
				remarks = append(remarks, fmt.Errorf("%s has no rate in sdn.queues, so its packets are marked but not queued", a.Name))
			}
		case a.Name == c.Uplink:
			h.role, l.filter.uplink = uplink, a.Index
			l.send(h, c.Links[a.Name].Send, false)
			if c.Links[a.Name].Receive == 0 {
				remarks = append(remarks, fmt.Errorf("%s has no rate in gateway.capacity or sdn.queues, so downloads are not queued", a.Name))
			}
		case a.Name == host.TunnelOut:
			h.role = tunnel
			l.filter.hooks = append(l.filter.hooks, h)
		}
	}
	if rate := c.Links[c.Uplink].Receive; rate > 0 && l.filter.uplink != 0 {
		l.receive(d.links, rate)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Links)) {
		if name != c.Uplink && d.links.Has(name) && !slices.Contains(meshNames, name) {
			remarks = append(remarks, fmt.Errorf("sdn.queues names %s, which is neither a running mesh interface nor the uplink", name))
		}
	}
	return l, errors.Join(remarks...)
}

func sentByUserspace(links host.Links, device string) bool {
	return slices.ContainsFunc(links, func(l netlink.Link) bool {
		return l.Attrs().Name == host.StandInName(device) && l.Type() == "tuntap"
	})
}

// send adds a device, with a queue if its rate is known.
func (l *layout) send(h hook, rate uint64, userspace bool) {
	if rate > 0 {
		name := queuePrefix + strconv.Itoa(h.index)
		s := l.shaper(sendMajor, rate/100*sendPercent)
		if s.serves = h.name; userspace {
			s.copies = h.index
		} else {
			h.queue = name
		}
		l.shapers[name] = s
	}
	l.filter.hooks = append(l.filter.hooks, h)
}

// receive adds one queue for all that is forwarded from the uplink. It is fed
// where packets leave, since only after NAT do they show whose they are.
func (l *layout) receive(links host.Links, rate uint64) {
	const name = queuePrefix + "down"
	s := l.shaper(receiveMajor, rate/100*receivePercent)
	s.serves = "downloads"
	l.shapers[name] = s
	taken := len(l.filter.hooks)
	for _, link := range links {
		a := link.Attrs()
		hooked := slices.ContainsFunc(l.filter.hooks[:taken], func(h hook) bool { return h.index == a.Index })
		routed := a.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp && a.MasterIndex == 0 && link.Type() != "ifb"
		if routed && !hooked && a.Name != host.TunnelIn && len(l.filter.hooks) < taken+maxOutlets {
			l.filter.hooks = append(l.filter.hooks, hook{role: outlet, name: a.Name, index: a.Index, queue: name})
		}
	}
}

func (l *layout) shaper(major uint32, rate uint64) shaper {
	return shaper{major: major, rate: rate, policy: l.filter.orders.Policy, shares: l.filter.orders.Shares}
}
