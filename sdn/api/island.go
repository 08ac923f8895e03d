package api

import "net/netip"

// IslandALPN names the protocol between controllers, on the agents' port.
const IslandALPN = "olsdn-island"

// Island is what a controller says of itself: to a router that sends Survey in
// place of Hello, and to another controller, first and after each change.
type Island struct {
	// Name is the same for all members of a cluster.
	Name string `json:"name"`
	// Address is where this connection reached the controller. If another was
	// dialled, someone relays the connection, and can seem nearer than it is.
	Address netip.AddrPort `json:"address,omitzero"`
	// Standby is set by a controller that steers only while it reaches no regular one.
	Standby bool `json:"standby,omitempty"`
	// Dormant is set by one that does not steer now.
	Dormant bool `json:"dormant,omitempty"`

	// The rest is for controllers only.

	// Process tells one run of a controller from every other.
	Process uint64 `json:"process,omitempty"`
	// Willing is set by a stand-by that reaches no controller that steers.
	Willing bool `json:"willing,omitempty"`
	// Avoid lists the routers that the island's admin wants paths to go around.
	Avoid []netip.Addr `json:"avoid,omitempty"`
	// Drained lists the gateways that are to get no new flows.
	Drained []netip.Addr `json:"drained,omitempty"`
	// Beside is the router that feeds a stand-by. That router's controller sends it Settings.
	Beside netip.Addr `json:"beside,omitzero"`
}

// Settings are what admins have set in an island, for a stand-by to steer by.
type Settings struct {
	// Policies has the value of each kind that is not at its default.
	Policies map[string]string `json:"policies,omitempty"`
	// Drained has the name of each drained gateway, which may be empty.
	Drained map[netip.Addr]string `json:"drained,omitempty"`
}

// Exchange is a message between two controllers. It has one field set beside Router.
//
// A controller offers each of its routers to the others. One that borrows a router
// may keep paths and replies there, beside those of the router's own controller.
type Exchange struct {
	Router netip.Addr `json:"router,omitzero"`

	// From the router's controller.
	Offer *Hello `json:"offer,omitempty"`
	// Gone ends the offer, and the loan.
	Gone bool `json:"gone,omitempty"`
	// Taken refuses a path, since another has its id at the router.
	Taken PathID `json:"taken,omitempty"`
	// Kept answers the drop of a path that the router still holds for someone else.
	Kept PathID `json:"kept,omitempty"`
	// Said is the part of a router's message that concerns the borrower.
	Said *Message `json:"said,omitempty"`

	// From the borrower.
	// Borrow starts a loan, which holds nothing yet.
	Borrow bool `json:"borrow,omitempty"`
	// Tell is an Update or a Poll.
	Tell *Message `json:"tell,omitempty"`

	// Ask has two routers, of which one is the receiver's. It answers with
	// Stretch: the hops that it chooses between them, both included.
	Ask     []netip.Addr `json:"ask,omitempty"`
	Stretch []netip.Addr `json:"stretch,omitempty"`
}
