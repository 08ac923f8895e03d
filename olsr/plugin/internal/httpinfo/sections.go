package httpinfo

import (
	"cmp"
	"fmt"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
	"github.com/olsdn/olsdn/olsr/wire"
)

type addRow = func(cells ...any)

func yesNo(b bool) string { return report.Either(b, "yes", "no") }

func (p printer) percent(of255 uint8) string { return fmt.Sprintf("%.0f%%", 100*p.Quality(of255)) }

func (p printer) summary() {
	reachable := 0
	for _, node := range p.Topology {
		if node.Reachable && node.Addr != p.MainAddr {
			reachable++
		}
	}
	p.table("Summary", "", []string{"Item", "Value"}, func(add addRow) {
		add("Neighbours", len(p.Neighbors))
		add("Routers in reach", reachable)
		add("Routes", len(p.Routes))
		add("Metric", report.Either(p.Settings.LinkQuality.Level == 0, "hop count", cmp.Or(p.Settings.LinkQuality.Algorithm, "etx_ff")))
		add("Running for", p.Now.Sub(report.Started).Round(time.Second))
		add("Version", "olsdn "+report.Build().Release)
	})
}

func linkState(l olsr.Link) string {
	switch {
	case l.Dead:
		return "not answering"
	case l.Status == wire.LinkSymmetric:
		return "up"
	case l.Status == wire.LinkAsymmetric:
		return "one-way"
	}
	return "lost"
}

func (p printer) links() {
	p.table("Links", "No neighbour is heard.", []string{"Neighbour", "State", "ETX", "LQ", "NLQ", "Interface"}, func(add addRow) {
		for _, l := range p.Links {
			add(l.Remote, linkState(l), report.LinkCost(l.Cost), p.percent(l.LQ), p.percent(l.NLQ), l.Interface)
		}
	})
}

func (p printer) interfaces() {
	p.table("Interfaces", "No interface is configured.", []string{"Name", "State", "Address", "MTU", "Mode"}, func(add addRow) {
		for _, i := range p.AllInterfaces() {
			if i.Up {
				add(i.Name, "up", i.Live.Addr, i.Live.MTU, i.Mode)
			} else {
				add(i.Name, "down", "", "", i.Mode)
			}
		}
	})
}

func (p printer) neighbors() {
	columns := []string{"Router", "Two-way", "Our relay", "We relay", "Willingness", "Its neighbours"}
	p.table("Neighbours", "None.", columns, func(add addRow) {
		for _, n := range p.Neighbors {
			add(n.Addr, yesNo(n.Symmetric), yesNo(n.MPR), yesNo(n.MPRSelector), n.Willingness, len(n.TwoHop))
		}
	})
}

func (p printer) topology() {
	p.table("Topology", "No two-way link is known.", []string{"From", "To", "ETX", "LQ", "NLQ"}, func(add addRow) {
		for node, edge := range p.TwoWayEdges() {
			add(node.Addr, edge.To, report.LinkCost(edge.Cost), p.percent(edge.LQ), p.percent(edge.NLQ))
		}
	})
}

func (p printer) aliases() {
	p.table("Further addresses", "No other router has a second address.", []string{"Router", "Address"}, func(add addRow) {
		for _, alias := range p.Aliases {
			add(alias.Main, alias.Addr)
		}
	})
}

func (p printer) routes() {
	p.table("Routes", "There are no routes yet.", []string{"Destination", "Next hop", "Hops", "ETX", "Interface"}, func(add addRow) {
		for _, r := range p.Routes {
			add(r.Dst, r.NextHop, r.Hops, report.RouteCost(r.Cost), r.Interface)
		}
	})
}

func (p printer) networks() {
	p.table("Announced networks", "None.", []string{"Network", "Router"}, func(add addRow) {
		for n := range p.AllNetworks() {
			add(n.Prefix, p.Addr(n.Originator))
		}
	})
}

func (p printer) gateways() {
	p.table("Internet gateways", "No router announces a default route.", []string{"Router", "Network", "ETX"}, func(add addRow) {
		for n := range p.AllNetworks() {
			if n.Prefix.Bits() == 0 || n.Prefix.String() == "2000::/3" {
				add(p.Addr(n.Originator), n.Prefix, report.PathCost(p.Node(n.Originator)))
			}
		}
	})
	none := report.Either(p.Settings.SmartGateway.Enabled, "None is announced.", "SmartGateway is off.")
	p.table("Smart gateways", none, []string{"Router", "In use", "ETX", "Up, kbit/s", "Down, kbit/s", "NAT"}, func(add addRow) {
		for _, gw := range p.RatedGateways() {
			add(gw.Originator, yesNo(gw.Selected), report.PathCost(gw.Path), gw.Uplink, gw.Downlink, yesNo(gw.NAT))
		}
	})
}
