package controller

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/version"
)

// networkGraph is a NetJSON NetworkGraph.
type networkGraph struct {
	Type     string      `json:"type"`
	Protocol string      `json:"protocol"`
	Version  string      `json:"version"`
	Revision string      `json:"revision"`
	Metric   string      `json:"metric"`
	Nodes    []graphNode `json:"nodes"`
	Links    []graphLink `json:"links"`
}

type graphNode struct {
	ID         netip.Addr     `json:"id"`
	Properties nodeProperties `json:"properties"`
}

type nodeProperties struct {
	SDN      bool           `json:"sdn"`
	Gateway  bool           `json:"gateway"`
	Capacity uint64         `json:"capacity,omitempty"` // of the uplink, in bit/s
	Networks []netip.Prefix `json:"networks,omitempty"`
}

type graphLink struct {
	Source netip.Addr `json:"source"`
	Target netip.Addr `json:"target"`
	Cost   float64    `json:"cost"`
}

// meshPicture can be read outside the core's goroutine: a view's routers never change.
type meshPicture struct {
	routers routers
	// members has the uplink capacity of each SDN router, or zero.
	members map[netip.Addr]uint64
}

func (c *Core) picture() meshPicture {
	p := meshPicture{routers: c.view.routers, members: map[netip.Addr]uint64{}}
	for addr, a := range c.agents {
		if a.member {
			p.members[addr] = a.capacity
		}
	}
	return p
}

func (p meshPicture) netJSON() (networkGraph, error) {
	if len(p.routers) == 0 {
		return networkGraph{}, rest.Unavailable.Errorf("no router has supplied the topology yet")
	}
	g := networkGraph{
		Type: "NetworkGraph", Protocol: "olsr", Version: "1", Revision: version.String(), Metric: "etx", Links: []graphLink{},
	}
	for _, addr := range sortedAddrs(p.routers) {
		r := p.routers[addr]
		capacity, sdn := p.members[addr]
		node := nodeProperties{SDN: sdn, Capacity: cmp.Or(capacity, r.Capacity), Networks: r.Networks}
		node.Gateway = slices.ContainsFunc(r.Networks, isInternet)
		g.Nodes = append(g.Nodes, graphNode{addr, node})
		for _, l := range r.Links {
			if _, known := p.routers[l.To]; known {
				g.Links = append(g.Links, graphLink{addr, l.To, float64(l.Cost) / perfectCost})
			}
		}
	}
	return g, nil
}
