package api

import (
	"net/netip"
	"time"
)

// LeaseRequest is what an application says of a flow that it will send. A flow
// has one direction: a call takes two.
type LeaseRequest struct {
	Src netip.Addr `json:"src" doc:"the sender"`
	Dst netip.Addr `json:"dst" doc:"the receiver, or a multicast group"`
	// A port that is left out selects all.
	Proto   string `json:"proto,omitempty" doc:"tcp or udp; left out, all traffic from src to dst"`
	SrcPort uint16 `json:"sport,omitempty" doc:"needs proto"`
	DstPort uint16 `json:"dport,omitempty" doc:"needs proto"`
	// Receivers are the hosts that get a multicast flow.
	Receivers []netip.Addr `json:"receivers,omitempty" doc:"the hosts that get a multicast flow"`

	Kind string `json:"kind,omitempty" doc:"voice, video, data (the default) or bulk"`
	// Rate is in bit/s. Size, in bytes, stands for the rate that sends it within the duration.
	Rate     uint64 `json:"rate,omitempty" doc:"in bit/s"`
	Size     uint64 `json:"size,omitempty" doc:"in place of rate: the bytes to send within the duration"`
	Priority string `json:"priority,omitempty" doc:"left out, it follows from kind"`
	Routing  string `json:"routing,omitempty" doc:"a routing policy; left out, the mesh's"`

	Start           time.Time `json:"start,omitzero" doc:"left out, now"`
	DurationSeconds uint32    `json:"duration_s,omitempty" doc:"left out, 300"`
}

// LeaseChange renews a lease, changes its receivers, or both.
type LeaseChange struct {
	// DurationSeconds counts from now, or from the start if that is later.
	DurationSeconds uint32       `json:"duration_s,omitempty" doc:"the flow then expires this long from now, or from its start if that is later"`
	Join            []netip.Addr `json:"join,omitempty" doc:"receivers to add"`
	Leave           []netip.Addr `json:"leave,omitempty" doc:"receivers to remove"`
}

// LeaseState says how far the mesh carries a lease out.
type LeaseState string

// The states.
const (
	Scheduled LeaseState = "scheduled" // its start is yet to come
	Pending   LeaseState = "pending"   // the routers are being told
	Active    LeaseState = "active"
	Degraded  LeaseState = "degraded" // for the lease's Reason
	Ended     LeaseState = "ended"
)

// Lease is a flow that the controller has accepted.
type Lease struct {
	ID    string `json:"id"`
	Owner string `json:"owner,omitempty" doc:"the application's name; left out, an admin made it"`
	LeaseRequest
	Expires time.Time  `json:"expires"`
	State   LeaseState `json:"state" doc:"scheduled, pending, active, degraded or ended"`
	Reason  string     `json:"reason,omitempty" doc:"why it is degraded"`
	// Path lists every router that a unicast flow crosses, and Tree each branch of a multicast flow.
	Path []netip.Addr   `json:"path,omitempty" doc:"the routers on its way, legacy ones included"`
	Tree [][]netip.Addr `json:"tree,omitempty" doc:"for multicast, the routers on each branch"`
}

// LeaseList is the leases that a caller may see.
type LeaseList struct {
	Flows []Lease `json:"flows"`
	// Version differs whenever Flows does.
	Version string `json:"version" doc:"give it as after= to wait for a change"`
}

// Limits on leases.
const (
	MaxLeases    = 384
	MaxTrees     = 32
	MaxReceivers = 64 // of one tree
)
