package policy

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/olsr"
)

const (
	// reroute is how long OLSR may be without a route before the world is told.
	reroute = time.Second

	medPerETX     = 10
	etxPerPrepend = 2
	maxPrepends   = 5
)

// Attributes show upstream how far a prefix is from this gateway.
type Attributes struct {
	HasMED   bool
	MED      uint32
	Prepends int
}

// Exporter turns what the mesh reaches into announcements. These are always
// prefixes or parts from the config: an HNA only decides whether, never what.
type Exporter struct {
	metric  string
	damping time.Duration
	blocks  []*block
}

// block is a configured prefix. One with no parts is its own only part.
type block struct {
	prefix netip.Prefix
	parts  []*part
	cost   steadyCost
}

type part struct {
	prefix netip.Prefix
	gate   gate
	latest olsr.Cost
	cost   steadyCost
}

// NewExporter returns an Exporter that has announced nothing.
func NewExporter(cfg *config.BGP) *Exporter {
	e := &Exporter{metric: cfg.Metric, damping: cfg.Damping}
	for _, a := range cfg.Announce {
		b := &block{prefix: a.Prefix}
		for _, p := range a.Parts {
			b.parts = append(b.parts, &part{prefix: p})
		}
		if len(b.parts) == 0 {
			b.parts = []*part{{prefix: a.Prefix}}
		}
		e.blocks = append(e.blocks, b)
	}
	return e
}

// Step returns all that should be announced now.
func (e *Exporter) Step(now time.Time, reachable []control.Network) map[netip.Prefix]Attributes {
	routes := map[netip.Prefix]Attributes{}
	for _, b := range e.blocks {
		var open []*part
		var sum uint64
		for _, p := range b.parts {
			cost, found := b.nearest(p.prefix, reachable)
			if found {
				p.latest = cost
			}
			if p.gate.step(now, found, reroute) {
				open, sum = append(open, p), sum+uint64(p.latest)
				p.cost.step(now, p.latest, e.damping)
			} else {
				p.cost = steadyCost{}
			}
		}
		if len(open) == len(b.parts) {
			b.cost.step(now, olsr.Cost(sum/uint64(len(open))), e.damping)
			routes[b.prefix] = e.attributes(b.cost.value)
			continue
		}
		b.cost = steadyCost{}
		for _, p := range open {
			routes[p.prefix] = e.attributes(p.cost.value)
		}
	}
	return routes
}

// nearest returns the least cost to an address in part. A network wider than
// the block, such as a default route, says nothing of it.
func (b *block) nearest(part netip.Prefix, reachable []control.Network) (least olsr.Cost, found bool) {
	for _, n := range reachable {
		if n.Prefix.Bits() >= b.prefix.Bits() && n.Prefix.Overlaps(part) && (!found || n.Cost < least) {
			least, found = n.Cost, true
		}
	}
	return least, found
}

func (e *Exporter) attributes(cost olsr.Cost) Attributes {
	switch e.metric {
	case "med":
		return Attributes{HasMED: true, MED: uint32(cost.ETX()*medPerETX + 0.5)}
	case "prepend":
		return Attributes{Prepends: min(int(cost.ETX()/etxPerPrepend), maxPrepends)}
	}
	return Attributes{}
}

// steadyCost follows a cost only once that has stayed well away for some time.
type steadyCost struct {
	value olsr.Cost
	known bool
	away  time.Time // since when; zero while the cost is near
}

func (s *steadyCost) step(now time.Time, cost olsr.Cost, damping time.Duration) {
	near := max(cost, s.value)-min(cost, s.value) < max(olsr.CostUnit*3/4, s.value/5)
	switch {
	case !s.known || !near && !s.away.IsZero() && now.Sub(s.away) >= damping:
		*s = steadyCost{value: cost, known: true}
	case near:
		s.away = time.Time{}
	case s.away.IsZero():
		s.away = now
	}
}
