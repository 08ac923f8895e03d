// Package gateway chooses the gateway through which a new flow leaves the mesh.
package gateway

import (
	"fmt"
	"maps"
	"net/netip"
)

// Policy is a rule of choice, by the name that it has in the config.
type Policy string

// The policies.
const (
	Nearest    Policy = "nearest"
	RoundRobin Policy = "round-robin"
	Weighted   Policy = "weighted" // in turn, in proportion to capacity
)

// Candidate is a gateway that could take the flow.
type Candidate struct {
	Addr     netip.Addr
	Capacity uint64 // bit/s; zero if unknown
}

// Chooser remembers whose turn it is. It is not safe for concurrent use.
type Chooser struct {
	policy Policy
	// credit is how many flows each gateway is owed.
	credit map[netip.Addr]float64
}

// NewChooser returns a chooser, or an error for an unknown policy.
func NewChooser(policy Policy) (*Chooser, error) {
	if policy != Nearest && policy != RoundRobin && policy != Weighted {
		return nil, fmt.Errorf("unknown gateway policy %q: use %s, %s or %s", policy, Weighted, RoundRobin, Nearest)
	}
	return &Chooser{policy: policy, credit: map[netip.Addr]float64{}}, nil
}

// Choose returns the index of one of the candidates, which are listed nearest
// first. There must be at least one, and they may differ from call to call.
//
// Each is owed its share of the flow, and the one that is owed most gets it. So
// turns are spread evenly, and even a few flows are in proportion.
func (c *Chooser) Choose(candidates []Candidate) int {
	if c.policy == Nearest {
		return 0
	}
	const rounding = 1e-9 // a tie goes to the nearer
	chosen := 0
	for i, share := range c.shares(candidates) {
		c.credit[candidates[i].Addr] += share
		if c.credit[candidates[i].Addr] > c.credit[candidates[chosen].Addr]+rounding {
			chosen = i
		}
	}
	c.credit[candidates[chosen].Addr]--
	return chosen
}

// shares add up to one. A gateway of unknown capacity counts as an average one.
func (c *Chooser) shares(candidates []Candidate) []float64 {
	var total, known float64
	for _, g := range candidates {
		if g.Capacity > 0 {
			total += float64(g.Capacity)
			known++
		}
	}
	n := float64(len(candidates))
	shares := make([]float64, len(candidates))
	for i, g := range candidates {
		shares[i] = 1 / n
		if c.policy == Weighted && g.Capacity > 0 {
			shares[i] = float64(g.Capacity) / total * known / n
		}
	}
	return shares
}

// Retain forgets the gateways that alive does not select.
func (c *Chooser) Retain(alive func(netip.Addr) bool) {
	maps.DeleteFunc(c.credit, func(addr netip.Addr, _ float64) bool { return !alive(addr) })
}
