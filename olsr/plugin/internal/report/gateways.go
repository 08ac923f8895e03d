package report

import (
	"slices"

	"github.com/olsdn/olsdn/internal/smartgw"
	"github.com/olsdn/olsdn/olsr"
)

// Gateway is a SmartGateway as this router rates it.
type Gateway struct {
	olsr.Gateway
	// Selected and Selectable are about the router's own address family.
	Selected, Selectable bool
	Cost                 float64
	Path                 olsr.Node
}

// RatedGateways returns the gateways that olsrd would list: those with a speed.
func (v *View) RatedGateways() []Gateway {
	rules := smartgw.SettingsOf(v.Settings)
	var rated []Gateway
	for _, gw := range v.Gateways {
		if gw.Uplink == 0 || gw.Downlink == 0 {
			continue
		}
		path, cost := v.Node(gw.Originator), smartgw.Infinite
		if path.Reachable {
			cost = rules.Cost(path.PathCost, gw.Gateway)
		}
		rated = append(rated, Gateway{
			Gateway: gw, Path: path, Cost: rules.Scaled(cost),
			Selected: gw.Originator == v.selected, Selectable: rules.Selectable(gw.Gateway),
		})
	}
	slices.SortFunc(rated, func(a, b Gateway) int { return TreeOrder(a.Originator, b.Originator) })
	return rated
}
