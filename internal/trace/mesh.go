package trace

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

// mesh is the topology, from which the routers that cannot be asked are predicted.
type mesh struct {
	routers map[netip.Addr]api.Router
	graph   *path.Graph
}

func newMesh(routers []api.Router) mesh {
	m := mesh{routers: map[netip.Addr]api.Router{}}
	for _, r := range routers {
		m.routers[r.Addr] = r
	}
	var links []path.Link
	for _, r := range routers {
		for _, l := range r.Links {
			far, known := m.routers[l.To]
			if !known {
				continue
			}
			links = append(links, path.Link{From: r.Addr, To: l.To, Cost: l.Cost})
			if !slices.ContainsFunc(far.Links, func(back api.Link) bool { return back.To == r.Addr }) {
				links = append(links, path.Link{From: l.To, To: r.Addr, Cost: l.Cost})
			}
		}
	}
	m.graph = path.NewGraph(links)
	return m
}

// owner returns the router that has an address on a mesh interface.
func (m mesh) owner(addr netip.Addr) netip.Addr {
	if _, ok := m.routers[addr]; ok {
		return addr
	}
	for _, r := range m.routers {
		if slices.Contains(r.Aliases, addr) {
			return r.Addr
		}
	}
	return netip.Addr{}
}

// homes returns the longest announced prefix that holds addr, and who announces it.
func (m mesh) homes(addr netip.Addr) (longest netip.Prefix, homes []netip.Addr) {
	if owner := m.owner(addr); owner.IsValid() {
		return netip.PrefixFrom(addr, addr.BitLen()), []netip.Addr{owner}
	}
	for _, r := range m.routers {
		for _, network := range r.Networks {
			switch {
			case !network.Contains(addr) || network.Bits() < longest.Bits():
			case network.Bits() > longest.Bits():
				longest, homes = network, []netip.Addr{r.Addr}
			default:
				homes = append(homes, r.Addr)
			}
		}
	}
	slices.SortFunc(homes, netip.Addr.Compare)
	return longest, homes
}

func (m mesh) cost(from, to netip.Addr) (uint64, bool) {
	if from == to {
		return 0, true
	}
	return m.graph.Cost(from, to)
}

// nearest returns nothing if none can be reached.
func (m mesh) nearest(from netip.Addr, routers []netip.Addr) (best netip.Addr, least uint64) {
	for _, r := range routers {
		if cost, ok := m.cost(from, r); ok && (!best.IsValid() || cost < least) {
			best, least = r, cost
		}
	}
	return best, least
}

// predict returns what OLSR does at a router, and the other neighbours that are as good.
func (m mesh) predict(at, dst netip.Addr) (d api.Decision, ties []netip.Addr) {
	prefix, homes := m.homes(dst)
	home, cost := m.nearest(at, homes)
	d = api.Decision{Route: prefix, Originator: home, Cost: uint32(cost)}
	route := m.graph.Likeliest(at, home)
	switch {
	case home == at && m.owner(dst) == at:
		return api.Decision{Action: api.Deliver}, nil
	case home == at:
		d.Action = api.Exit
		return d, nil
	case len(route) < 2:
		return api.Decision{Action: api.Drop, Trouble: "it has no route"}, nil
	}
	d.Action, d.Next = api.Forward, route[1]
	for _, l := range m.routers[at].Links {
		if other, rest := m.nearest(l.To, homes); other.IsValid() && l.To != d.Next && uint64(l.Cost)+rest == cost {
			ties = append(ties, l.To)
		}
	}
	return d, ties
}
