package agent

import (
	"net/netip"
	"slices"
)

// choicesFor returns the gateways that a flow from src may take. A public
// source gets only those that do not NAT it, and may take any of them in the
// middle of a connection: so a server's replies are spread like a client's flows.
func (d *datapath) choicesFor(src netip.Addr) (choices []netip.Addr, public bool) {
	choices = d.choices()
	routed := slices.DeleteFunc(slices.Clone(choices), func(gateway netip.Addr) bool { return !d.session.Routed(src, gateway) })
	if len(routed) == 0 {
		return choices, false
	}
	return routed, true
}
