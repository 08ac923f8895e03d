package config

import (
	"fmt"
	"net/netip"
	"strings"
)

// openFlowPort is the port that IANA gave OpenFlow.
const openFlowPort = 6653

// OpenFlowTarget is a controller's address, written as Open vSwitch writes it.
type OpenFlowTarget struct {
	Addr netip.AddrPort
	TLS  bool
}

// UnmarshalText reads tcp: or ssl:, an address, and perhaps a port.
func (t *OpenFlowTarget) UnmarshalText(text []byte) error {
	scheme, rest, _ := strings.Cut(strings.ToLower(string(text)), ":")
	addr, err := netip.ParseAddrPort(rest)
	if err != nil {
		addr, err = netip.ParseAddrPort(fmt.Sprint(rest, ":", openFlowPort))
	}
	ip := addr.Addr()
	if err != nil || scheme != "tcp" && scheme != "ssl" || addr.Port() == 0 || !ip.Is4() || ip.IsUnspecified() || ip.IsMulticast() {
		return fmt.Errorf("%q is not an IPv4 target such as tcp:10.0.0.9 or ssl:10.0.0.9:%d", text, openFlowPort)
	}
	*t = OpenFlowTarget{Addr: addr, TLS: scheme == "ssl"}
	return nil
}

// MarshalText writes what UnmarshalText reads.
func (t OpenFlowTarget) MarshalText() ([]byte, error) {
	switch {
	case !t.Addr.IsValid():
		return nil, nil
	case t.TLS:
		return t.Addr.AppendText([]byte("ssl:"))
	}
	return t.Addr.AppendText([]byte("tcp:"))
}

func (l *loader) checkExternal(cfg *Config) error {
	s := cfg.SDN
	switch {
	case s == nil || !s.ExternalController.Addr.IsValid():
		return nil
	case cfg.OLSR == nil || s.ControlSubnet.Addr().Is6():
		return l.blame(&s.ExternalController).errorf("only an IPv4 mesh can have an external controller")
	case !s.ControlSubnet.IsValid():
		return l.blame(&s.ExternalController).errorf("set sdn.control_subnet too: it keeps the routers' own traffic out of the controller's reach")
	case netip.AddrPort(s.LocalController).IsValid():
		return l.blame(&s.LocalController).errorf("a router with sdn.external_controller does not talk to olsdn's controller; let another router announce it")
	}
	return nil
}
