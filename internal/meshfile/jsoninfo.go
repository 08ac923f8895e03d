package meshfile

import (
	"fmt"
	"net/netip"
)

type jsonInfo struct {
	Topology []edge
	HNA      []network
	// Old versions list the router's own networks here alone.
	Config struct{ HNA []network }
	// Data wraps the tables in the oldest versions.
	Data []jsonInfo
}

type edge struct {
	LastHopIP, DestinationIP         string
	LinkQuality, NeighborLinkQuality float64
	TCEdgeCost                       float64
}

type network struct {
	Gateway, Destination string
	Genmask              int
}

func (b *builder) jsonInfo(doc jsonInfo) error {
	networks := append(doc.HNA, doc.Config.HNA...)
	for _, part := range doc.Data {
		if part.Topology != nil {
			doc.Topology = part.Topology
		}
		networks = append(append(networks, part.HNA...), part.Config.HNA...)
	}
	if doc.Topology == nil {
		return fmt.Errorf("there is no topology: %w", errUnknownFormat)
	}
	for n, e := range doc.Topology {
		if err := b.link(e.LastHopIP, e.DestinationIP, e.etx(), 0); err != nil {
			return fmt.Errorf("topology[%d]: %w", n, err)
		}
	}
	for _, n := range networks {
		if i, known := b.routers[n.Gateway]; known && n.isInternet() {
			b.Routers[i].Gateway = true
		}
	}
	return nil
}

// etx undoes the scale. Old versions print the raw cost, in which a clean link
// is 1024, or 65535 under etx_fpm; new ones print ETX. Nothing says which, but
// the link's qualities do.
func (e edge) etx() float64 {
	delivery := e.LinkQuality * e.NeighborLinkQuality
	if delivery <= 0 {
		delivery = 1 // hop count, or a broken link
	}
	switch scale := e.TCEdgeCost * delivery; {
	case e.TCEdgeCost >= brokenETX*1024:
		return brokenETX
	case scale > 30000 && scale < 100000:
		return e.TCEdgeCost / 65535
	case scale > 50:
		return e.TCEdgeCost / 1024
	}
	return e.TCEdgeCost
}

// isInternet knows the default route, and what olsrd's IPv6 gateways announce in its place.
func (n network) isInternet() bool {
	addr, err := netip.ParseAddr(n.Destination)
	return err == nil && (n.Genmask == 0 || netip.PrefixFrom(addr, n.Genmask) == netip.MustParsePrefix("2000::/3"))
}
