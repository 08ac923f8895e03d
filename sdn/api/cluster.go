package api

import "net/netip"

// MaxMembers is the most members that are read from one Cluster.
const MaxMembers = 7

// Cluster is what a controller that is one of several says before its Welcome, and after each change.
type Cluster struct {
	// ID is the same for all members. Terms of different clusters have nothing to do with each other.
	ID   string `json:"id"`
	Term uint64 `json:"term"`
	// Leads is unset while it steers without a quorum.
	Leads bool `json:"leads,omitempty"`
	// Members are in the order in which they would take over.
	Members []netip.AddrPort `json:"members,omitempty"`
	// Steward is the member that steers.
	Steward netip.AddrPort `json:"steward,omitzero"`
	// Elsewhere says that this is not that member, and is about to hang up.
	Elsewhere bool `json:"elsewhere,omitempty"`
}
