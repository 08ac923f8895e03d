package netjson

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
	"github.com/olsdn/olsdn/olsr/wire"
)

func graph(j *report.JSON, v *report.View) {
	head(j, v, "NetworkGraph")
	aliases := aliasesByRouter(v)
	report.Objects(j, "nodes", routers(v, aliases), func(addr netip.Addr) {
		j.String("id", addr.String())
		if len(aliases[addr]) > 0 {
			j.Array("local_addresses", func() {
				for _, alias := range aliases[addr] {
					j.String("", alias.String())
				}
			})
		}
	})
	j.Array("links", func() { links(j, v) })
}

func aliasesByRouter(v *report.View) map[netip.Addr][]netip.Addr {
	aliases := make(map[netip.Addr][]netip.Addr)
	for _, iface := range slices.Backward(v.Interfaces) {
		if iface.Addr != v.MainAddr {
			aliases[v.MainAddr] = append(aliases[v.MainAddr], iface.Addr)
		}
	}
	for _, alias := range v.Aliases {
		aliases[alias.Main] = append(aliases[alias.Main], alias.Addr)
	}
	return aliases
}

// routers returns every address in the tables that is not known to be an alias.
func routers(v *report.View, aliases map[netip.Addr][]netip.Addr) []netip.Addr {
	var all []netip.Addr
	seen := map[netip.Addr]bool{{}: true}
	add := func(addr netip.Addr) {
		if !seen[addr] {
			seen[addr], all = true, append(all, addr)
		}
	}
	add(v.MainAddr)
	for main := range aliases {
		add(main)
	}
	for _, list := range aliases {
		for _, alias := range list {
			seen[alias] = true
		}
	}
	for _, node := range v.Topology {
		add(node.Addr)
		for _, edge := range node.Edges {
			add(edge.To)
		}
	}
	for _, link := range v.Links {
		add(link.Remote)
		add(link.Neighbor)
	}
	slices.SortFunc(all, report.TreeOrder)
	return all
}

// links lists this router's links by interface address, as olsrd does, and
// everyone else's by main address.
func links(j *report.JSON, v *report.View) {
	add := func(from, to netip.Addr, c olsr.Cost) {
		j.Object("", func() {
			j.String("source", from.String())
			j.String("target", to.String())
			cost(j, report.LinkCost(c))
		})
	}
	for _, link := range v.Links {
		if link.Status == wire.LinkSymmetric {
			add(link.Local, link.Remote, link.Cost)
		}
		if link.Status == wire.LinkSymmetric || link.Status == wire.LinkAsymmetric {
			add(link.Remote, link.Local, link.Cost)
		}
	}
	for node, edge := range v.Edges() {
		if node.Addr != v.MainAddr {
			add(node.Addr, edge.To, edge.Cost)
		}
	}
}
