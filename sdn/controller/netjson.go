package controller

import (
	"cmp"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
)

// meshPicture can be read outside the core's goroutine: a view's routers never change.
type meshPicture struct {
	routers routers
	members map[netip.Addr]memberPicture
	// controllers lists the routers that have one beside them.
	controllers []netip.Addr
	// loads has the rate of each link's meter that is not idle.
	loads map[place]uint64
	place func(netip.Addr) overview.Place
}

type memberPicture struct {
	name     string
	capacity uint64
}

func (s *server) describeMesh(r *http.Request) (overview.Topology, error) {
	others := s.neighbours.contacts.proven()
	picture, err := call(r.Context(), s, func(time.Time) (meshPicture, error) { return s.core.picture(others...), nil })
	if err != nil {
		return overview.Topology{}, err
	}
	return picture.netJSON()
}

// proven returns the addresses at which other controllers have shown their certificates.
func (cs *contacts) proven() (addrs []netip.Addr) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for at, c := range cs.known {
		if c.proven {
			addrs = append(addrs, at.Addr())
		}
	}
	return addrs
}

// picture takes the addresses of the other controllers.
func (c *Core) picture(others ...netip.Addr) meshPicture {
	p := meshPicture{routers: c.view.routers, members: map[netip.Addr]memberPicture{}, loads: map[place]uint64{}, place: c.cfg.Place}
	for _, addr := range others {
		p.controllers = append(p.controllers, c.view.home(addr))
	}
	p.controllers = slices.AppendSeq(p.controllers, maps.Keys(c.feeds))
	for addr, a := range c.agents {
		if a.member {
			p.members[addr] = memberPicture{a.name, a.capacity}
		}
		if a.session != nil && a.session.feed != nil {
			p.controllers = append(p.controllers, addr)
		}
	}
	for addr, r := range p.routers {
		for _, l := range r.Links {
			for _, at := range []place{p.counter(addr, l.To), p.counter(l.To, addr)} {
				if rate := c.meters.Rate(at.router, at.meter); rate > 0 {
					p.loads[at] = rate
				}
			}
		}
	}
	return p
}

// counter returns where one direction of a link is counted. That is nowhere between two legacy routers.
func (p meshPicture) counter(from, to netip.Addr) place {
	for _, at := range linkStretch(from, to) {
		if _, counts := p.members[at.router]; counts {
			return at
		}
	}
	return place{}
}

func (p meshPicture) load(from, to netip.Addr) *uint64 {
	if at := p.counter(from, to); at.router.IsValid() {
		return new(p.loads[at])
	}
	return nil
}

func (p meshPicture) netJSON() (overview.Topology, error) {
	g := overview.NewTopology()
	if len(p.routers) == 0 {
		return g, rest.Unavailable.Errorf("no router has supplied the topology yet")
	}
	for _, addr := range sortedAddrs(p.routers) {
		g.Nodes = append(g.Nodes, p.node(p.routers[addr]))
		for _, l := range p.routers[addr].Links {
			if _, known := p.routers[l.To]; known {
				g.Links = append(g.Links, overview.Link{
					Source: addr.String(), Target: l.To.String(), Cost: float64(l.Cost) / perfectCost,
					Properties: overview.LinkProperties{Load: p.load(addr, l.To), ReverseLoad: p.load(l.To, addr)},
				})
			}
		}
	}
	return g, nil
}

func (p meshPicture) node(r api.Router) overview.Node {
	member, sdn := p.members[r.Addr]
	var announced overview.Place
	if p.place != nil {
		announced = p.place(r.Addr)
	}
	return overview.Node{ID: r.Addr.String(), Label: cmp.Or(announced.Name, member.name), Properties: overview.NodeProperties{
		SDN: sdn, Gateway: slices.ContainsFunc(r.Networks, isInternet), Controller: slices.Contains(p.controllers, r.Addr),
		Capacity: cmp.Or(member.capacity, r.Capacity), Networks: r.Networks, Location: announced.Location,
	}}
}
