//go:build bench

package steering

import (
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// TestBenchTwoGateways may run its meshes side by side: shaped uplinks set their rates, and not the processor.
func TestBenchTwoGateways(t *testing.T) {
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
		t.Run("controller dies", func(t *testing.T) { timeControllerDeath(t, m) })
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
		got := downloadSteered(t, m, clients)
		rates[clients] = got.Rate
		if got.Near != got.Far {
			t.Errorf("%d clients were split %d to %d", clients, got.Near, got.Far)
		}
	}
}

func timeControllerDeath(t *testing.T, m *demo.Mesh) {
	got := checkControllerDeath(t, m)
	if got.Ping.Sent < int(demo.Outage/lab.PingInterval) {
		t.Errorf("pings: %v", got.Ping)
	}
	if got.Finished != 3 {
		t.Errorf("%d of 3 downloads ran across the controller's return and finished", got.Finished)
	}
	if got.Rebalanced > 3*time.Second {
		t.Errorf("new flows were balanced only %v after the controller's return", got.Rebalanced)
	}
}
