// Package steer turns a controller's paths and flows into the steering rules of
// o2o's pipeline, and into the tunnels that they need. It does no I/O and takes
// the time from its caller.
//
// A flow's rule names only its path and its gateway. What those stand for is in
// a few other rules, so a path that fails or moves touches no flow.
package steer

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/api"
)

// The ports by which frames enter and leave tunnels.
const (
	TunnelOut rule.Port = 1
	TunnelIn  rule.Port = 2
)

// Mesh is what the paths depend on, beside the controller's state.
type Mesh struct {
	Self netip.Addr
	// Arrival is the interface on which packets from tunnels seem to come in.
	Arrival o2o.Interface
	Reaches func(router netip.Addr) bool
	// Networks holds NetworksOf each of the Critical routers.
	Networks map[netip.Addr][]netip.Prefix
}

// Table holds the wanted steering rules. It is not safe for concurrent use.
type Table struct {
	family rule.Family
	paths  map[api.PathID]*path
	flows  map[flowID]*flow
	// ingress counts the flows that are not replies.
	ingress int
	inMesh  int // of those, the ones with no gateway

	failover failover
	branches []api.Branch

	plan    plan
	changes rule.Batch

	firstProbe time.Time
	hurried    map[netip.Addr]bool // exits to probe at the next tick
}

// New returns an empty Table.
func New(family rule.Family) *Table {
	return &Table{family: family, paths: map[api.PathID]*path{}, flows: map[flowID]*flow{}, hurried: map[netip.Addr]bool{}}
}

// SetState takes the controller's state. It reports whether the paths or branches have
// changed, after which Plan must be called.
func (t *Table) SetState(s api.State) (changed bool) {
	old := t.paths
	t.paths = make(map[api.PathID]*path, len(s.Paths))
	for _, p := range s.Paths {
		if !p.Valid() || slices.ContainsFunc(p.Hops, func(a netip.Addr) bool { return !t.family.Has(a) }) {
			continue
		}
		held := old[p.ID]
		if held == nil || held.Rank != p.Rank || !slices.Equal(held.Hops, p.Hops) {
			held, changed = &path{Path: p}, true
		}
		t.paths[p.ID] = held
	}
	t.setFlows(s.Flows)
	return t.setBranches(s.Branches) || changed || len(old) != len(t.paths)
}

// Inherit is the first SetState, with what an earlier agent held.
func (t *Table) Inherit(s api.State) {
	t.SetState(s)
	for _, p := range t.paths {
		p.inherited = p.busy
	}
}

// Changes returns what has changed since it was last called.
func (t *Table) Changes() rule.Batch {
	changes := t.changes
	t.changes = nil
	return changes
}

// Rules yields every wanted rule.
func (t *Table) Rules() iter.Seq[rule.Rule] {
	return func(yield func(rule.Rule) bool) {
		for _, r := range t.plan.rules {
			if !yield(r) {
				return
			}
		}
		for _, f := range t.flows {
			if !yield(flowRule(f.Flow)) {
				return
			}
		}
	}
}

func (t *Table) sortedPaths() []*path {
	return slices.SortedFunc(maps.Values(t.paths), func(a, b *path) int { return int(a.ID) - int(b.ID) })
}

// Recovery rebuilds a predecessor's state from the rules that it left.
type Recovery struct {
	hops  map[api.PathID][]netip.Addr
	ranks map[api.PathID]uint8
	flows []api.Flow
	// gateways has the rule.Word of each flow's gateway.
	gateways []uint32
	branches map[api.TreeID]api.Branch
}

// Add reads one rule.
func (r *Recovery) Add(k rule.Key, cookie uint64) {
	tier, id, addr := o2o.SplitCookie(cookie)
	if tier != o2o.Steering {
		return
	}
	if f, ok := flowOf(k); ok {
		f.Path = api.PathID(id)
		r.flows, r.gateways = append(r.flows, f), append(r.gateways, addr)
	} else if index := int(uint8(k.Priority)); k.Table == o2o.MemoryTable && index < api.MaxHops {
		if r.hops == nil {
			r.hops, r.ranks = map[api.PathID][]netip.Addr{}, map[api.PathID]uint8{}
		}
		r.ranks[api.PathID(id)] = uint8(k.Priority >> 8)
		hops := r.hops[api.PathID(id)]
		hops = append(hops, make([]netip.Addr, max(index+1-len(hops), 0))...)
		hops[index] = cmp.Or(k.Match.Dst.Addr(), rule.Addr(addr))
		r.hops[api.PathID(id)] = hops
	} else if k.Table == o2o.MemoryTable {
		r.addToBranch(api.TreeID(id), k)
	}
}

// State returns what was read. A cookie cannot hold an IPv6 address, so such a
// gateway is known only if a path leads to it. Nothing holds a flow to any other.
func (r *Recovery) State() api.State {
	s := api.State{Flows: r.flows, Branches: r.sortedBranches()}
	for _, id := range slices.Sorted(maps.Keys(r.hops)) {
		s.Paths = append(s.Paths, api.Path{ID: id, Hops: r.hops[id], Rank: r.ranks[id]})
	}
	routers := map[uint32]netip.Addr{}
	for _, p := range s.Paths {
		routers[rule.Word(p.Exit())] = p.Exit()
	}
	for i, word := range r.gateways {
		f := &s.Flows[i]
		f.Gateway = rule.Pick(rule.FamilyOf(f.Key.Src), rule.Addr(word), routers[word])
		if hops := r.hops[f.Path]; !f.Reply && f.Gateway.IsValid() && len(hops) > 0 && hops[len(hops)-1] != f.Gateway {
			f.Via = hops[len(hops)-1]
		}
	}
	return s
}

// memoryRules lets a Recovery read the path: a rule for each hop, whose priority holds the rank and the hop's place.
func memoryRules(p api.Path) (rules []rule.Rule) {
	for i, hop := range p.Hops {
		r := o2o.Steering.Rule(o2o.MemoryTable, uint16(p.Rank)<<8|uint16(i), rule.Match{}.With(o2o.RegPath, uint32(p.ID)), o2o.End)
		r.Cookie = o2o.Steering.Cookie(uint32(p.ID), rule.Word(hop))
		if hop.Is6() {
			r.Match.EthType, r.Match.Dst = rule.EtherIPv6, rule.Host(hop)
		}
		rules = append(rules, r)
	}
	return rules
}
