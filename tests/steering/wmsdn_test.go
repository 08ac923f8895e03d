package steering

import (
	"fmt"
	"os"
	"testing"
	"time"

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

// TestTwoGateways is not parallel, since it measures. Its own three meshes run
// side by side: shaped uplinks set their rates, and not the processor.
func TestTwoGateways(t *testing.T) {
	labtest.Program(t, "ovs-vswitchd")
	plain, mixed, allSDN := map[int]lab.Rate{}, map[int]lab.Rate{}, map[int]lab.Rate{}
	t.Cleanup(func() {
		checkGain(t, demo.Mixed, mixed, plain)
		checkGain(t, demo.AllSDN, allSDN, plain)
	})
	t.Run("plain OLSR fills one uplink", func(t *testing.T) {
		t.Parallel()
		measurePlain(t, plain)
	})
	t.Run("with legacy routers", func(t *testing.T) {
		t.Parallel()
		m := startWmSDN(t, demo.Mixed, nil)
		t.Run("throughput", func(t *testing.T) { measureSteered(t, m, mixed) })
		t.Run("controller dies", func(t *testing.T) { checkControllerDeath(t, m) })
		t.Run("full-size packets", func(t *testing.T) { checkFullSize(t, m) })
		t.Run("gateway dies", func(t *testing.T) { checkGatewayDeath(t, m) })
	})
	t.Run("without legacy routers", func(t *testing.T) {
		t.Parallel()
		measureSteered(t, startWmSDN(t, demo.AllSDN, nil), allSDN)
	})
}

func checkGain(t *testing.T, setup demo.Setup, rates, plain map[int]lab.Rate) {
	for clients, rate := range rates {
		gain := float64(rate) / float64(plain[clients])
		t.Logf("%s, %d clients: %.3f times plain OLSR", setup, clients, gain)
		if plain[clients] == 0 {
			t.Error("plain OLSR was not measured: let -run select that too")
		} else if gain < 1.9 {
			t.Errorf("%s: %d clients got %.3f times plain OLSR, want 1.9", setup, clients, gain)
		}
	}
}

func measurePlain(t *testing.T, rates map[int]lab.Rate) {
	m := startWmSDN(t, demo.Plain, nil)
	uplink := m.Near.Router.Uplink.Rate
	for _, clients := range demo.ClientCounts {
		got, err := m.Measure(t.Context(), clients)
		labtest.Must(t, err)
		t.Logf("%d clients: %+v", clients, got)
		// Headers take 4.4 % of a full frame.
		if got.Near != clients || got.Rate < uplink*92/100 || got.Rate > uplink {
			t.Errorf("%d clients got %v, %d of them by the near gateway, whose uplink has %v", clients, got.Rate, got.Near, uplink)
		}
		rates[clients] = got.Rate
	}
}

func measureSteered(t *testing.T, m *demo.Mesh, rates map[int]lab.Rate) {
	for _, clients := range demo.ClientCounts {
		got, err := m.Measure(t.Context(), clients)
		labtest.Must(t, err)
		t.Logf("%d clients: %+v", clients, got)
		rates[clients] = got.Rate
		if got.Near != got.Far {
			t.Errorf("%d clients were split %d to %d", clients, got.Near, got.Far)
		}
		if got.Switched < got.Received {
			t.Errorf("the clients received %d bytes, but the rules counted only %d", got.Received, got.Switched)
		}
	}
}

func checkControllerDeath(t *testing.T, m *demo.Mesh) {
	got, err := m.KillController(t.Context())
	labtest.Must(t, err)
	t.Logf("%+v", got)
	if got.Ping.Lost > 0 || got.Ping.Duplicates > 0 || got.Ping.Sent < int(demo.Outage/lab.PingInterval) {
		t.Errorf("pings: %v", got.Ping)
	}
	if got.Finished != 3 {
		t.Errorf("%d of 3 downloads ran across the controller's return and finished", got.Finished)
	}
	if got.Opened != got.NewFlows || got.Opened == 0 {
		t.Errorf("%d of %d new flows opened without the controller", got.Opened, got.NewFlows)
	}
	if got.Rebalanced > 3*time.Second {
		t.Errorf("new flows were balanced only %v after the controller's return", got.Rebalanced)
	}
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
