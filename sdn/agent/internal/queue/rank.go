package queue

import (
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
)

// rank is the queue that a packet belongs in: one of the mesh's own two, or one of api.Levels.
type rank int

const (
	// linkRank keeps neighbours: OLSR, ARP, neighbour discovery and liveness probes.
	linkRank rank = iota
	// controlRank has the controllers' sessions and the probes of paths. It is
	// apart, so that a large state on its way cannot delay a HELLO.
	controlRank
	firstLevel
	ranks = firstLevel + rank(len(api.Levels))
)

func rankOf(p api.Priority) rank { return firstLevel + rank(slices.Index(api.Levels[:], p)) }

func (r rank) String() string {
	if r < firstLevel {
		return [...]string{"link", "control"}[r]
	}
	return string(api.Levels[r-firstLevel])
}

// dscp returns the mark: CS6, EF, AF41, none or CS1. RFC 8325 gives their Wi-Fi access classes.
func (r rank) dscp() uint8 { return [ranks]uint8{api.ControlDSCP, api.ControlDSCP, 46, 34, 0, 8}[r] }

// The handles of our HTBs. It takes a packet's priority for its class if that begins so.
const (
	sendMajor    uint32 = 0x6f6c << 16
	receiveMajor uint32 = 0x6f6d << 16
)

// The minor numbers of classes. HTB ignores a new precedence for as long as a
// class has a backlog. So each level has two classes, of which the policy uses
// one, and what waits in the other after a switch is still sent.
const (
	rootMinor   = 0x1
	strictMinor = 0x10
	sharedMinor = 0x20
)

func (r rank) minor(policy api.PriorityPolicy) uint32 {
	if r >= firstLevel && policy == api.MultiplePriorities {
		return sharedMinor + uint32(r)
	}
	return strictMinor + uint32(r)
}

const (
	fullFrame = 1514
	// leastRate, in bit/s, is what a priority gets while it waits. HTB takes no zero.
	leastRate = 1000
	// trickle is the part of a link that a slowed priority keeps. Three of them
	// must leave the highest more than ten elevenths.
	trickle = 40
	// ownPart is the part of a link that each of the mesh's own ranks has without borrowing.
	ownPart = 10
)

// class is a leaf of HTB. It may always send at its rate. What is left of the
// link goes to the lowest precedence that wants it, and among equals by quantum.
type class struct {
	minor, precedence, quantum uint32
	rate                       uint64
}

// classes divides a link of this rate.
func classes(rate uint64, policy api.PriorityPolicy, shares api.Shares) (list []class) {
	own := max(rate/ownPart, leastRate)
	for r := range firstLevel {
		list = append(list, class{minor: r.minor(policy), quantum: fullFrame, rate: own})
	}
	floor := uint64(leastRate)
	if policy != api.SingleFlow {
		floor = max(rate/trickle, leastRate)
	}
	var total uint64
	for _, share := range shares {
		total += uint64(share)
	}
	for i, share := range shares {
		r := firstLevel + rank(i)
		list = append(list,
			class{minor: r.minor(api.SingleFlow), precedence: uint32(1 + i), quantum: fullFrame, rate: floor},
			// Rates and quanta are in the same ratio, so what is borrowed is too.
			// A quantum under one frame would count as a whole one.
			class{
				minor: r.minor(api.MultiplePriorities), precedence: uint32(1 + len(shares)),
				quantum: fullFrame * uint32(share) / uint32(slices.Min(shares[:])),
				rate:    max(rate/ownPart*(ownPart-uint64(firstLevel))*uint64(share)/total, leastRate),
			})
	}
	return list
}
