package policy

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/config"
)

// Offer is a route that a neighbour has sent.
type Offer struct {
	Prefix   netip.Prefix
	Neighbor netip.Addr
	NextHop  netip.Addr
	ASPath   []uint32
	// Length is that of ASPath, in which a set counts as one (RFC 4271 section 9.1.2.2).
	Length int
	// Stale marks a route that is kept through a graceful restart.
	Stale bool
}

// Importer chooses among the neighbours' routes.
type Importer struct {
	as    uint32
	gates map[netip.Prefix]*gate
}

// NewImporter returns an Importer for the accepted prefixes.
func NewImporter(cfg *config.BGP) *Importer {
	i := &Importer{as: cfg.AS, gates: map[netip.Prefix]*gate{}}
	for _, p := range cfg.Accept {
		i.gates[p] = &gate{}
	}
	return i
}

// Choose returns the best offer for each accepted prefix: a live one, then the
// shortest AS path, then the first.
func (i *Importer) Choose(offers []Offer) map[netip.Prefix]Offer {
	best := map[netip.Prefix]Offer{}
	for _, o := range offers {
		if i.gates[o.Prefix] == nil || slices.Contains(o.ASPath, i.as) {
			continue
		}
		old, contested := best[o.Prefix]
		if !contested || old.Stale && !o.Stale || old.Stale == o.Stale && o.Length < old.Length {
			best[o.Prefix] = o
		}
	}
	return best
}

// Step returns, sorted, the HNAs to announce, given the prefixes that the kernel routes upstream.
func (i *Importer) Step(now time.Time, routed map[netip.Prefix]bool) (networks []netip.Prefix) {
	for prefix, g := range i.gates {
		if g.step(now, routed[prefix], 0) {
			networks = append(networks, prefix)
		}
	}
	slices.SortFunc(networks, netip.Prefix.Compare)
	return networks
}
