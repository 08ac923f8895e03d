package session

import (
	"cmp"
	"net/netip"
	"time"
)

// Measure is what makes one controller nearer than another.
type Measure string

// The measures.
const (
	ByHops      Measure = "hops"
	ByRoundTrip Measure = "rtt"
)

const (
	defaultRoamAfter = 30 * time.Second
	// roamRounds is in how many rounds in a row another island must be nearer.
	roamRounds = 3
	// To be nearer, it must be at less than this share of the distance, in percent.
	roamShare = 75
	// Round trips that differ by less are the same.
	roundTripNoise = 2 * time.Millisecond
)

// sighting is a controller that has shown its certificate, and steers.
type sighting struct {
	addr   netip.AddrPort
	island string
	// distance is in hops or nanoseconds.
	distance int64
}

// roamer decides when a router changes island. It has no clock: call it once a round.
type roamer struct {
	by Measure
	// settled is unset while the router is with the controller that merely answered first.
	settled bool
	// rounds is for how long another island has been nearer.
	rounds int
}

// choose returns the controller to move to, if it is time. Here is the one in charge.
// An island is as near as its nearest member, so a new leader moves nobody.
func (r *roamer) choose(here sighting, others []sighting) (to netip.AddrPort, move bool) {
	var best *sighting
	for i, s := range others {
		if s.island == here.island {
			here.distance = min(here.distance, s.distance)
		} else if best == nil || cmp.Or(cmp.Compare(s.distance, best.distance), s.addr.Compare(best.addr)) < 0 {
			best = &others[i]
		}
	}
	if best == nil {
		r.rounds = 0
		return to, false
	}
	first := !r.settled
	r.settled = true
	if !r.nearer(best.distance, here.distance, first) {
		r.rounds = 0
		return to, false
	}
	if r.rounds++; r.rounds < roamRounds && !first {
		return to, false
	}
	r.rounds = 0
	return best.addr, true
}

func (r *roamer) nearer(there, here int64, first bool) bool {
	if r.by != ByRoundTrip {
		// One hop is within what a restless link changes.
		return first && there < here || there+1 < here && there*100 < here*roamShare
	}
	return there+int64(roundTripNoise) < here && there*100 < here*roamShare
}
