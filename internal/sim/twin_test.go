package sim_test

import (
	"net/netip"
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

func TestATwinThatIsRenumberedGivesUpTheMainAddress(t *testing.T) {
	for name, at := range map[string]int{"beside its twin": 0, "far from it": 2} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, 5, func(t *testing.T, m *sim.Mesh) {
				ring := m.Ring(5, olsr.DefaultConfig())
				twin := m.Add("twin", olsr.DefaultConfig())
				right := twin.Addr()
				twin.Interfaces[0].Addr = ring[0].Addr()
				m.Connect(twin, ring[at])
				m.StartAll(time.Second)
				m.Run(time.Minute)
				twin.Interfaces[0].Addr = right
				twin.Reconfigure()
				m.Run(time.Minute + twin.Interfaces[0].MID.Validity) // it has announced the right address as an alias
				for _, to := range m.Nodes {
					if got := to.Router.MainAddr(); got != to.Addr() {
						t.Errorf("%s at %v goes by %v", to.Name, to.Addr(), got)
					}
					for _, from := range m.Nodes {
						if path, err := from.Trace(to.Addr()); err != nil || path[len(path)-1] != to {
							t.Errorf("%s to %s takes %q: %v", from.Name, to.Name, names(path), err)
						}
					}
				}
			})
		})
	}
}

func TestAMainAddressThatNoOneElseUsesOutlivesItsInterface(t *testing.T) {
	eachSeed(t, 5, func(t *testing.T, m *sim.Mesh) {
		n := m.Ring(5, olsr.DefaultConfig())[0]
		m.StartAll(time.Second)
		m.Run(time.Minute)
		before := n.Addr()
		n.Interfaces[0].Addr = netip.MustParseAddr("10.9.9.9")
		n.Reconfigure()
		if m.Run(2 * time.Minute); n.Router.MainAddr() != before {
			t.Errorf("the main address went from %v to %v", before, n.Router.MainAddr())
		}
	})
}
