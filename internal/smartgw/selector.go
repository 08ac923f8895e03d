package smartgw

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// Selector chooses a gateway as olsrd's default handler does. It has no clock
// and does no I/O.
type Selector struct {
	settings Settings
	current  netip.Addr
	// last is the most recent choice. It is taken back without a wait, since
	// its NAT may still hold this router's connections.
	last netip.Addr
	// holdUntil protects an adopted gateway while the tables are still filling.
	holdUntil time.Time

	nextLook time.Time
	routers  int // the size of the mesh at the last look
	steady   int // looks in a row that found about that size
}

// NewSelector returns a Selector. If an earlier process left a tunnel, adopted
// is its far end, and is kept for as long as a first choice would take.
func NewSelector(now time.Time, settings Settings, adopted netip.Addr) *Selector {
	s := &Selector{settings: settings, nextLook: now.Add(settings.Period), routers: 1}
	if adopted.IsValid() {
		s.current, s.last = adopted, adopted
		s.holdUntil = now.Add(time.Duration(settings.StableCount) * settings.Period)
	}
	return s
}

// Wake returns when Step must be called again at the latest.
func (s *Selector) Wake() time.Time { return s.nextLook }

// Step returns the gateway to use, or the zero address for none.
func (s *Selector) Step(now time.Time, mesh *olsr.Snapshot) netip.Addr {
	settled := s.look(now, len(mesh.Topology))
	offers := s.offers(mesh)
	current, alive := offers.find(s.current)
	_, lastIsBack := offers.find(s.last)
	best := offers.cheapest()

	switch {
	case hasUplink(mesh, s.settings.IPv6):
		s.current = netip.Addr{}
	case alive:
		s.holdUntil = time.Time{}
		if best.cost < percent(current.cost, s.settings.Threshold) {
			s.current = best.addr
		}
	case s.current.IsValid() && now.Before(s.holdUntil):
	case s.current.IsValid():
		// With no other gateway in reach we may be cut off. Let the mesh settle
		// again, or the first gateway to be heard would be kept for good.
		s.current, s.steady = best.addr, 0
	case lastIsBack:
		s.current = s.last
	case settled || s.settings.Threshold > 0:
		// A threshold can correct a hasty choice, so olsrd does not wait then.
		s.current = best.addr
	}
	if s.current.IsValid() {
		s.last = s.current
	}
	return s.current
}

// look measures the mesh if a period has passed, and then reports whether its
// size has stayed within a tenth from look to look for StableCount looks.
func (s *Selector) look(now time.Time, routers int) bool {
	if now.Before(s.nextLook) {
		return false
	}
	s.nextLook = now.Add(s.settings.Period)
	if 10*routers >= 9*s.routers && 10*routers <= 11*s.routers {
		s.steady = min(s.steady+1, s.settings.StableCount)
	} else {
		s.steady = 0
	}
	s.routers = routers
	return s.steady == s.settings.StableCount
}

// percent returns p per cent of cost, rounded, without overflow.
func percent(cost int64, p int) int64 {
	return cost/100*int64(p) + (cost%100*int64(p)+50)/100
}

// offer is a gateway that can be reached and used.
type offer struct {
	addr netip.Addr
	cost int64
}

type offers []offer

func (s *Selector) offers(mesh *olsr.Snapshot) offers {
	var all offers
	for _, gw := range mesh.Gateways {
		i, known := slices.BinarySearchFunc(mesh.Topology, gw.Originator,
			func(n olsr.Node, addr netip.Addr) int { return n.Addr.Compare(addr) })
		if !known || !mesh.Topology[i].Reachable || !s.settings.Selectable(gw.Gateway) {
			continue
		}
		if cost := s.settings.Cost(mesh.Topology[i].PathCost, gw.Gateway); cost != Infinite {
			all = append(all, offer{gw.Originator, cost})
		}
	}
	return all
}

func (all offers) find(addr netip.Addr) (offer, bool) {
	for _, o := range all {
		if o.addr == addr {
			return o, true
		}
	}
	return offer{}, false
}

// cheapest returns the first offer of the lowest cost, or one with no address.
func (all offers) cheapest() offer {
	best := offer{cost: Infinite}
	for _, o := range all {
		if o.cost < best.cost {
			best = o
		}
	}
	return best
}

// internet returns the network that SmartGateways announce and tunnels carry.
func internet(ipv6 bool) netip.Prefix {
	if ipv6 {
		return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20}), 3)
	}
	return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
}

// hasUplink reports whether this router is a gateway itself.
func hasUplink(mesh *olsr.Snapshot, ipv6 bool) bool {
	return slices.ContainsFunc(mesh.Networks, func(n olsr.Network) bool {
		return n.Originator == mesh.MainAddr && n.Prefix == internet(ipv6)
	})
}
