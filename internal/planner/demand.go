package planner

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/olsdn/olsdn/internal/sim/fluid"
)

// congestedLoss is what plain OLSR loses at the load that Congest sets. An idle
// mesh has nothing to gain, and in a swamped one no route is better than another.
const congestedLoss = 0.2

// RandomDemands returns flows of 1 bit/s between random pairs of two or more routers.
func RandomDemands(routers int, seed uint64) []fluid.Demand {
	rng := rand.New(rand.NewPCG(seed, 0))
	demands := make([]fluid.Demand, min(max(routers/routersPerFlow, minMeshFlows), maxMeshFlows))
	for i := range demands {
		from := rng.IntN(routers)
		demands[i] = fluid.Demand{From: from, To: (from + 1 + rng.IntN(routers-1)) % routers, Rate: 1}
	}
	return demands
}

// downloads returns a flow of 1 bit/s from the Internet to each router that is not a gateway.
func downloads(routers int, uplinks []fluid.Uplink) (demands []fluid.Demand) {
	for r := range routers {
		if !slices.ContainsFunc(uplinks, func(u fluid.Uplink) bool { return u.Gateway == r }) {
			demands = append(demands, fluid.Demand{From: fluid.Internet, To: r, Rate: 1})
		}
	}
	return demands
}

// routable returns the demands for which there is a route.
func (s Scenario) routable() []fluid.Demand {
	m := newModel(s)
	return slices.DeleteFunc(slices.Clone(s.Demands), func(d fluid.Demand) bool { return !m.reachable(d) })
}

// Congest returns the routable demands, each at the one rate at which plain OLSR
// loses congestedLoss of them, to three digits.
func (s Scenario) Congest() []fluid.Demand {
	s.Demands = s.routable()
	m := newModel(s)
	flows := m.flows(m.streams(m.legacy()), nil)
	low, high := 1.0, 1e15
	for high > low*1.0005 {
		rate := math.Sqrt(low * high)
		for i := range flows {
			flows[i].Rate = rate
		}
		if m.net.Carry(flows).Loss() < congestedLoss {
			low = rate
		} else {
			high = rate
		}
	}
	unit := math.Pow(10, math.Floor(math.Log10(low))-2)
	for i := range s.Demands {
		s.Demands[i].Rate = math.Round(low/unit) * unit
	}
	return s.Demands
}
