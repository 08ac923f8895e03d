package path

import (
	"cmp"
	"net/netip"
	"slices"
)

// Demand is a flow between two routers, of which either may be legacy.
type Demand struct {
	From, To netip.Addr
	Rate     float64 // bit/s
	// Hops is the path that it is on, or nil while it takes OLSR's route.
	Hops []netip.Addr
	// Tunnelled says that it pays for a tunnel on OLSR's route too.
	Tunnelled bool
	// Fixed keeps it where it is.
	Fixed bool
}

// Policy says when flows move.
type Policy struct {
	// Threshold is the utilisation above which a link has flows moved off it.
	Threshold float64
	// hysteresis is how much less utilised a flow's new path must be. The flow
	// returns when OLSR's route would be as far below the threshold.
	hysteresis float64
	// MaxSearches bounds the work of one call. Zero is no bound.
	MaxSearches int
	// Turn counts the calls. Where more flows are on busy links than can be
	// searched for, it decides whose turn it is.
	Turn int
}

// DefaultPolicy suits a mesh whose capacities are known to within a fifth.
var DefaultPolicy = Policy{Threshold: 0.8, hysteresis: 0.1}

const (
	// tunnelCost is what VXLAN makes of a full-size packet.
	tunnelCost = 1550.0 / 1500
	// maxPasses bounds how often each flow is looked at, as others make room.
	maxPasses = 4
	// minGain is the share of a flow's rate that the mesh must gain from a move
	// to a path that is overloaded too.
	minGain = 0.02
	// rounding is the error that sums of shares may gather.
	rounding = 1e-9
)

// Balance returns the path that each demand should take: SDN routers, from the
// first on its way, or nil for OLSR's route. OLSR carries it up to the path and
// on from its end. Flows leave links above the threshold, the smallest first.
// By the model, the mesh then carries no less than with OLSR alone.
func Balance(net Network, demands []Demand, policy Policy) [][]netip.Addr {
	b := newBalancer(net, demands, policy)
	for i := range b.flows {
		b.resume(&b.flows[i])
	}
	b.inferLoad()
	b.inferDelay(net.Probes)
	b.settle()
	b.holdToPlain()
	paths := make([][]netip.Addr, len(demands))
	for i, f := range b.flows {
		paths[i] = b.addresses(f.hops)
	}
	return paths
}

type balancer struct {
	*forwarding
	*loads
	policy                Policy
	sdn, shunned, avoided []bool
	flows                 []flow
	legs                  [][]leg // from each SDN router, once asked for
	routes                map[[2]int][]int
	searches              int
}

// flow is a demand, by index. Its ingress is -1 if it cannot be steered.
type flow struct {
	Demand
	from, ingress, to int
	hops              []int
	uses              []use
}

func newBalancer(net Network, demands []Demand, policy Policy) *balancer {
	g := net.Graph
	b := &balancer{
		forwarding: g.predictions(), policy: policy, flows: make([]flow, len(demands)),
		sdn: make([]bool, len(g.addrs)), legs: make([][]leg, len(g.addrs)), routes: map[[2]int][]int{},
	}
	b.loads = newLoads(b.forwarding, net.Medium)
	for i, addr := range g.addrs {
		b.sdn[i] = net.SDN(addr)
		b.shunned = append(b.shunned, net.Shun != nil && net.Shun(addr))
		b.avoided = append(b.avoided, net.Avoid != nil && net.Avoid(addr))
	}
	for i, d := range demands {
		from, knowFrom := g.index[d.From]
		to, knowTo := g.index[d.To]
		b.flows[i].ingress = -1
		if knowFrom && knowTo && d.Rate > 0 {
			b.flows[i] = flow{Demand: d, from: from, ingress: b.ingress(from, to), to: to}
			b.move(&b.flows[i], nil)
		}
	}
	return b
}

// ingress returns the first SDN router that a packet is sure to meet before it arrives, or -1.
func (b *balancer) ingress(at, to int) int {
	for at != to {
		next := b.next(at, to)
		switch {
		case next[0] < 0:
			return -1
		case b.sdn[at]:
			return at
		case next[0] != next[1]:
			return -1
		}
		at = b.ends[next[0]]
	}
	return -1
}

// resume puts a flow on the path that it has, if that is still sound.
func (b *balancer) resume(f *flow) {
	if f.ingress < 0 || len(f.Hops) < 2 || f.Hops[0] != b.addrs[f.ingress] || !b.Delivers(f.Hops, f.To) {
		return
	}
	hops := make([]int, len(f.Hops))
	for i, addr := range f.Hops {
		if hops[i] = b.index[addr]; !b.sdn[hops[i]] {
			return
		}
	}
	b.move(f, hops)
}

// holdToPlain starts again from OLSR's routes if they would carry more, as they
// may when the traffic has changed under paths that were chosen earlier.
func (b *balancer) holdToPlain() {
	movable, steered := b.movable(), b.carried()
	paths := make([][]int, len(movable))
	for i, f := range movable {
		if paths[i] = f.hops; f.hops != nil {
			b.move(f, nil)
		}
	}
	if plain := b.carried(); steered < plain*(1-rounding) {
		b.settle()
		return
	}
	for i, f := range movable {
		f.hops = paths[i]
	}
}

// movable returns the flows that can be steered, the smallest first.
func (b *balancer) movable() (movable []*flow) {
	for i := range b.flows {
		if f := &b.flows[i]; f.ingress >= 0 && !f.Fixed {
			movable = append(movable, f)
		}
	}
	slices.SortStableFunc(movable, func(x, y *flow) int { return cmp.Compare(x.Rate, y.Rate) })
	return movable
}

// inTurn thins out the flows on busy links to what the bound on searches allows.
// Otherwise small flows with nowhere to go would use it up, call after call.
func (b *balancer) inTurn(flows []*flow) []*flow {
	var calm, busy []*flow
	for _, f := range flows {
		if b.peak(f.uses) > b.policy.Threshold {
			busy = append(busy, f)
		} else {
			calm = append(calm, f)
		}
	}
	if b.policy.MaxSearches == 0 || len(busy) <= b.policy.MaxSearches {
		return flows
	}
	turns := len(busy)/b.policy.MaxSearches + 1
	for i := b.policy.Turn % turns; i < len(busy); i += turns {
		calm = append(calm, busy[i])
	}
	return calm
}

func (b *balancer) improve() {
	movable := b.inTurn(b.movable())
	for pass, moved := 0, true; moved && pass < maxPasses; pass++ {
		moved = false
		for _, f := range movable {
			moved = b.release(f) || b.relieve(f) || moved
		}
	}
}

// release gives a flow back to OLSR if there is room to spare on its route.
func (b *balancer) release(f *flow) bool {
	old := f.hops
	if old == nil {
		return false
	}
	if b.move(f, nil); b.peak(f.uses) <= b.policy.Threshold-b.policy.hysteresis {
		return true
	}
	b.move(f, old)
	return false
}

// relieve moves a flow off a link above the threshold, if it finds a better path.
func (b *balancer) relieve(f *flow) bool {
	peak := b.peak(f.uses)
	if peak <= b.policy.Threshold || !b.maySearch() {
		return false
	}
	return b.try(f, b.search(f), peak) || b.try(f, nil, peak)
}

// try moves a flow if it fits on a path that is clearly less busy. Where the
// mesh is overloaded, it also moves it if more traffic then arrives.
func (b *balancer) try(f *flow, hops []int, peak float64) bool {
	old := f.hops
	if slices.Equal(hops, old) {
		return false
	}
	b.move(f, hops)
	if b.peak(f.uses) <= min(peak-b.policy.hysteresis, 1) {
		return true
	}
	if peak <= 1+b.policy.hysteresis {
		b.move(f, old)
		return false
	}
	after := b.carried()
	if b.move(f, old); after < b.carried()+minGain*f.Rate/peak {
		return false
	}
	b.move(f, hops)
	return true
}

func (b *balancer) move(f *flow, hops []int) {
	if f.Rate == 0 {
		return
	}
	b.add(f.uses, -1)
	f.hops, f.uses = hops, f.uses[:0]
	carry := func(from, to int, tunnelled bool) {
		rate := f.Rate
		if tunnelled {
			rate *= tunnelCost
		}
		for _, link := range b.between(from, to) {
			f.uses = append(f.uses, use{link, rate})
		}
	}
	at := f.from
	for i, hop := range hops {
		carry(at, hop, i > 0)
		at = hop
	}
	carry(at, f.to, f.Tunnelled)
	b.add(f.uses, 1)
}

// between is route, remembered.
func (b *balancer) between(from, to int) []int {
	links, known := b.routes[[2]int{from, to}]
	if !known {
		links = b.route(from, to)
		b.routes[[2]int{from, to}] = links
	}
	return links
}

func (b *balancer) addresses(hops []int) (addrs []netip.Addr) {
	for _, hop := range hops {
		addrs = append(addrs, b.addrs[hop])
	}
	return addrs
}
