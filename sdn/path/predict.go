package path

import "net/netip"

// Likeliest returns the route that a packet takes if every router on its way is
// little-endian, with both its ends, or nil if there is none.
func (g *Graph) Likeliest(from, to netip.Addr) []netip.Addr {
	at, knowFrom := g.index[from]
	dst, knowTo := g.index[to]
	if !knowFrom || !knowTo {
		return nil
	}
	f, route := g.predictions(), []netip.Addr{from}
	for at != dst {
		link := f.next(at, dst)[0]
		if link < 0 {
			return nil
		}
		at = f.ends[link]
		route = append(route, g.addrs[at])
	}
	return route
}

// predictions returns the graph's forwarding, whose trees are worth keeping between calls.
func (g *Graph) predictions() *forwarding {
	if g.forwarding == nil {
		g.forwarding = newForwarding(g)
	}
	return g.forwarding
}
