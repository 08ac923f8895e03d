package olsr

import (
	"math"
	"time"
)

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

// instant is a time as the distance from the router's making. It is smaller
// and quicker to compare than a time.Time.
type instant = time.Duration

const never = instant(math.MaxInt64)

// timerSlack is how long work that is in no hurry waits for something else to
// wake the router. Waking costs more CPU than most of the work does.
const timerSlack = 250 * time.Millisecond

// pacer limits a rate while allowing a burst.
type pacer struct {
	gap, burst time.Duration
	next       instant
}

func newPacer(gap time.Duration, burst int) pacer {
	return pacer{gap: gap, burst: gap * time.Duration(burst-1)}
}

// earliest returns when the next event may happen.
func (p *pacer) earliest(now instant) instant { return max(now, p.next-p.burst) }

func (p *pacer) take(now instant) { p.next = max(p.next, now) + p.gap }
