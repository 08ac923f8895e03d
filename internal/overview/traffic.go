package overview

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// Traffic lists live flows, the busiest first.
type Traffic struct {
	// Total counts the flows that match, of which Flows may be a part.
	Total int    `json:"total"`
	Flows []Flow `json:"flows"`
	// MeshFlows says whether routers report the flows that stay inside the mesh, too.
	MeshFlows bool `json:"mesh_flows"`
}

// Watch says until when routers report the flows inside the mesh, at the least.
type Watch struct {
	Until time.Time `json:"until"`
}

// Flow says where a flow goes, and why. Rates are in bit/s.
type Flow struct {
	Key       api.FlowKey `json:"key"`
	Ingress   netip.Addr  `json:"ingress"`
	Gateway   netip.Addr  `json:"gateway,omitzero"`
	Rate      uint64      `json:"rate"`
	ReplyRate uint64      `json:"reply_rate"`
	Path      Way         `json:"path"`
	// ReplyPath is an Internet flow's way back. Inside the mesh, that is a flow of its own.
	ReplyPath Way    `json:"reply_path,omitzero"`
	Backups   []Way  `json:"backups,omitempty"`
	Reason    string `json:"reason"`
}

// Way is how packets cross the mesh.
type Way struct {
	// Hops are the SDN routers of the tunnel. Without any, OLSR carries the packets as they are.
	Hops []netip.Addr `json:"hops,omitempty"`
	// Route has every router on the way, as the topology predicts. It is empty if that knows no way.
	Route []netip.Addr `json:"route,omitempty"`
}
