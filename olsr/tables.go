package olsr

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// Snapshot is a copy of a router's tables. Nothing changes it, so goroutines
// may share it. Every list is sorted by address.
type Snapshot struct {
	Time       time.Time
	MainAddr   netip.Addr
	Interfaces []Interface // in configured order
	Links      []Link
	Neighbors  []Neighbor
	// Topology has an entry for every router that advertises links, and for this one.
	Topology []Node
	Aliases  []Alias
	// Networks has every HNA entry, this router's own included.
	Networks []Network
	Gateways []Gateway
	Routes   []Route
	Counters Counters
}

// Link is an entry of the link set.
type Link struct {
	LinkID
	Local    netip.Addr
	Neighbor netip.Addr // main address
	// Status is how we list the link in HELLOs, and Reported how the neighbour last listed it.
	Status, Reported wire.LinkType
	LQ, NLQ          uint8 // delivery ratio towards us and from us, out of 255
	Cost             Cost
	Multiplier       float64
	Dead             bool // probes go unanswered

	HelloInterval, Validity time.Duration // from the neighbour's last HELLO
	// SymUntil, AsymUntil and Expires are L_SYM_time, L_ASYM_time and L_time of RFC 3626.
	SymUntil, AsymUntil, Expires time.Time
	NextLoss                     time.Time // when the next HELLO counts as missed
	PacketSeq                    uint16    // of the last packet heard

	// Hysteresis, Pending and LostUntil are the state of RFC 3626 section 14.
	Hysteresis float64
	Pending    bool
	LostUntil  time.Time
}

// Neighbor is a router with at least one link to this one.
type Neighbor struct {
	Addr        netip.Addr
	Symmetric   bool
	MPR         bool // we chose it
	MPRSelector bool // it chose us
	Willingness uint8
	Links       int
	TwoHop      []netip.Addr // main addresses of its other symmetric neighbours
}

// Node is a router and the links that it advertises.
type Node struct {
	Addr    netip.Addr
	Edges   []Edge
	Expires time.Time // zero for this router
	// Seq, ANSN and MessageHops are from its last TC.
	Seq, ANSN   uint16
	MessageHops uint8
	// Reachable says whether PathCost and PathHops hold.
	Reachable bool
	PathCost  Cost
	PathHops  int
}

// Edge is an advertised link. With a link quality metric, routes use an edge
// only if its far end advertises the reverse too.
type Edge struct {
	To      netip.Addr
	LQ, NLQ uint8
	Cost    Cost
	ANSN    uint16
}

// Alias is a further interface address of another router.
type Alias struct {
	Main, Addr netip.Addr
	Expires    time.Time
}

// Network is an HNA entry.
type Network struct {
	Originator netip.Addr
	Prefix     netip.Prefix
	Expires    time.Time // zero for this router's own
}

// Gateway is another router's SmartGateway announcement.
type Gateway struct {
	Originator netip.Addr
	wire.Gateway
	Expires time.Time
}

// Counters count since the router was made.
type Counters struct {
	PacketsIn, PacketsOut uint64
	BytesIn, BytesOut     uint64
	Malformed             uint64 // packets dropped, whole or from some message on
	Relayed               uint64 // messages
	OverLimit             uint64 // entries refused by a full table
	TCsSent               uint64
	ProbesSent            uint64
	LinksDeclaredDead     uint64
	RouteChanges          uint64
}
