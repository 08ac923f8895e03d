package api

import "net/netip"

// Version is the newest version of the protocol that this code speaks. Both
// ends use the lower of their two.
const Version = 1

// DefaultPort is the TCP port on which a controller listens.
const DefaultPort = 6980

// ALPN names the protocol in the TLS handshake, so that others can share the port.
const ALPN = "olsdn-agent"

// Message is one frame. It has one field set. With none it is a keepalive,
// which is also how a message from a later version reads.
//
// An agent sends Hello, then what it holds as Reports, the last marked Done.
// The controller answers Welcome, then the whole state as Updates, the last
// marked Done. After that either side sends changes as they come.
type Message struct {
	// From an agent.
	Hello    *Hello    `json:"hello,omitempty"`
	Report   *Report   `json:"report,omitempty"`
	Question *Question `json:"question,omitempty"`
	Topology *Topology `json:"topology,omitempty"`
	Readings *Readings `json:"readings,omitempty"`
	Outlet   *Outlet   `json:"outlet,omitempty"`
	// Leaving says that the router has stopped carrying paths.
	Leaving bool `json:"leaving,omitempty"`
	// Survey, in place of Hello, asks only for an Island.
	Survey bool `json:"survey,omitempty"`
	// Feed, in place of Hello, opens the connection on which the router beside a controller
	// sends it the Topology, and the other controllers whose adverts it has Heard.
	Feed  *Hello  `json:"feed,omitempty"`
	Heard *Advert `json:"heard,omitempty"`

	// From a controller, and between two of them.
	Island   *Island   `json:"island,omitempty"`
	Exchange *Exchange `json:"exchange,omitempty"`
	Settings *Settings `json:"settings,omitempty"`

	// From either.
	Trust *Trust `json:"trust,omitempty"`

	// From a controller.
	Welcome *Welcome `json:"welcome,omitempty"`
	Update  *Update  `json:"update,omitempty"`
	Answer  *Flow    `json:"answer,omitempty"`
	Refusal *Refusal `json:"refusal,omitempty"`
	Poll    *Poll    `json:"poll,omitempty"`
	Public  *Public  `json:"public,omitempty"`

	Cluster *Cluster `json:"cluster,omitempty"`

	// Lookup is from a controller, and Decision the agent's answer.
	Lookup   *Lookup   `json:"lookup,omitempty"`
	Decision *Decision `json:"decision,omitempty"`

	Priorities *Priorities `json:"priorities,omitempty"`
}

// Hello opens a session.
type Hello struct {
	Version int `json:"version"`
	// Router is the OLSR main address, which the certificate must name.
	Router netip.Addr `json:"router"`
	Uplink *Uplink    `json:"uplink,omitempty"` // set by a gateway
	// Feeds says that the router sends this controller the topology on a connection of its own.
	Feeds bool `json:"feeds,omitempty"`
}

// Uplink describes a gateway's way to the Internet.
type Uplink struct {
	Capacity uint64 `json:"capacity,omitempty"` // down, in bit/s; zero if unknown
	// UpCapacity is zero if it is the same.
	UpCapacity uint64 `json:"up_capacity,omitempty"`
	// Cap and UpCap, if set, are the most that its owner lets the mesh take.
	Cap   uint64 `json:"cap,omitempty"`
	UpCap uint64 `json:"up_cap,omitempty"`
	// BackupOnly asks for a flow only if no other gateway can take it.
	BackupOnly bool `json:"backup_only,omitempty"`
	// Public holds the sources that leave by it without NAT.
	Public []netip.Prefix `json:"public,omitempty"`
}

// Welcome accepts a session.
type Welcome struct {
	Version int `json:"version"`
	// KeepaliveMillis is the longest that either end stays silent.
	KeepaliveMillis int `json:"keepalive_ms"`
	// WantTopology asks this router for its OLSR tables, now and on each change.
	WantTopology bool `json:"want_topology,omitempty"`
	// WantMeshFlows asks it to hold and report the flows that it forwards within the mesh too.
	WantMeshFlows bool `json:"want_mesh_flows,omitempty"`
}

// Refusal says why the controller is about to hang up.
type Refusal struct {
	Reason string `json:"reason"`
}

// Report tells the controller what a router holds, or what it changed by itself.
type Report struct {
	Paths []Path    `json:"paths,omitempty"` // only up to Done
	Flows []Flow    `json:"flows,omitempty"`
	Ended []FlowKey `json:"ended,omitempty"`
	// Branches, too, come only up to Done.
	Branches []Branch `json:"branches,omitempty"`
	// Done ends the first account of all that the router holds.
	Done bool `json:"done,omitempty"`
	// Applied is the Version of the last Update that is in force.
	Applied uint64 `json:"applied,omitempty"`
	// Of the paths that enter here, these have begun to answer probes, and these have stopped.
	Answering []PathID `json:"answering,omitempty"`
	Silent    []PathID `json:"silent,omitempty"`
}

// Question asks for a new flow's gateway. The answer is the Flow with this key.
type Question struct {
	Key FlowKey `json:"key"`
	// Gateways are those that the router can reach and accepts, nearest first.
	Gateways []netip.Addr `json:"gateways,omitempty"`
	// Steered says that OLSR does not lead to the first, which then needs a path like the rest.
	Steered bool `json:"steered,omitempty"`
}

// Update changes a router's state. It cannot end a flow or move it to another
// gateway: of the flows that enter at the router, it can change only the path.
type Update struct {
	// Version rises within a session.
	Version     uint64    `json:"version"`
	Paths       []Path    `json:"paths,omitempty"`
	Flows       []Flow    `json:"flows,omitempty"`
	DropPaths   []PathID  `json:"drop_paths,omitempty"`
	DropReplies []FlowKey `json:"drop_replies,omitempty"`
	Branches    []Branch  `json:"branches,omitempty"`
	DropTrees   []TreeID  `json:"drop_trees,omitempty"`
	// WantMeshFlows, if set, replaces what the Welcome said.
	WantMeshFlows *bool `json:"want_mesh_flows,omitempty"`
	// Done ends the first account of the whole state, which replaces the
	// router's paths and replies in one step.
	Done bool `json:"done,omitempty"`
}

// Topology is the mesh as one router's OLSR sees it, legacy routers included.
// It comes in parts: all up to one marked Done take effect together. The first
// parts of a session describe every router, and later ones those that changed.
type Topology struct {
	Routers []Router     `json:"routers,omitempty"`
	Gone    []netip.Addr `json:"gone,omitempty"`
	Done    bool         `json:"done,omitempty"`
}

// Router is a reachable OLSR router and what it advertises.
type Router struct {
	Addr     netip.Addr     `json:"addr"`
	Links    []Link         `json:"links,omitempty"`
	Networks []netip.Prefix `json:"networks,omitempty"` // HNAs; a default route makes it a gateway
	// Capacity is the download speed that it announces as a SmartGateway, in bit/s.
	Capacity uint64 `json:"capacity,omitempty"`
	// Aliases are the addresses of its other interfaces, to which OLSR has host routes.
	Aliases []netip.Addr `json:"aliases,omitempty"`
}

// Link is a link that OLSR routes over. A cost of 1024 is one loss-free hop.
type Link struct {
	To   netip.Addr `json:"to"`
	Cost uint32     `json:"cost"`
}
