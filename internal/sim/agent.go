package sim

import (
	"maps"
	"math"
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
)

// The model agent keeps the real one's figures, to the second.
const (
	// A path that has answered fails after so many seconds of silence, and a new one after the first.
	probeGrace = 3
	// readingTolerance is the share by which a rate changes before it is reported again.
	readingTolerance = 0.1
)

// agent stands in for an SDN router's agent and its switch.
type agent struct {
	node *Node

	connected, reachable bool
	hops                 int // to the controller and back
	silentFor            int // seconds
	up, down             []api.Message
	first                []api.Update // nil once the first account is whole

	paths map[api.PathID]*heldPath
	flows map[api.FlowKey]api.Flow
	// counted is this second's rates, and told what the controller has heard.
	counted, told map[api.Meter]float64
}

type heldPath struct {
	api.Path
	misses         int
	judged, failed bool
}

func newAgent(n *Node) *agent {
	return &agent{node: n, paths: map[api.PathID]*heldPath{}, flows: map[api.FlowKey]api.Flow{}, counted: map[api.Meter]float64{}}
}

func (a *agent) say(m api.Message) {
	if a.connected {
		a.up = append(a.up, m)
	}
}

// connect starts a session with an account of all that the agent holds.
func (a *agent) connect() {
	r := &api.Report{Done: true}
	for _, id := range slices.Sorted(maps.Keys(a.paths)) {
		r.Paths, a.paths[id].judged = append(r.Paths, a.paths[id].Path), false
	}
	for _, key := range slices.SortedFunc(maps.Keys(a.flows), api.FlowKey.Compare) {
		r.Flows = append(r.Flows, a.flows[key])
	}
	a.connected, a.first, a.told = true, []api.Update{}, map[api.Meter]float64{}
	a.say(api.Message{Report: r})
}

func (a *agent) hear(m api.Message) {
	if m.Update == nil {
		return
	}
	updates := []api.Update{*m.Update}
	if a.first != nil {
		if a.first = append(a.first, *m.Update); !m.Update.Done {
			return
		}
		updates, a.first = a.first, nil
		clear(a.paths)
	}
	for _, u := range updates {
		for _, id := range u.DropPaths {
			delete(a.paths, id)
		}
		for _, p := range u.Paths {
			a.paths[p.ID] = &heldPath{Path: p, misses: probeGrace - 1}
		}
		for _, f := range u.Flows {
			if _, held := a.flows[f.Key]; held {
				a.flows[f.Key] = f
			}
		}
	}
	a.say(api.Message{Report: &api.Report{Applied: m.Update.Version}})
}

// steer learns a flow, and returns the path to put it on, or nil.
func (a *agent) steer(key api.FlowKey) *heldPath {
	f, known := a.flows[key]
	if !known {
		f = api.Flow{Key: key}
		a.flows[key] = f
		a.say(api.Message{Report: &api.Report{Flows: []api.Flow{f}}})
	}
	if p := a.paths[f.Path]; p != nil && !p.failed {
		return p
	}
	return nil
}

// report sends the rates that have changed, and starts the next second's count.
func (a *agent) report() {
	defer clear(a.counted)
	if !a.connected {
		return
	}
	for m := range a.told {
		a.counted[m] += 0
	}
	var list []api.Reading
	for m, rate := range a.counted {
		if math.Abs(rate-a.told[m]) > readingTolerance*a.told[m] {
			list, a.told[m] = append(list, api.Reading{Meter: m, Rate: uint64(rate)}), rate
		}
	}
	slices.SortFunc(list, func(x, y api.Reading) int { return x.Compare(y.Meter) })
	for batch := range slices.Chunk(list, api.BatchSize) {
		a.say(api.Message{Readings: &api.Readings{List: batch}})
	}
}

// probe tries each path that starts at an agent, and reports changes.
func (t *Traffic) probe(a *agent) {
	var r api.Report
	for _, id := range slices.Sorted(maps.Keys(a.paths)) {
		p := a.paths[id]
		if p.Entry() != a.node.Addr() {
			continue
		}
		if p.misses++; t.answers(p.Path) {
			p.misses = 0
		} else if p.misses < probeGrace {
			continue
		}
		if failed := p.misses > 0; failed && (!p.judged || !p.failed) {
			r.Silent = append(r.Silent, id)
		} else if !failed && (!p.judged || p.failed) {
			r.Answering = append(r.Answering, id)
		}
		p.judged, p.failed = true, p.misses > 0
	}
	if len(r.Silent)+len(r.Answering) > 0 {
		a.say(api.Message{Report: &r})
	}
}

func (t *Traffic) answers(p api.Path) bool {
	var routers []*Node
	for _, hop := range p.Hops {
		if routers = append(routers, t.byAddr[hop]); !t.holds(t.byAddr[hop], p.ID) {
			return false
		}
	}
	hops, ok := t.roundTrip(routers)
	t.ControlBytes += hops * probeBytes
	return ok
}

func (t *Traffic) holds(n *Node, id api.PathID) bool { return t.agents[n.index()].paths[id] != nil }
