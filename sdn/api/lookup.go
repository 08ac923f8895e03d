package api

import "net/netip"

// Lookup asks a router what it would do with a packet. It changes nothing.
type Lookup struct {
	ID  uint64  `json:"id,omitempty"`
	Key FlowKey `json:"key"`
	// From is the router before this one. It is unset where the packet enters the mesh.
	From netip.Addr `json:"from,omitzero"`
	// Path is set if the packet arrives by a tunnel that is addressed to this router.
	Path PathID `json:"path,omitempty"`
	// Carried says that Key is a tunnel's outer header, which only routes apply to.
	Carried bool `json:"carried,omitempty"`
}

// Action is what a router does with a packet.
type Action string

// The actions.
const (
	Forward Action = "forward" // to a neighbour in the mesh
	Tunnel  Action = "tunnel"  // along a path
	Deliver Action = "deliver" // to the router itself
	Exit    Action = "exit"    // by an interface that is not the mesh's
	Drop    Action = "drop"
)

// MaxSiblings bounds Decision.Siblings.
const MaxSiblings = 8

// Decision answers a Lookup.
type Decision struct {
	ID     uint64 `json:"id,omitempty"`
	Action Action `json:"action"`
	// Next is the neighbour's interface, or for Tunnel the SDN router that the packet is addressed to.
	Next      netip.Addr `json:"next,omitzero"`
	Interface string     `json:"interface,omitempty"`
	// Route decides all but Tunnel. It is OLSR's if it has an Originator, and else one in the kernel's Table.
	Route      netip.Prefix `json:"route,omitzero"`
	Originator netip.Addr   `json:"originator,omitzero"`
	Cost       uint32       `json:"cost,omitempty"`
	Table      int          `json:"table,omitempty"`
	// Trouble is the reason for Drop.
	Trouble string `json:"trouble,omitempty"`

	// The rest is set only where a switch forwards.
	Mode Mode `json:"mode,omitempty"`
	// Flow is the one that the packet belongs to. New says that it would begin one.
	Flow *Flow `json:"flow,omitempty"`
	New  bool  `json:"new,omitempty"`
	// Siblings are other running flows between the same two addresses.
	Siblings []FlowKey `json:"siblings,omitempty"`
	Path     *Path     `json:"path,omitempty"`
	// Rules are those that the packet meets, in words for people.
	Rules []string `json:"rules,omitempty"`
}
