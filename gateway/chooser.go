// Package gateway chooses the gateway through which a new flow leaves the mesh.
package gateway

import (
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"
)

// Policy is a rule of choice, by the name that it has in the config.
type Policy string

// The policies.
const (
	Nearest     Policy = "nearest"
	RoundRobin  Policy = "round-robin"
	Weighted    Policy = "weighted"     // in turn, in proportion to capacity
	LeastLoaded Policy = "least-loaded" // as Weighted, but passing over those that are busy or far
)

// Policies lists them, the default first.
var Policies = []Policy{LeastLoaded, Weighted, RoundRobin, Nearest}

// Candidate is a gateway that could take the flow. Rates are in bit/s.
type Candidate struct {
	Addr netip.Addr
	// Capacity and UpCapacity are what the mesh may take, down and up; zero if unknown.
	Capacity, UpCapacity uint64
	// Load, UpLoad and Delay are the uplink's, if the gateway has Measured them.
	Load, UpLoad uint64
	Delay        time.Duration
	Measured     bool
	// ETX is that of the whole way through the mesh.
	ETX float64
	// Flows counts those that have this gateway, idle ones included.
	Flows int
	// Recent counts the flows that are too new to show in Load. The Chooser sets it.
	Recent float64
}

// Score rates a candidate in the place of a policy. The highest wins.
type Score func(Candidate) (score float64, ok bool)

// Chooser remembers whose turn it is. It is not safe for concurrent use.
type Chooser struct {
	// LinkRate is that of a loss-free hop in bit/s, or zero for the default.
	LinkRate float64

	policy Policy
	// credit is how many flows each gateway is owed.
	credit, recent map[netip.Addr]float64
}

// NewChooser returns a chooser, or an error for an unknown policy.
func NewChooser(policy Policy) (*Chooser, error) {
	if !slices.Contains(Policies, policy) {
		return nil, fmt.Errorf("unknown gateway policy %q: use %s, %s, %s or %s", policy, LeastLoaded, Weighted, RoundRobin, Nearest)
	}
	return &Chooser{policy: policy, credit: map[netip.Addr]float64{}, recent: map[netip.Addr]float64{}}, nil
}

// Clone returns a chooser on which choices can be tried without effect.
func (c *Chooser) Clone() *Chooser {
	clone := *c
	clone.credit, clone.recent = maps.Clone(c.credit), maps.Clone(c.recent)
	return &clone
}

// Choose returns the index of one of the candidates, which are listed nearest
// first. There must be at least one, and they may differ from call to call.
// The highest score wins. The policy breaks ties, and decides alone if there is
// no score, or if it fails for any of them.
func (c *Chooser) Choose(candidates []Candidate, score Score) int {
	if len(candidates) == 1 {
		return 0
	}
	for i, g := range candidates {
		candidates[i].Recent = c.recent[g.Addr]
	}
	selected := highest(candidates, score)
	if selected == nil {
		selected = c.selects(candidates)
	}
	chosen := c.turn(candidates, selected)
	c.recent[candidates[chosen].Addr]++
	return chosen
}

func highest(candidates []Candidate, score Score) []bool {
	if score == nil {
		return nil
	}
	scores := make([]float64, len(candidates))
	for i, g := range candidates {
		var ok bool
		if scores[i], ok = score(g); !ok || math.IsNaN(scores[i]) {
			return nil
		}
	}
	best, selected := slices.Max(scores), make([]bool, len(scores))
	for i, s := range scores {
		selected[i] = s == best
	}
	return selected
}

// selects says which candidates the policy gives a turn.
func (c *Chooser) selects(candidates []Candidate) []bool {
	if c.policy == LeastLoaded {
		return c.leastLoaded(candidates)
	}
	selected := make([]bool, len(candidates))
	for i := range selected {
		selected[i] = i == 0 || c.policy != Nearest
	}
	return selected
}

// turn owes each selected candidate its share of the flow, and gives it to the
// one that is owed most. So turns are spread evenly, and even a few flows are in
// proportion. A gateway of unknown capacity counts as an average one.
func (c *Chooser) turn(candidates []Candidate, selected []bool) int {
	usual := mean(candidates, func(g Candidate) (float64, bool) { return float64(g.Capacity), g.Capacity > 0 })
	weights, total := make([]float64, len(candidates)), 0.0
	for i, g := range candidates {
		switch {
		case !selected[i]:
		case c.policy == RoundRobin || usual == 0:
			weights[i] = 1
		case g.Capacity == 0:
			weights[i] = usual
		default:
			weights[i] = float64(g.Capacity)
		}
		total += weights[i]
	}
	const rounding = 1e-9 // a tie goes to the nearer
	chosen := slices.Index(selected, true)
	for i, g := range candidates {
		c.credit[g.Addr] += weights[i] / total
		if selected[i] && c.credit[g.Addr] > c.credit[candidates[chosen].Addr]+rounding {
			chosen = i
		}
	}
	c.credit[candidates[chosen].Addr]--
	return chosen
}

// Retain forgets the gateways that alive does not select.
func (c *Chooser) Retain(alive func(netip.Addr) bool) {
	dead := func(addr netip.Addr, _ float64) bool { return !alive(addr) }
	maps.DeleteFunc(c.credit, dead)
	maps.DeleteFunc(c.recent, dead)
}
