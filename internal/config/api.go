package config

import (
	"fmt"
	"net/netip"
)

// Where the controller's REST API is unless another place is set.
const (
	DefaultAPISocket = "/run/olsdn/controller.sock"
	DefaultAPIListen = "127.0.0.1:6981"
)

// API says where the controller's REST API listens. An empty text turns each off.
type API struct {
	// Socket is for admins on this host.
	Socket string `yaml:"socket"`
	// Listen lets anyone on this host read.
	Listen LoopbackAddress `yaml:"listen"`
	// ListenTLS is for holders of certificates.
	ListenTLS ListenAddress `yaml:"listen_tls"`
}

// ListenAddress is an address and a port, or unset. Convert it to a netip.AddrPort.
type ListenAddress netip.AddrPort

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *ListenAddress) UnmarshalText(text []byte) error {
	addrPort, _ := netip.ParseAddrPort(string(text))
	if len(text) > 0 && addrPort.Port() == 0 {
		return fmt.Errorf("%q is not an address and port such as %s", text, DefaultAPIListen)
	}
	*a = ListenAddress(addrPort)
	return nil
}

// MarshalText writes what UnmarshalText reads.
func (a ListenAddress) MarshalText() ([]byte, error) { return netip.AddrPort(a).MarshalText() }

// LoopbackAddress is a ListenAddress that other hosts cannot reach.
type LoopbackAddress ListenAddress

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *LoopbackAddress) UnmarshalText(text []byte) error {
	if err := (*ListenAddress)(a).UnmarshalText(text); err != nil {
		return err
	}
	if addr := netip.AddrPort(*a).Addr(); addr.IsValid() && !addr.IsLoopback() {
		return fmt.Errorf("%v is not a loopback address; other hosts must use listen_tls, with certificates", addr)
	}
	return nil
}

// MarshalText writes what UnmarshalText reads.
func (a LoopbackAddress) MarshalText() ([]byte, error) { return netip.AddrPort(a).MarshalText() }
