package dyngw

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

// New makes dyn_gw.
func New(p *param.Set) plugin.Plugin {
	g := newGateway(p, "dyn_gw", readGroups(p))
	g.checkInterval = time.Duration(p.Int("checkinterval", 1000, 1, 86_400_000)) * time.Millisecond
	seconds := p.Int("pinginterval", p.Int("interval", 5, 0, 86400), 0, 86400)
	g.pingInterval = time.Duration(seconds) * time.Second
	g.pingCommand = p.String("pingcmd", "")
	return g
}

// NewPlain makes dyn_gw_plain, which has no parameters.
func NewPlain(p *param.Set) plugin.Plugin {
	g := newGateway(p, "dyn_gw_plain", []group{{networks: []netip.Prefix{internet(p.IPv6)}}})
	g.plain, g.checkInterval = true, time.Second
	return g
}

func newGateway(p *param.Set, name string, groups []group) *gateway {
	var system linux
	system.IPv6 = p.IPv6
	for _, g := range groups {
		system.Networks = append(system.Networks, g.networks...)
	}
	metric := p.Instance().Routes.DefaultMetric
	p.DependsOn(metric)
	return &gateway{name: name, groups: groups, system: system, olsrMetric: metric}
}

func internet(ipv6 bool) netip.Prefix {
	if ipv6 {
		return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
}

// readGroups gives each run of ping lines to the hna lines above it, or to the
// Internet if there are none.
func readGroups(p *param.Set) []group {
	groups := make([]group, 1)
	isGroupKey := func(key string) bool { return strings.EqualFold(key, "hna") || strings.EqualFold(key, "ping") }
	p.Match(isGroupKey, func(key, value string) error {
		last := &groups[len(groups)-1]
		if strings.EqualFold(key, "ping") {
			target, err := p.ParseAddr(value)
			last.targets = append(last.targets, target)
			return err
		}
		network, err := parseNetwork(p, value)
		if len(last.targets) > 0 {
			groups = append(groups, group{networks: []netip.Prefix{network}})
		} else {
			last.networks = append(last.networks, network)
		}
		return err
	})
	if len(groups[0].networks) == 0 {
		groups[0].networks = []netip.Prefix{internet(p.IPv6)}
	}
	return groups
}

// parseNetwork reads olsrd's "address netmask", and "address/length" too.
func parseNetwork(p *param.Set, text string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(strings.TrimSpace(text))
	if err == nil && network.Addr().Is6() == p.IPv6 {
		return network.Masked(), nil
	}
	fields := strings.Fields(text)
	if len(fields) < 2 {
		return network, errors.New(`want an address of the router's IpVersion and a netmask, such as "192.168.80.0 255.255.255.0"`)
	}
	addr, err := p.ParseAddr(fields[0])
	if err != nil {
		return network, err
	}
	mask, _ := p.ParseAddr(fields[1])
	ones, bits := net.IPMask(mask.AsSlice()).Size()
	if bits != addr.BitLen() {
		return network, errors.New("want a netmask of ones and then zeros, such as 255.255.255.0")
	}
	return addr.Prefix(ones)
}
