package session

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/sdn/api"
)

func TestDeltasAddUpToTheState(t *testing.T) {
	rng, s := rand.New(rand.NewPCG(1, 2)), New(Config{})
	s.self = near
	held, partial := map[flowID]api.Flow{}, 0
	index := func(into map[flowID]api.Flow, flows []api.Flow) {
		for _, f := range flows {
			into[flowID{f.Key, f.Reply}] = f
		}
	}
	for step := range 5000 {
		key, path := question(uint16(rng.IntN(20))).Key, api.PathID(1+rng.IntN(3))
		changes := []func(){
			func() { s.Keep(api.Flow{Key: key, Gateway: far, Path: path}) },
			func() { s.Keep(api.Flow{Key: key}) },
			func() { s.End(key) },
			func() { s.table.apply(&api.Update{Flows: []api.Flow{{Key: key, Path: path, Reply: true}}}, near) },
			func() { s.table.apply(&api.Update{DropReplies: []api.FlowKey{key}}, near) },
			func() { s.table.apply(&api.Update{Paths: []api.Path{{ID: path, Hops: []netip.Addr{near, far}}}}, near) },
			func() { s.table.apply(&api.Update{DropPaths: []api.PathID{path}}, near) },
			s.table.dropMeshFlows,
		}
		if changes[rng.IntN(len(changes))](); rng.IntN(2) == 0 {
			continue
		}
		delta := s.Delta(false)
		if delta.Partial {
			partial++
		} else {
			clear(held)
		}
		index(held, delta.Flows)
		for _, f := range delta.Ended {
			delete(held, flowID{f.Key, f.Reply})
		}
		want := map[flowID]api.Flow{}
		if index(want, s.State().Flows); !maps.Equal(held, want) {
			t.Fatalf("at step %d the deltas give\n%v\nand the state is\n%v", step, held, want)
		}
	}
	if partial == 0 {
		t.Error("every delta was the whole state")
	}
}
