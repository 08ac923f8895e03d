package config

import (
	"cmp"
	"net/netip"
)

// Where each program serves its metrics unless another place is set.
const (
	DefaultRouterMetrics     = "127.0.0.1:6984"
	DefaultControllerMetrics = "127.0.0.1:6985"
)

// Metrics turns on a port for Prometheus.
type Metrics struct {
	Listen ListenAddress `yaml:"listen"`
	// Allow, unless empty, lists the only other hosts that are answered.
	Allow []Network `yaml:"allow"`
}

// Address returns Listen, or else one of the defaults above.
func (m *Metrics) Address(usual string) netip.AddrPort {
	return cmp.Or(netip.AddrPort(m.Listen), netip.MustParseAddrPort(usual))
}

// Allowed returns Allow as plain prefixes.
func (m *Metrics) Allowed() (networks []netip.Prefix) {
	for _, n := range m.Allow {
		networks = append(networks, netip.Prefix(n))
	}
	return networks
}
