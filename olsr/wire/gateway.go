package wire

import "net/netip"

// Gateway is what an olsrd SmartGateway says about its uplink. It travels in
// the netmask field of the default route's HNA entry, after a zero first byte,
// so that routers without SmartGateway read a plain default route.
type Gateway struct {
	IPv4, IPv6 bool // the families that the uplink serves
	NAT        bool // IPv4 leaves through NAT
	// Uplink and Downlink are in kbit/s; both zero means that no speed is given.
	// The wire keeps about two significant digits.
	Uplink, Downlink uint32
	// Prefix is the gateway's external IPv6 prefix. Only IPv6 meshes carry it.
	Prefix netip.Prefix
}
