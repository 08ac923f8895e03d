package api

import (
	"net/netip"

	"github.com/olsdn/olsdn/internal/limit"
)

// Bounds on what is kept of Public messages.
const (
	maxPublicPrefixes = 512 // of one gateway
	maxPublicGateways = 256
)

var publicFull = limit.New("public_prefixes")

// Public says which sources leave by a gateway without NAT. A flow from one of
// them may take any such gateway, at any point of its life. It replaces the last
// word on that gateway, and a Welcome clears them all.
type Public struct {
	Gateway  netip.Addr     `json:"gateway"`
	Prefixes []netip.Prefix `json:"prefixes,omitempty"`
}

// PublicTable holds the prefixes of each gateway that has some.
type PublicTable map[netip.Addr][]netip.Prefix

// Set applies a message, as far as the bounds allow.
func (t *PublicTable) Set(p Public) {
	delete(*t, p.Gateway)
	if len(p.Prefixes) == 0 || publicFull.If(len(*t) >= maxPublicGateways) {
		return
	}
	if *t == nil {
		*t = PublicTable{}
	}
	publicFull.If(len(p.Prefixes) > maxPublicPrefixes)
	(*t)[p.Gateway] = p.Prefixes[:min(len(p.Prefixes), maxPublicPrefixes)]
}

// Routed reports whether src leaves by the gateway without NAT.
func (t PublicTable) Routed(src, gateway netip.Addr) bool {
	for _, prefix := range t[gateway] {
		if prefix.Contains(src) {
			return true
		}
	}
	return false
}
