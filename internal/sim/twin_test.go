package sim_test

import (
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/sim"
	"github.com/olsdn/olsdn/olsr"
)

func TestATwinIsReportedAndARebootIsNot(t *testing.T) {
	eachSeed(t, 5, func(t *testing.T, m *sim.Mesh) {
		ring := m.Ring(5, olsr.DefaultConfig())
		twin := m.Add("twin", olsr.DefaultConfig())
		twin.Interfaces[0].Addr = ring[0].Addr()
		link := m.Connect(twin, ring[2])
		link.Cut = true
		reports := 0
		for _, n := range m.Nodes {
			n.Observe = func(out olsr.Output) {
				for _, ev := range out.Events {
					if ev.Kind == olsr.EventDuplicateAddress {
						reports++
					}
				}
			}
		}
		m.StartAll(time.Second)
		for range 3 {
			m.Run(time.Minute)
			ring[0].Reboot()
		}
		if m.Run(time.Minute); reports > 0 {
			t.Fatalf("%d reports of a twin that no one hears", reports)
		}
		link.Cut = false
		if m.Run(time.Minute); reports == 0 {
			t.Fatal("neither router has noticed its twin")
		}
		twin.Stop()
		m.Run(time.Minute)
		for _, from := range ring {
			for _, to := range ring {
				if path, err := from.Trace(to.Addr()); err != nil || path[len(path)-1] != to {
					t.Errorf("with the twin gone, %s to %s takes %q: %v", from.Name, to.Name, names(path), err)
				}
			}
		}
	})
}
