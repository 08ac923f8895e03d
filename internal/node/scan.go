package node

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/probe"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
)

// standInGrace is how long an interface keeps its links after its stand-in has
// failed, while the address is on its way back to the interface's own device.
const standInGrace = 5 * time.Second

var limitedBroadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// binding is a mesh interface that is ready for use.
type binding struct {
	endpoint
	olsr olsr.Interface
	info plugin.Device
	wire probe.Device
	// detached marks an interface between two devices, which has no socket until then.
	detached bool
	until    time.Time
}

// scanResult is how the interfaces stand in the kernel.
type scanResult struct {
	bindings []binding
	// routeVia has the device of every interface that exists, usable or not.
	routeVia map[string]int
	// names and indexes are of the devices whose changes matter.
	names   map[string]bool
	indexes map[int]bool
}

// baseName strips the alias from a name such as eth0:1.
func baseName(iface string) string {
	name, _, _ := strings.Cut(iface, ":")
	return name
}

func (s *interfaceSet) scan(cfg *config.Instance, now time.Time) (scanResult, error) {
	list := s.list(cfg)
	names := map[string]bool{}
	for _, iface := range list {
		names[baseName(iface.Name)] = true
	}
	for _, device := range s.standIns {
		names[device] = true
	}
	devices, err := kernel.Devices(cfg.IPv6, func(name string) bool { return names[name] })
	if err != nil {
		return scanResult{}, err
	}
	found := s.resolve(cfg, list, devices, now)
	found.names = names
	return found, nil
}

func (s *interfaceSet) resolve(cfg *config.Instance, list []config.Interface, devices map[string]*kernel.Device, now time.Time) scanResult {
	found := scanResult{routeVia: map[string]int{}, indexes: map[int]bool{}}
	for _, d := range devices {
		found.indexes[d.Index] = true
	}
	current := map[string]binding{}
	for _, iface := range list {
		own := devices[baseName(iface.Name)]
		if own == nil {
			continue
		}
		found.routeVia[iface.Name] = own.Index
		standIn := devices[s.standIns[iface.Name]]
		if standIn != nil && standIn.Running {
			found.routeVia[iface.Name] = standIn.Index
		}
		// A stand-in has a carrier of its own, which says nothing of the link.
		if !own.Running {
			continue
		}
		if b, ok := s.choose(cfg, iface, own, standIn, now); ok {
			found.bindings, current[iface.Name] = append(found.bindings, b), b
			if !b.detached {
				found.routeVia[iface.Name] = b.index
			}
		}
	}
	s.last = current
	return found
}

func (s *interfaceSet) choose(cfg *config.Instance, iface config.Interface, own, standIn *kernel.Device, now time.Time) (binding, bool) {
	last := s.last[iface.Name]
	for _, d := range []*kernel.Device{withoutStale(cfg.IPv6, iface, standIn, own), own} {
		if d == nil || !d.Running || !carriesOLSR(cfg.IPv6, iface, d) {
			continue
		}
		if addr, ok := chooseAddress(cfg.IPv6, iface, d, last.local); ok {
			b := newBinding(cfg, iface, d, addr, kernel.IsWireless(own.Name))
			b.wire = probe.Device{Index: own.Index, Addr: b.local, Port: cfg.Port}
			if len(own.MAC) == len(b.wire.MAC) {
				b.wire.MAC = probe.MAC(own.MAC)
			}
			return b, true
		}
	}
	if !last.detached && last.device != "" && (last.device != own.Name || standIn != nil) {
		last.detached, last.until = true, now.Add(standInGrace)
	}
	return last, last.detached && now.Before(last.until)
}

// withoutStale drops a stand-in's copies of addresses that the interface has
// exchanged for others, as it may have while no daemon ran.
func withoutStale(ipv6 bool, iface config.Interface, standIn, own *kernel.Device) *kernel.Device {
	if standIn == nil {
		return nil
	}
	if _, ok := chooseAddress(ipv6, iface, own, netip.Addr{}); !ok {
		return standIn
	}
	current := *standIn
	current.Addrs = slices.DeleteFunc(slices.Clone(standIn.Addrs), func(a kernel.Address) bool {
		return !slices.ContainsFunc(own.Addrs, func(o kernel.Address) bool { return o.Addr() == a.Addr() })
	})
	return &current
}

func carriesOLSR(ipv6 bool, iface config.Interface, d *kernel.Device) bool {
	reachesOthers := d.Flags&(net.FlagBroadcast|net.FlagPointToPoint) != 0
	return d.Flags&net.FlagLoopback == 0 && (ipv6 || reachesOthers || iface.IPv4Broadcast.IsValid())
}

// chooseAddress stays with the address in use for as long as it qualifies, so
// that a further address never disturbs the links.
func chooseAddress(ipv6 bool, iface config.Interface, d *kernel.Device, inUse netip.Addr) (kernel.Address, bool) {
	fit := slices.DeleteFunc(slices.Clone(d.Addrs), func(a kernel.Address) bool { return !qualifies(ipv6, iface, d, a) })
	if len(fit) == 0 {
		return kernel.Address{}, false
	}
	if !ipv6 && iface.IPv4Source.IsValid() {
		// As in olsrd, the source may be another device's address.
		chosen := fit[max(0, slices.IndexFunc(fit, func(a kernel.Address) bool { return a.Addr() == iface.IPv4Source }))]
		chosen.Prefix = netip.PrefixFrom(iface.IPv4Source, chosen.Bits())
		return chosen, true
	}
	if i := slices.IndexFunc(fit, func(a kernel.Address) bool { return a.Addr() == inUse }); i >= 0 {
		return fit[i], true
	}
	return fit[max(0, slices.IndexFunc(fit, func(a kernel.Address) bool { return !a.Fleeting }))], true
}

func qualifies(ipv6 bool, iface config.Interface, d *kernel.Device, a kernel.Address) bool {
	switch {
	case !ipv6:
		isStandIn := d.Name != baseName(iface.Name)
		return isStandIn || a.Label == iface.Name || a.Addr() == iface.IPv4Source
	case iface.IPv6Source.Bits() > 0:
		return iface.IPv6Source.Contains(a.Addr())
	default:
		return a.Global
	}
}

func newBinding(cfg *config.Instance, iface config.Interface, d *kernel.Device, addr kernel.Address, wireless bool) binding {
	dst := iface.IPv6Multicast
	if !cfg.IPv6 {
		dst = cmp.Or(iface.IPv4Broadcast, addr.Broadcast, limitedBroadcast)
	}
	return binding{
		endpoint: endpoint{
			Interface: iface.Name, device: d.Name, index: d.Index,
			local: addr.Addr(), dst: netip.AddrPortFrom(dst, cfg.Port), tos: cfg.TOS,
		},
		olsr: iface.OLSR(addr.Addr(), d.MTU, wireless),
		info: plugin.Device{
			Interface: iface.Name, Name: d.Name, Index: d.Index, MAC: d.MAC, Flags: d.Flags,
			Addr: addr.Prefix, Dst: dst, Wireless: wireless,
		},
	}
}
