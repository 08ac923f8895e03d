// Package api is what a controller and the routers' agents say to each other.
//
// An agent is told the state that it should be in, as paths and flows, and
// never how to get there. Each connection starts with the whole state, both
// ways, so a lost message, a reconnect and a new controller all end alike.
//
// The protocol grows by new fields and new messages, which a reader that does
// not know them ignores. Nothing here may be renamed or given a new meaning.
package api

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// Limits that both ends enforce.
const (
	MaxPathID   PathID = 1<<24 - 1 // an id must fit a VXLAN network identifier
	MaxHops            = 32        // routers named by one path
	MaxPaths           = 1 << 14   // held by one router
	MaxFlows           = 1 << 14   // entering the mesh at one router, and as many replies
	MaxGateways        = 64        // named by one question
)

// PathID names a path at every router on it. Zero is no path.
type PathID uint32

// Path is a one-way list of SDN routers, by main address. Between two of them
// a packet is tunnelled along OLSR's route, so legacy routers need not know.
// A path never changes: another route is another id.
type Path struct {
	ID   PathID       `json:"id"`
	Hops []netip.Addr `json:"hops"`
	// Rank is zero but for a critical pair, whose paths no flow names. Their
	// entry subscribes to each of their legs, and when the Primary fails it puts
	// all traffic for the exit on the working path of the next rank.
	Rank uint8 `json:"rank,omitempty"`
}

// Primary is the rank of the path that lists the SDN routers on OLSR's own
// route. It carries only heartbeats.
const Primary uint8 = 1

// Entry returns the router at which packets enter a valid path.
func (p Path) Entry() netip.Addr { return p.Hops[0] }

// Exit returns the router at which packets leave a valid path.
func (p Path) Exit() netip.Addr { return p.Hops[len(p.Hops)-1] }

// Valid reports whether the path has an id and visits at least two routers, each once.
func (p Path) Valid() bool {
	if p.ID == 0 || p.ID > MaxPathID || len(p.Hops) < 2 || len(p.Hops) > MaxHops {
		return false
	}
	for i, hop := range p.Hops {
		if !plain(hop) || slices.Contains(p.Hops[:i], hop) {
			return false
		}
	}
	return true
}

// FlowKey selects packets in one direction. With Proto zero it selects all
// between the two addresses that no key with a protocol selects.
type FlowKey struct {
	Src     netip.Addr `json:"src"`
	Dst     netip.Addr `json:"dst"`
	Proto   uint8      `json:"proto,omitempty"`
	SrcPort uint16     `json:"sport,omitempty"`
	DstPort uint16     `json:"dport,omitempty"`
}

// Reverse returns the key of the replies.
func (k FlowKey) Reverse() FlowKey {
	return FlowKey{Src: k.Dst, Dst: k.Src, Proto: k.Proto, SrcPort: k.DstPort, DstPort: k.SrcPort}
}

// Valid reports whether the key has two addresses of one family, and ports only with a protocol.
func (k FlowKey) Valid() bool {
	return plain(k.Src) && plain(k.Dst) && k.Src.Is4() == k.Dst.Is4() &&
		(k.Proto != 0 || k.SrcPort == 0 && k.DstPort == 0)
}

// Compare orders keys.
func (k FlowKey) Compare(o FlowKey) int {
	return cmp.Or(k.Src.Compare(o.Src), k.Dst.Compare(o.Dst), cmp.Compare(k.Proto, o.Proto),
		cmp.Compare(k.SrcPort, o.SrcPort), cmp.Compare(k.DstPort, o.DstPort))
}

func (k FlowKey) String() string {
	if k.Proto == 0 {
		return fmt.Sprintf("%v > %v", k.Src, k.Dst)
	}
	return fmt.Sprintf("%v > %v proto %d",
		netip.AddrPortFrom(k.Src, k.SrcPort), netip.AddrPortFrom(k.Dst, k.DstPort), k.Proto)
}

// Flow says that the packets that Key selects enter Path at the router that
// holds the flow. With no path they are left to OLSR and the kernel.
//
// The ingress, where a client's packets first meet an SDN router, decides how
// long a flow lives. Its gateway never changes, since NAT would break it. The
// controller may change its path.
type Flow struct {
	Key     FlowKey    `json:"key"`
	Gateway netip.Addr `json:"gateway,omitzero"` // unset if unknown
	Path    PathID     `json:"path,omitempty"`
	// Reply marks the way back, which the gateway holds. Its key selects
	// packets from the Internet to the client, after NAT.
	Reply bool `json:"reply,omitempty"`
	// Via is where the path ends if the gateway is a legacy router: at an SDN
	// router whose default route leads there.
	Via netip.Addr `json:"via,omitzero"`
}

// Exit returns the router at which an Internet flow leaves its path.
func (f Flow) Exit() netip.Addr { return cmp.Or(f.Via, f.Gateway) }

// Valid reports whether the flow is well formed.
func (f Flow) Valid() bool {
	return f.Key.Valid() && f.Path <= MaxPathID && f.Gateway.Zone() == "" && (!f.Via.IsValid() || plain(f.Via) && f.Gateway.IsValid())
}

// InMesh reports whether the flow has no gateway. Such a flow lives only while
// the router has a controller, and its path may end short of its destination.
func (f Flow) InMesh() bool { return !f.Reply && !f.Gateway.IsValid() }

// State is everything that one router should hold. Paths are sorted by id and
// flows by key.
type State struct {
	// Version rises with each change.
	Version uint64 `json:"version"`
	Paths   []Path `json:"paths,omitempty"`
	Flows   []Flow `json:"flows,omitempty"`
	// Branches are sorted by tree.
	Branches []Branch `json:"branches,omitempty"`
}

// Mode says whether a router has a controller.
type Mode string

// The modes. In emergency mode running flows keep their gateway, and new ones
// take the nearest.
const (
	Normal    Mode = "normal"
	Emergency Mode = "emergency"
)

// plain reports whether a is set and has no zone, which could be any text.
func plain(a netip.Addr) bool { return a.IsValid() && a.Zone() == "" }
