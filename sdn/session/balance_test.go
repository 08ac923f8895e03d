package session

import (
	"testing"

	"github.com/olsdn/olsdn/sdn/api"
)

func TestMeshFlowsLiveOnlyUnderAController(t *testing.T) {
	m := newMesh(t)
	ingress, _, _ := m.startAll()
	ingress.awaitMode(api.Normal)
	ingress.Keep(api.Flow{Key: question(1).Key})
	state := ingress.State()
	if len(state.Flows) != 1 {
		t.Fatalf("the router holds %v", state.Flows)
	}
	successor := New(Config{})
	successor.Restore(state)
	m.kill()
	ingress.awaitMode(api.Emergency)
	if kept, adopted := ingress.State().Flows, successor.State().Flows; len(kept)+len(adopted) > 0 {
		t.Errorf("with no controller, a router keeps %v and a successor adopts %v", kept, adopted)
	}
}
