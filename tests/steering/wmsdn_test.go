package steering

import (
	"fmt"
	"os"
	"testing"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// startWmSDN builds the demo's mesh, after edit, if any, has changed its scenario.
func startWmSDN(t *testing.T, setup demo.Setup, edit func(*lab.Scenario)) *demo.Mesh {
	t.Helper()
	if kind, legacy := demo.LegacyKind(); kind != lab.Olsrd && setup != demo.AllSDN {
		fmt.Fprintf(os.Stderr, "WARNING: %s: legacy routers run %s\n", t.Name(), legacy)
	}
	sc, err := demo.Scenario(setup)
	labtest.Must(t, err)
	if edit != nil {
		edit(&sc)
	}
	m, err := demo.Prepare(t.Context(), labtest.Start(t, sc))
	labtest.Must(t, err)
	return m
}

// TestTwoGateways is not parallel, since no ping may be lost.
func TestTwoGateways(t *testing.T) {
	labtest.Program(t, "ovs-vswitchd")
	t.Run("plain OLSR takes one uplink", func(t *testing.T) {
		t.Parallel()
		got, err := startWmSDN(t, demo.Plain, nil).Measure(t.Context(), 2)
		if err != nil || got.Far > 0 || got.Received == 0 {
			t.Errorf("got %+v, %v", got, err)
		}
	})
	t.Run("with legacy routers", func(t *testing.T) {
		t.Parallel()
		m := startWmSDN(t, demo.Mixed, nil)
		t.Run("both uplinks", func(t *testing.T) { checkBothUplinks(t, m) })
		t.Run("controller dies", func(t *testing.T) { checkControllerDeath(t, m) })
		t.Run("full-size packets", func(t *testing.T) { checkFullSize(t, m) })
		t.Run("gateway dies", func(t *testing.T) { checkGatewayDeath(t, m) })
	})
	t.Run("without legacy routers", func(t *testing.T) {
		t.Parallel()
		checkBothUplinks(t, startWmSDN(t, demo.AllSDN, nil))
	})
}

func checkBothUplinks(t *testing.T, m *demo.Mesh) {
	if got := downloadSteered(t, m, 6); got.Near == 0 || got.Far == 0 || got.Received == 0 {
		t.Errorf("six clients were split %d to %d, and received %d bytes", got.Near, got.Far, got.Received)
	}
}

func downloadSteered(t *testing.T, m *demo.Mesh, clients int) demo.Throughput {
	got, err := m.Measure(t.Context(), clients)
	labtest.Must(t, err)
	t.Logf("%d clients: %+v", clients, got)
	if got.Switched < got.Received {
		t.Errorf("the clients received %d bytes, but the rules counted only %d", got.Received, got.Switched)
	}
	return got
}

func checkControllerDeath(t *testing.T, m *demo.Mesh) demo.ControllerDeath {
	got, err := m.KillController(t.Context())
	labtest.Must(t, err)
	t.Logf("%+v", got)
	if got.Ping.Lost > 0 || got.Ping.Duplicates > 0 || got.Ping.Sent == 0 {
		t.Errorf("pings: %v", got.Ping)
	}
	if whole := got.Finished + got.Early; whole != 3 {
		t.Errorf("%d of 3 downloads got every byte", whole)
	}
	if got.Opened != got.NewFlows || got.Opened == 0 {
		t.Errorf("%d of %d new flows opened without the controller", got.Opened, got.NewFlows)
	}
	return got
}

func checkGatewayDeath(t *testing.T, m *demo.Mesh) {
	for _, gateway := range []*lab.Node{m.Far, m.Near} {
		got, err := m.KillGateway(t.Context(), gateway)
		labtest.Must(t, err)
		t.Logf("%s: %+v", gateway.Name, got)
		if got.Moved != got.NewFlows {
			t.Errorf("once OLSR knew that %s was dead, only %d of %d new flows opened by the other",
				gateway.Name, got.Moved, got.NewFlows)
		}
		labtest.Must(t, m.Revive(t.Context(), gateway))
	}
}
