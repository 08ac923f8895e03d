//go:build bench

package steering

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/sim"
	"github.com/olsdn/olsdn/internal/sim/fluid"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/controller"
	"github.com/olsdn/olsdn/sdn/path"
)

// checkSimulator holds the simulator to the goodput that the lab gave some heavy streams from west to east.
func checkSimulator(t *testing.T, sc lab.Scenario, streams int, steered bool, measured lab.Rate) {
	t.Helper()
	// The lab's rates count Ethernet, IP and UDP headers.
	const frame = (heavyPayload + 42.0) / heavyPayload
	index := func(name string) int {
		return slices.IndexFunc(sc.Routers, func(r lab.Router) bool { return r.Name == name })
	}
	var links []fluid.Link
	for _, l := range sc.Links {
		// The lab shapes each link by itself, as if it were a cable.
		links = append(links, fluid.Link{A: index(l.A), B: index(l.B), Rate: float64(l.Rate), Cable: true})
	}
	var upgraded []int
	for i, r := range sc.Routers {
		if steered && r.Kind == lab.SDN {
			upgraded = append(upgraded, i)
		}
	}
	m := sim.New(1)
	m.Graph(len(sc.Routers), links, olsr.DefaultConfig())
	m.Converge()
	demands := slices.Repeat([]fluid.Demand{{From: index("west"), To: index("east"), Rate: float64(heavyRate) * frame}}, streams)
	traffic, err := m.Traffic(demands, upgraded, controller.Balance{Threshold: path.DefaultPolicy.Threshold, LinkRate: links[0].Rate})
	labtest.Must(t, err)
	var result fluid.Result
	for range 30 {
		result, err = traffic.Step()
		labtest.Must(t, err)
	}
	simulated := result.Carried / frame
	t.Logf("%d streams, %d routers steering: the lab carries %.2f Mbit/s, the simulator %.2f", streams, len(upgraded), float64(measured)/1e6, simulated/1e6)
	if math.Abs(simulated/float64(measured)-1) > 0.15 {
		t.Error("the two differ by more than 15 %")
	}
}

// checkSimulatorSteering takes two streams that are spread already, and then overloads the mesh with a third.
func (m twoPaths) checkSimulatorSteering(t *testing.T, sc lab.Scenario, heavy []*udpStream) {
	const window = 3 * time.Second
	checkSimulator(t, sc, len(heavy), true, arriving(window, heavy...))
	heavy = append(heavy, m.stream(t, "client3", heavyRate, heavyPayload))
	checkSimulator(t, sc, len(heavy), true, arriving(window, heavy...))
}
