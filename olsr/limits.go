package olsr

import "time"

// Constants of RFC 3626 and of olsrd.
const (
	willNever  = 0
	willAlways = 7
	maxTTL     = 255

	duplicateHold = 30 * time.Second // DUP_HOLD_TIME
	neighborHold  = 20 * time.Second // NEIGHB_HOLD_TIME, as olsrd has it

	// olsrd reads at most this much of a datagram.
	maxPacket = 1500
	// olsrd drops a message that does not fit the next link, and tunnels in
	// real meshes have this MTU.
	narrowestMTU = 1280
)

// Limits on what neighbours can make us hold. The largest known meshes have
// under 2,000 routers. At a limit new entries are refused and counted, and
// those that are there stay. See hasRoom for who may fill a shared table.
const (
	maxLinks        = 1024
	maxTwoHop       = 512 // for each neighbour
	maxAllTwoHop    = 1 << 17
	maxNodes        = 16384
	maxEdges        = 8 * maxNodes
	maxNodeEdges    = 2048
	maxClaims       = 2 * maxNodes // aliases and networks
	maxNodeClaims   = 4096
	maxRecent       = 1024 // message numbers remembered for each originator
	maxAllRecent    = 1 << 18
	leastRecent     = 32 // which each originator may have even past maxAllRecent
	maxOutputEvents = 64
)
