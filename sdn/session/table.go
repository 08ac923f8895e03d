package session

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/sdn/api"
)

var stateFull = limit.New("agent_state")

// table holds only valid entries, and no more than the protocol's limits.
type table struct {
	paths    map[api.PathID]api.Path
	flows    map[api.FlowKey]api.Flow // that enter the mesh here
	replies  map[api.FlowKey]api.Flow
	branches map[api.TreeID]api.Branch
	journal  *journal
}

func newTable() table {
	return table{
		journal:  &journal{},
		paths:    map[api.PathID]api.Path{},
		flows:    map[api.FlowKey]api.Flow{},
		replies:  map[api.FlowKey]api.Flow{},
		branches: map[api.TreeID]api.Branch{},
	}
}

func (t table) putPath(path api.Path) {
	if _, known := t.paths[path.ID]; path.Valid() && (known || !stateFull.If(len(t.paths) >= api.MaxPaths)) {
		t.paths[path.ID] = path
		t.journal.touchAll()
	}
}

func (t table) flowsOf(reply bool) map[api.FlowKey]api.Flow {
	if reply {
		return t.replies
	}
	return t.flows
}

func (t table) dropFlow(key api.FlowKey, reply bool) {
	delete(t.flowsOf(reply), key)
	t.journal.touch(key, reply)
}

func (t table) putFlow(flow api.Flow) bool {
	flows := t.flowsOf(flow.Reply)
	if _, known := flows[flow.Key]; !flow.Valid() || !known && stateFull.If(len(flows) >= api.MaxFlows) {
		return false
	}
	flows[flow.Key] = flow
	t.journal.touch(flow.Key, flow.Reply)
	return true
}

// apply carries out a controller's update. Of a flow that enters here it takes
// only the path, and only if the flow has not meanwhile ended or begun anew.
func (t table) apply(u *api.Update, self netip.Addr) {
	t.applyBranches(u)
	for _, id := range u.DropPaths {
		delete(t.paths, id)
		t.journal.touchAll()
	}
	for _, key := range u.DropReplies {
		t.dropFlow(key, true)
	}
	for _, path := range u.Paths {
		if slices.Contains(path.Hops, self) {
			t.putPath(path)
		}
	}
	for _, flow := range u.Flows {
		if old, known := t.flows[flow.Key]; flow.Reply || known && old.Gateway == flow.Gateway {
			t.putFlow(flow)
		}
	}
}

// resolve mends a flow whose path is gone, as when the router chose a path just
// as the controller replaced it.
func (t table) resolve(flow api.Flow, self netip.Addr) api.Flow {
	if _, held := t.paths[flow.Path]; flow.Path != 0 && !held {
		flow.Path = t.pathBetween(self, flow.Exit())
	}
	return flow
}

// pathBetween returns the lowest id among such paths, or zero.
func (t table) pathBetween(entry, exit netip.Addr) api.PathID {
	var found api.PathID
	for id, path := range t.paths {
		if path.Rank == 0 && path.Entry() == entry && path.Exit() == exit && (found == 0 || id < found) {
			found = id
		}
	}
	return found
}

func (t table) state() api.State {
	paths := slices.Collect(maps.Values(t.paths))
	slices.SortFunc(paths, func(a, b api.Path) int { return cmp.Compare(a.ID, b.ID) })
	flows := slices.AppendSeq(slices.Collect(maps.Values(t.flows)), maps.Values(t.replies))
	slices.SortFunc(flows, func(a, b api.Flow) int { return a.Key.Compare(b.Key) })
	return api.State{Paths: paths, Flows: flows, Branches: t.sortedBranches()}
}
