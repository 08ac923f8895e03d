package steer

import (
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

func TestEachVerdictIsToldOnce(t *testing.T) {
	n := newNetwork(t)
	expect := func(wantAnswering, wantSilent []api.PathID) {
		t.Helper()
		answering, silent := n.routers[ingress].Verdicts()
		if !slices.Equal(answering, wantAnswering) || !slices.Equal(silent, wantSilent) {
			t.Fatalf("%v answer and %v are silent, want %v and %v", answering, silent, wantAnswering, wantSilent)
		}
	}
	expect(nil, nil) // no probe has come through yet
	n.run(time.Second)
	expect([]api.PathID{detour.ID, direct.ID}, nil)
	n.broken[waypoint] = true
	n.run(10 * time.Second)
	expect(nil, []api.PathID{detour.ID})
	expect(nil, nil)
}
