package session

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

const (
	// feedGap keeps a restless mesh from costing a snapshot for each TC.
	feedGap = 200 * time.Millisecond
	// Limits that keep any part of the feed within one frame.
	maxLinks    = 1024 // of one router
	maxNetworks = 1024 // of one router
	maxAliases  = 256  // of one router
	partSize    = 512  // routers, links, networks and aliases, after which a part is sent
)

var viewFull = limit.New("reported_topology")

type meshView map[netip.Addr]*api.Router

// Feed turns a router's OLSR tables into the controller's topology. Its zero value has sent nothing.
type Feed struct{ sent meshView }

// Next returns what has changed since the last call.
func (f *Feed) Next(snap *olsr.Snapshot) []api.Topology {
	view := viewOf(snap)
	parts := view.since(f.sent)
	f.sent = view
	return parts
}

// feedTopology sends the OLSR tables, and then their changes, until ctx ends.
func feedTopology(ctx context.Context, host Host, link *channel.Channel) {
	changes := host.Changes(ctx)
	var feed Feed
	for {
		snap, err := host.Snapshot(ctx)
		if err != nil {
			link.Close()
			return
		}
		for _, part := range feed.Next(snap) {
			link.Send(api.Message{Topology: &part})
		}
		sleep(ctx, feedGap)
		select {
		case <-changes:
		case <-ctx.Done():
			return
		}
	}
}

// viewOf keeps only routers that OLSR has a route to: a dead router's own TC
// and HNA stay in the tables for minutes after its neighbours gave it up.
func viewOf(snap *olsr.Snapshot) meshView {
	view := meshView{snap.MainAddr: {Addr: snap.MainAddr}}
	for _, route := range snap.Routes {
		if view[route.Originator] == nil {
			view[route.Originator] = &api.Router{Addr: route.Originator}
		}
	}
	for _, node := range snap.Topology {
		r := view[node.Addr]
		for _, edge := range node.Edges {
			if r != nil && view[edge.To] != nil && edge.Cost < olsr.CostBroken && !viewFull.If(len(r.Links) >= maxLinks) {
				r.Links = append(r.Links, api.Link{To: edge.To, Cost: uint32(edge.Cost)})
			}
		}
	}
	for _, network := range snap.Networks {
		if r := view[network.Originator]; r != nil && !viewFull.If(len(r.Networks) >= maxNetworks) {
			r.Networks = append(r.Networks, network.Prefix)
		}
	}
	for _, gateway := range snap.Gateways {
		if r := view[gateway.Originator]; r != nil {
			r.Capacity = uint64(gateway.Downlink) * 1000
		}
	}
	view.addAliases(snap)
	return view
}

// addAliases goes by the routes, since a neighbour's interface has one before any MID names it.
func (v meshView) addAliases(snap *olsr.Snapshot) {
	add := func(r *api.Router, addr netip.Addr) {
		if addr != r.Addr && !viewFull.If(len(r.Aliases) >= maxAliases) {
			r.Aliases = append(r.Aliases, addr)
		}
	}
	for _, i := range snap.Interfaces {
		add(v[snap.MainAddr], i.Addr)
	}
	for _, route := range snap.Routes {
		if r := v[route.Originator]; route.Dst.IsSingleIP() && !slices.Contains(r.Networks, route.Dst) {
			add(r, route.Dst.Addr())
		}
	}
}

// since returns the parts that turn old into v: none if they are the same.
func (v meshView) since(old meshView) []api.Topology {
	var parts []api.Topology
	size := partSize
	room := func(entries int) *api.Topology {
		if size >= partSize {
			parts, size = append(parts, api.Topology{}), 0
		}
		size += entries
		return &parts[len(parts)-1]
	}
	for _, addr := range slices.SortedFunc(maps.Keys(v), netip.Addr.Compare) {
		r, was := v[addr], old[addr]
		if was == nil || r.Capacity != was.Capacity || !slices.Equal(r.Aliases, was.Aliases) ||
			!slices.Equal(r.Links, was.Links) || !slices.Equal(r.Networks, was.Networks) {
			part := room(1 + len(r.Links) + len(r.Networks) + len(r.Aliases))
			part.Routers = append(part.Routers, *r)
		}
	}
	for _, addr := range slices.SortedFunc(maps.Keys(old), netip.Addr.Compare) {
		if v[addr] == nil {
			part := room(1)
			part.Gone = append(part.Gone, addr)
		}
	}
	if len(parts) > 0 {
		parts[len(parts)-1].Done = true
	}
	return parts
}
