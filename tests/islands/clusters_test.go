package islands

import (
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// Each island is a cluster. Both lose their leaders, and then one its last member.
func TestFlowCrossesIslandsThatAreClusters(t *testing.T) {
	const settings = "controller: {" + inTurn + "}"
	l := start(t, lab.Scenario{
		Routers: []lab.Router{
			sdnRouter("home", nil), sdnRouter("near", slow()), {Name: "old", Kind: lab.Olsrd}, sdnRouter("far", slow()), sdnRouter("edge", nil),
		},
		Links: lab.Links("home-near-old-far-edge"),
		Controllers: []lab.Controller{
			{Name: "west1", Router: "home", YAML: settings},
			{Name: "west2", Router: "near", YAML: settings},
			{Name: "east1", Router: "edge", YAML: settings},
			{Name: "east2", Router: "far", YAML: settings},
		},
	})
	for _, island := range []string{"west", "east"} {
		awaitIsland(t, l, island+"1", "steering", l.Node(island+"1").Via.Name)
		awaitIsland(t, l, island+"2", "steering", l.Node(island+"2").Via.Name)
		olsdn(t, l, island+"2", "cluster", "join", l.Node(island+"1").Addr.String())
	}
	apart := func() {
		t.Helper()
		awaitIsland(t, l, "west2", "steering", "home", "near")
		awaitIsland(t, l, "east2", "steering", "far", "edge")
	}
	apart()
	across := openBy(t, l, "far")
	stillCrosses := func() {
		t.Helper()
		labtest.Must(t, openBy(t, l, "far").Stop())
		across.flows(t)
	}
	for _, leader := range []string{"east1", "west1"} {
		labtest.Must(t, l.Node(leader).Signal(syscall.SIGKILL))
		apart()
		stillCrosses()
	}
	labtest.Must(t, l.Node("east2").Signal(syscall.SIGKILL))
	awaitIsland(t, l, "west2", "steering", "home", "near", "far", "edge")
	stillCrosses()
	labtest.Must(t, across.Stop())
}
