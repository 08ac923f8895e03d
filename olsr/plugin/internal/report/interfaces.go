package report

import (
	"net"
	"net/netip"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
)

// Interface is a configured interface. Live and Device are set if it is Up.
type Interface struct {
	config.Interface
	Up     bool
	Live   olsr.Interface
	Device plugin.Device
}

// AllInterfaces returns the interfaces of the file, then those added since.
func (v *View) AllInterfaces() []Interface {
	all := make([]Interface, 0, len(v.Settings.Interfaces))
	index := make(map[string]int, cap(all))
	for i, configured := range v.Settings.Interfaces {
		index[configured.Name] = i
		all = append(all, Interface{Interface: configured})
	}
	for _, live := range v.Interfaces {
		i, known := index[live.Name]
		if !known {
			i, index[live.Name] = len(all), len(all)
			all = append(all, Interface{Interface: v.Settings.NewInterface(live.Name)})
		}
		all[i].Up, all[i].Live = true, live
	}
	for _, device := range v.devices {
		if i, known := index[device.Interface]; known {
			all[i].Device = device
		}
	}
	return all
}

// Payload is what olsrd calls the MTU: the room after what it sets aside for headers.
func (i Interface) Payload() int {
	const ipv4Headers, ipv6Headers = 28, 62
	if i.Live.Addr.Is6() {
		return i.Live.MTU - ipv6Headers
	}
	return i.Live.MTU - ipv4Headers
}

// Netmask writes the mask of an IPv4 prefix.
func Netmask(prefix netip.Prefix) string {
	return net.IP(net.CIDRMask(max(prefix.Bits(), 0), 32)).String()
}
