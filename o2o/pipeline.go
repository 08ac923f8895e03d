package o2o

import "github.com/olsdn/olsdn/internal/rule"

// The pipeline. A packet only moves on to later tables, and is not changed
// before NextHopTable or PathTable, so until then it can still be passed.
//
// To pass a packet is to do what a cable between a mesh port and its host port
// would: the kernel gets what came from the mesh, and the mesh what the kernel
// sent. That is always right, since the kernel has all of OLSR's routes. It is
// what happens to anything that no rule is sure of.
const (
	// LinkTable matches the port. It passes OLSR, broadcasts and all that is not
	// the mesh's IP version, and relays or ends tunnels. For the rest it sets RegPass and RegFromKernel.
	LinkTable rule.Table = iota
	// LocalTable passes what is the kernel's whatever OLSR says: this router's
	// addresses, the admin's policy routing, and packets whose TTL ends here.
	LocalTable
	// RouteTable matches the longest prefix among OLSR's routes and the kernel's
	// own. It passes the latter, and for the former sets RegNextHop, RegOutPort
	// and RegInternet.
	RouteTable
	// FlowTable matches steered flows, and sets RegPath and RegGateway. It sends
	// the first packet of an Internet flow to the agent.
	FlowTable
	// PathTable matches RegPath, or else RegGateway, and addresses the frame to
	// a tunnel. While a critical pair is on a backup, it matches their networks
	// too. Without a working path the packet goes on to NextHopTable.
	PathTable
	// NextHopTable matches RegNextHop and RegOutPort, and forwards as a router
	// does. It passes what the kernel has routed already, or must see to.
	NextHopTable
	// TunnelTable sends the packet into the tunnel that PathTable chose.
	TunnelTable
	// MemoryTable sees no packet. It holds the paths and trees for the agent's successor.
	MemoryTable
	// SizeTable finishes TunnelTable's work in an IPv6 mesh. It matches RegTooBig,
	// and gives the agent what no tunnel can carry.
	SizeTable
)

// The registers.
const (
	RegPass       rule.Register = iota // the port that passing the packet sends it to
	RegFromKernel                      // 1 if it came from a host port
	RegNextHop                         // the rule.Word of the neighbour's address
	RegOutPort                         // the mesh port to it; 0 for a link that is not a port
	RegInternet                        // 1 if it takes the default route
	RegPath                            // its flow's path
	RegGateway                         // the rule.Word of its flow's gateway
	RegHistory                         // one of the values below
)

// RegTooBig is 1 for a packet that does not fit a tunnel. It takes the place of
// RegInternet, which no table reads after FlowTable.
const RegTooBig = RegInternet

// The values of RegHistory.
const (
	Fresh     = iota
	Released  // the agent has seen it, and need not again
	Tunnelled // it has left a path here, and enters no other
	Offered   // it is for another controller's bridge
	Returned  // it has come from there
)

// Tier says why a rule is there. It is the top byte of the rule's cookie, and
// the other bytes hold what a successor needs to adopt the rule. A change to
// their meaning takes a new number.
type Tier uint8

// The tiers.
const (
	Link      Tier = iota + 1 // between the mesh and the host
	Control                   // OLSR's routes to routers and controllers
	Steering                  // the controller's paths and flows
	Emergency                 // OLSR's other routes
	Rest                      // what the kernel claims, and what joins the tables
)

// Cookie returns a cookie of this tier that holds 24 and 32 bits.
func (t Tier) Cookie(high, low uint32) uint64 {
	return uint64(t)<<56 | uint64(high&0xffffff)<<32 | uint64(low)
}

// SplitCookie is the inverse of Tier.Cookie.
func SplitCookie(cookie uint64) (t Tier, high, low uint32) {
	return Tier(cookie >> 56), uint32(cookie>>32) & 0xffffff, uint32(cookie)
}

// Rule returns a rule of this tier.
func (t Tier) Rule(table rule.Table, priority uint16, m rule.Match, next rule.Table, actions ...rule.Action) rule.Rule {
	return rule.Rule{
		Key:     rule.Key{Table: table, Priority: priority, Match: m},
		Actions: actions, Goto: next, Cookie: t.Cookie(0, 0),
	}
}

// End is the next table of a rule that ends the packet's way.
const End rule.Table = 0

// Priorities in LinkTable.
const (
	priorityPort      = 100 // all else on a mesh or host port
	priorityIP        = 200
	priorityMulticast = 300
	priorityOLSR      = 400
	priorityNeighbor  = 500 // OLSR from a neighbour whose MAC is known
	priorityTagged    = 550 // a VLAN is another network
	PriorityTunnel    = 600
)

// Priorities in FlowTable. A TCP connection is a flow of its own. All else
// between two addresses is one flow, so that fragments, which have no ports,
// and ICMP errors reach the same NAT as the packets that they belong to.
const (
	PriorityNewPair       = 100
	PriorityPair          = 200
	PriorityNewConnection = 300
	PriorityConnection    = 400
	priorityUnsteerable   = 500
)

// Priorities in the other tables.
const (
	PriorityMiss      = 0
	PriorityFallback  = 50
	PriorityNormal    = 100
	priorityException = 200
)

// routePriority lets the longest prefix win, and the kernel on a tie.
func routePriority(bits int, kernel bool) uint16 {
	priority := uint16(PriorityNormal + 2*bits)
	if kernel {
		priority++
	}
	return priority
}
