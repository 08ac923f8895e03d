// Package overview holds what the read routes of the REST API answer with, for
// the dashboard and the command line: the mesh, its flows, its events and its
// history. docs/api.md describes them.
package overview

import (
	"log/slog"
	"net/netip"

	"github.com/olsdn/olsdn/internal/version"
)

// Topology is a NetJSON NetworkGraph.
type Topology struct {
	Type     string `json:"type"`
	Protocol string `json:"protocol"`
	Version  string `json:"version"`
	Revision string `json:"revision"`
	Metric   string `json:"metric"`
	Nodes    []Node `json:"nodes"`
	Links    []Link `json:"links"`
}

// NewTopology returns a graph with no node.
func NewTopology() Topology {
	return Topology{
		Type: "NetworkGraph", Protocol: "olsr", Version: "1", Revision: version.String(), Metric: "etx",
		Nodes: []Node{}, Links: []Link{},
	}
}

// Node is a router, by its main address.
type Node struct {
	ID         string         `json:"id"`
	Label      string         `json:"label,omitempty"`
	Properties NodeProperties `json:"properties"`
}

// NodeProperties are what NetJSON leaves to us.
type NodeProperties struct {
	SDN     bool `json:"sdn"`
	Gateway bool `json:"gateway"`
	// Controller says that one runs on this router or beside it.
	Controller bool           `json:"controller,omitempty"`
	Capacity   uint64         `json:"capacity,omitempty"` // of the uplink, in bit/s
	Networks   []netip.Prefix `json:"networks,omitempty"`
	Location   Location       `json:"location,omitzero"`
}

// Location is in degrees. As in nameservice, zero stands for none.
type Location struct {
	Lat float64 `json:"lat"`
	Lng float64 `json:"lng"`
}

// Place is what nameservice says of a router.
type Place struct {
	Name     string
	Location Location
}

// Link is one direction of a link. Its cost is its ETX.
type Link struct {
	Source     string         `json:"source"`
	Target     string         `json:"target"`
	Cost       float64        `json:"cost"`
	Properties LinkProperties `json:"properties,omitzero"`
}

// LinkProperties are in bit/s, and nil where neither end is an SDN router.
type LinkProperties struct {
	Load *uint64 `json:"load,omitempty"`
	// ReverseLoad is there because OLSR may list a link in one direction only.
	ReverseLoad *uint64 `json:"reverse_load,omitempty"`
}

// maxNamed keeps a split mesh from pushing all else out of the log.
const maxNamed = 8

// Presence logs the routers that come and go. Its zero value has seen nothing.
type Presence struct{ last map[netip.Addr]bool }

// See takes the routers that can be reached now. The first sight is no news.
func (p *Presence) See(log *slog.Logger, routers []netip.Addr) {
	now := make(map[netip.Addr]bool, len(routers))
	for _, addr := range routers {
		now[addr] = true
	}
	if len(p.last) > 0 {
		logMissing(log, "unreachable", p.last, now)
		logMissing(log, "reachable", now, p.last)
	}
	p.last = now
}

func logMissing(log *slog.Logger, state string, all, from map[netip.Addr]bool) {
	var missing []netip.Addr
	for addr := range all {
		if !from[addr] {
			missing = append(missing, addr)
		}
	}
	if len(missing) > maxNamed {
		log.Info("many routers "+state, "count", len(missing))
		return
	}
	for _, addr := range missing {
		log.Info("router "+state, "router", addr)
	}
}
