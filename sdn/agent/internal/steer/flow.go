package steer

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/api"
)

// A flow is kept for as long as a NAT is likely to keep it.
const (
	connectionIdle = 7440 * time.Second // RFC 5382, REQ-5
	closedIdle     = time.Minute
	pairIdle       = 5 * time.Minute // RFC 4787, REQ-5
)

// PuntLife is how long the rules that send first packets to the agent outlive it.
const PuntLife = 2 * time.Second

type flowID struct {
	key   api.FlowKey
	reply bool
}

type flow struct {
	api.Flow
	packets uint64 // at the last count
	wanted  bool   // only within setFlows
}

func (t *Table) setFlows(flows []api.Flow) {
	for _, p := range t.paths {
		p.busy = false
	}
	for _, f := range t.flows {
		f.wanted = false
	}
	t.ChangeFlows(flows, nil)
	for _, f := range t.flows {
		if !f.wanted {
			t.dropFlow(f)
		}
	}
}

// ChangeFlows is SetState for when only these flows are new, changed or gone. A
// path that they leave idle counts as busy until the next SetState.
func (t *Table) ChangeFlows(flows, ended []api.Flow) {
	used := map[netip.Addr]bool{}
	for _, f := range flows {
		if !f.Valid() || !t.family.Has(f.Key.Src) || !hasPorts(f.Key.Proto) && f.Key.SrcPort|f.Key.DstPort != 0 {
			continue
		}
		t.putFlow(f)
		if p := t.paths[f.Path]; p != nil {
			used[p.Exit()] = true
		} else {
			used[f.Gateway] = true
		}
	}
	for _, f := range ended {
		if held := t.flows[flowID{f.Key, f.Reply}]; held != nil {
			t.dropFlow(held)
		}
	}
	for _, p := range t.paths {
		p.busy = p.busy || used[p.Exit()]
	}
}

func (t *Table) putFlow(f api.Flow) {
	id := flowID{f.Key, f.Reply}
	held := t.flows[id]
	if held == nil {
		held = &flow{}
		t.flows[id] = held
	} else {
		t.tally(held.Flow, -1)
	}
	if held.Flow != f {
		t.changes.Set(flowRule(f))
	}
	held.Flow, held.wanted = f, true
	t.tally(f, 1)
}

func (t *Table) dropFlow(f *flow) {
	delete(t.flows, flowID{f.Key, f.Reply})
	t.changes.Delete(flowRule(f.Flow).Key)
	t.tally(f.Flow, -1)
}

func (t *Table) tally(f api.Flow, n int) {
	if !f.Reply {
		t.ingress += n
	}
	if f.InMesh() {
		t.inMesh += n
	}
}

func hasPorts(proto uint8) bool { return proto == rule.ProtoTCP || proto == rule.ProtoUDP }

// flowRule gives a reply the next higher priority, which tells it from a flow
// with the same key. The controller ends replies, so they have no timeout.
func flowRule(f api.Flow) rule.Rule {
	m := rule.FamilyOf(f.Key.Src).Between(rule.Host(f.Key.Src), rule.Host(f.Key.Dst))
	m.Proto = f.Key.Proto
	if hasPorts(f.Key.Proto) {
		m.SrcPort, m.DstPort = rule.Is(f.Key.SrcPort), rule.Is(f.Key.DstPort)
	}
	gateway := rule.Word(f.Gateway)
	r := o2o.Steering.Rule(o2o.FlowTable, o2o.PriorityPair, m, o2o.PathTable,
		rule.Load(o2o.RegPath, uint32(f.Path)), rule.Load(o2o.RegGateway, gateway))
	r.Cookie = o2o.Steering.Cookie(uint32(f.Path), gateway)
	if f.Key.Proto != 0 {
		r.Priority = o2o.PriorityConnection
	}
	switch {
	case f.Reply:
		r.Priority++
	case f.InMesh():
		r.Idle = meshIdle
	case f.Key.Proto == rule.ProtoTCP:
		r.Idle, r.Actions = connectionIdle, append(r.Actions, rule.IdleAfterFIN(closedIdle))
	default:
		r.Idle = pairIdle
	}
	return r
}

// flowOf returns the flow that a rule's key selects, without its path and gateway.
func flowOf(k rule.Key) (api.Flow, bool) {
	m := k.Match
	key := api.FlowKey{Src: m.Src.Addr(), Dst: m.Dst.Addr(), Proto: m.Proto, SrcPort: uint16(m.SrcPort.N), DstPort: uint16(m.DstPort.N)}
	base := k.Priority &^ 1
	ok := k.Table == o2o.FlowTable && (base == o2o.PriorityPair || base == o2o.PriorityConnection)
	return api.Flow{Key: key, Reply: k.Priority != base}, ok && key.Valid()
}

// IngressKey returns the flow that enters the mesh by the rule with this key, if any.
func IngressKey(k rule.Key) (api.FlowKey, bool) {
	f, ok := flowOf(k)
	return f.Key, ok && !f.Reply
}

// Has reports whether a flow that enters the mesh here has its rule.
func (t *Table) Has(key api.FlowKey) bool { return t.flows[flowID{key: key}] != nil }

// Len counts the flows that enter the mesh here.
func (t *Table) Len() int { return t.ingress }

// Stranded returns the flows that enter the mesh here for a gateway that is dead.
func (t *Table) Stranded(dead func(gateway netip.Addr) bool) (flows []api.Flow) {
	for _, f := range t.flows {
		if !f.Reply && f.Gateway.IsValid() && dead(f.Gateway) {
			flows = append(flows, f.Flow)
		}
	}
	return flows
}

// Count records a flow's packet counter, and reports whether it has stood still
// since the last time.
func (t *Table) Count(key api.FlowKey, packets uint64) (idle bool) {
	f := t.flows[flowID{key: key}]
	if f == nil {
		return false
	}
	idle, f.packets = f.packets == packets+1, packets+1 // zero is "never counted"
	return idle
}

// PuntRules send the agent the packets of Internet flows that have no rule.
// They expire after PuntLife, so a dead agent swallows nothing.
func (t *Table) PuntRules() []rule.Rule {
	pair := t.family.Match().With(o2o.RegInternet, 1).With(o2o.RegHistory, o2o.Fresh)
	connection := pair
	connection.Proto, connection.Whole = rule.ProtoTCP, true
	rules := []rule.Rule{
		o2o.Steering.Rule(o2o.FlowTable, o2o.PriorityNewPair, pair, o2o.End, rule.ToAgent()),
		o2o.Steering.Rule(o2o.FlowTable, o2o.PriorityNewConnection, connection, o2o.End, rule.ToAgent()),
	}
	for i := range rules {
		rules[i].Life = PuntLife
	}
	return rules
}

// Release returns the actions that send a punted packet on its way.
func Release() []rule.Action {
	return []rule.Action{rule.Load(o2o.RegHistory, o2o.Released), rule.Restart()}
}
