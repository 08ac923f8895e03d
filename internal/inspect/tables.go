package inspect

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/olsdn/olsdn/internal/control"
)

// list is one of the tables that a Status holds.
type list[T any] struct {
	key     string // in JSON
	also    control.Tables
	pick    func(control.Status) []T
	heading []string
	row     func(T) []string
	// none is said of an empty table.
	none string
}

func (l list[T]) print(ctx context.Context, p Printer) (int, error) {
	all, err := p.Statuses(ctx, l.also)
	if err != nil {
		return 0, err
	}
	items := []T{}
	for _, s := range all {
		items = append(items, l.pick(s)...)
	}
	if p.JSON {
		return len(items), p.Encode(map[string][]T{l.key: items})
	}
	if len(items) == 0 {
		p.Say("", "%s", l.none)
		return 0, nil
	}
	rows := make([][]string, len(items))
	for i, item := range items {
		rows[i] = l.row(item)
	}
	return len(items), p.Table(l.heading, rows)
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func etxText(etx float64) string { return strconv.FormatFloat(etx, 'f', 2, 64) }

// Neighbors prints each link to one.
func (p Printer) Neighbors(ctx context.Context) error {
	_, err := list[control.Neighbor]{
		key: "neighbors", pick: func(s control.Status) []control.Neighbor { return s.Neighbors },
		none:    `No neighbour is heard. The command "doctor" looks for the cause.`,
		heading: []string{"NEIGHBOUR", "NAME", "ROUTER", "ON", "STATE", "IN", "OUT", "ETX", "MPR"},
		row: func(n control.Neighbor) []string {
			share := func(lq float64) string { return when(n.LQ > 0, fmt.Sprintf("%.0f%%", 100*lq)) }
			return []string{
				n.Address.String(), n.Name, when(n.Router != n.Address, n.Router.String()), n.Interface, n.State,
				share(n.LQ), share(n.NLQ), when(n.ETX > 0, etxText(n.ETX)), when(n.MPR, "yes"),
			}
		},
	}.print(ctx, p)
	return err
}

// routes prints OLSR's, or only the one that an address takes.
func (p Printer) routes(ctx context.Context, to netip.Addr) error {
	found, err := list[control.Route]{
		key: "routes", also: control.Tables{Routes: true}, none: "There are no routes.",
		pick: func(s control.Status) []control.Route {
			if !to.IsValid() {
				return s.Routes
			}
			routes := slices.DeleteFunc(s.Routes, func(r control.Route) bool { return !r.Destination.Contains(to) })
			slices.SortFunc(routes, func(a, b control.Route) int { return b.Destination.Bits() - a.Destination.Bits() })
			return routes[:min(len(routes), 1)]
		},
		heading: []string{"DESTINATION", "VIA", "ON", "HOPS", "ETX", "ROUTER", "NAME"},
		row: func(r control.Route) []string {
			return []string{r.Destination.String(), r.Via.String(), r.Interface, strconv.Itoa(r.Hops), etxText(r.ETX), r.Originator.String(), r.Name}
		},
	}.print(ctx, p)
	if err == nil && found == 0 && to.IsValid() {
		return Exitf(BadNews, "OLSR has no route to %v", to)
	}
	return err
}

// Gateways prints those that OLSR can reach, the nearest first.
func (p Printer) Gateways(ctx context.Context) error {
	_, err := list[control.Gateway]{
		key: "gateways", pick: func(s control.Status) []control.Gateway { return s.Gateways }, none: "No gateway is in reach.",
		heading: []string{"GATEWAY", "NAME", "HOPS", "ETX", "DEFAULT"},
		row: func(g control.Gateway) []string {
			return []string{g.Address.String(), g.Name, strconv.Itoa(g.Hops), etxText(g.ETX), when(g.Default, "yes")}
		},
	}.print(ctx, p)
	return err
}

// Flows prints those that this router holds, if keep is nil or selects them.
func (p Printer) Flows(ctx context.Context, keep func(control.Flow) bool) error {
	_, err := list[control.Flow]{
		key: "flows", also: control.Tables{Flows: true}, none: "This router steers no flow.",
		pick: func(s control.Status) []control.Flow {
			return slices.DeleteFunc(s.Flows, func(f control.Flow) bool { return keep != nil && !keep(f) })
		},
		heading: []string{"FROM", "TO", "PROTO", "GATEWAY", "PATH"},
		row: func(f control.Flow) []string {
			return append(FlowCells(f.Key), Address(f.Gateway), cmp.Or(p.Way(f.Hops), "by OLSR"))
		},
	}.print(ctx, p)
	return err
}
