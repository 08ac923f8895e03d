package planner

import (
	"fmt"
	"slices"

	"github.com/olsdn/olsdn/internal/sim/fluid"
)

// target is a route that a demand would do well to take, and how much of it would.
type target struct {
	demand int
	route  []int // from the gateway on, for a download
	rate   float64
}

// ideal returns what the controller would do with every router upgraded. Downloads
// are left out, since spreading them all over the gateways says nothing of any one.
func (m *model) ideal() steering {
	var streams []stream
	for i, d := range m.Demands {
		if d.From != fluid.Internet {
			streams = append(streams, stream{demand: i, rate: d.Rate, from: d.From, to: d.To})
		}
	}
	return m.steer(slices.Repeat([]bool{true}, len(m.Addrs)), streams)
}

// targets come from the ideal paths, and from the optimum.
func (m *model) targets(ideal steering, optimum fluid.Bound) (all []target) {
	byEnds := map[[2]int][]int{}
	for i, d := range m.Demands {
		byEnds[[2]int{d.From, d.To}] = append(byEnds[[2]int{d.From, d.To}], i)
		s := stream{demand: i, rate: d.Rate, from: d.From, to: d.To}
		if hops := ideal[s.key()]; hops != nil {
			all = append(all, target{i, m.flow(s, hops).Route, s.rate})
		}
	}
	for _, f := range optimum.Flows {
		route := f.Route
		if route[0] == fluid.Internet {
			route = route[1:]
		}
		for _, demand := range byEnds[[2]int{f.Route[0], route[len(route)-1]}] {
			all = append(all, target{demand, route, f.Rate})
		}
	}
	return all
}

// candidate is a set of legacy routers, and the paths that it would open.
type candidate struct {
	routers []int // sorted
	paths   steering
	gain    float64 // a guess, in bit/s
}

func (m *model) candidates(now state, targets []target) (all []candidate) {
	index := map[string]int{}
	add := func(t target, key streamKey, hops, needed []int) {
		routers := slices.DeleteFunc(slices.Clone(needed), func(r int) bool { return now.sdn[r] })
		slices.Sort(routers)
		if routers = slices.Compact(routers); len(routers) == 0 {
			return
		}
		name := fmt.Sprint(routers)
		if _, known := index[name]; !known {
			index[name] = len(all)
			all = append(all, candidate{routers: routers, paths: steering{}})
		}
		c := &all[index[name]]
		if c.gain += t.rate; hops != nil && c.paths[key] == nil {
			c.paths[key] = hops
		}
	}
	for _, t := range targets {
		from, to := t.route[0], t.route[len(t.route)-1]
		if m.Demands[t.demand].From != fluid.Internet {
			for _, hops := range m.meshPaths(now.sdn, t.route) {
				add(t, streamKey{t.demand, from, to}, hops, hops)
			}
		} else if hops := m.downloadPath(now.sdn, t.route); hops != nil {
			add(t, streamKey{t.demand, from, hops[len(hops)-1]}, hops, hops)
		}
	}
	return all
}

// meshPaths returns ways to hold a flow to a route, or close to it.
func (m *model) meshPaths(sdn []bool, route []int) (paths [][]int) {
	plain := m.route(route[0], route[len(route)-1])
	if slices.Equal(plain, route) {
		return nil
	}
	// It enters at the first SDN router, which must come before the two part.
	enter := 0
	for !sdn[route[enter]] && route[enter+1] == plain[enter+1] {
		enter++
	}
	hops := m.waypoints(sdn, route[enter:], false)
	if len(hops) < 2 {
		return nil
	}
	// The controller ends a path at a legacy router's side only if no packet can come back from there.
	paths = append(paths, hops, append(slices.Clone(hops), route[len(route)-1]))
	for _, turn := range hops[1:] {
		paths = append(paths, []int{hops[0], turn})
	}
	return paths
}

// downloadPath returns a path from a route's gateway to where the route meets
// OLSR's, or nil if they are the same.
func (m *model) downloadPath(sdn []bool, route []int) []int {
	router := route[len(route)-1]
	up := m.route(router, m.uplinks(router)[0].Gateway)
	shared := 1
	for shared < min(len(up), len(route)) && !sdn[up[shared-1]] && up[shared] == route[len(route)-1-shared] {
		shared++
	}
	if shared == len(route) {
		return nil
	}
	return m.waypoints(sdn, route[:len(route)-shared+1], true)
}

// waypoints returns the routers at which a packet must turn to follow a route,
// as few of them legacy as can be. Unless toEnd, OLSR may take over after the
// last. It returns nil if OLSR avoids a link of the route even between its ends.
func (m *model) waypoints(sdn []bool, route []int, toEnd bool) []int {
	follows := func(from, to int) bool { return slices.Equal(m.route(route[from], route[to]), route[from:to+1]) }
	last := len(route) - 1
	best, price := make([][]int, len(route)), make([]int, len(route))
	best[0] = route[:1]
	for to := 1; to <= last; to++ {
		own := len(route) // dearer than any number of SDN routers
		if sdn[route[to]] || to == last {
			own = 1
		}
		for from := to - 1; from >= 0 && follows(from, to); from-- {
			if best[from] != nil && (best[to] == nil || price[from]+own <= price[to]) {
				best[to], price[to] = append(slices.Clone(best[from]), route[to]), price[from]+own
			}
		}
	}
	if best[last] == nil || toEnd {
		return best[last]
	}
	return best[last][:len(best[last])-1]
}
