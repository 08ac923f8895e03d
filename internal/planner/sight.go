package planner

import "slices"

// maxWatchers is how many routers a step may upgrade only so that they count flows.
const maxWatchers = 3

// seen says whether the controller knows of a stream: only SDN routers count flows.
func (m *model) seen(sdn []bool, s stream) bool {
	return slices.ContainsFunc(m.route(s.from, s.to), func(r int) bool { return sdn[r] })
}

// watcher returns the legacy router that would show the controller most of the
// traffic that crosses overloaded air unseen, or -1 if there is none.
func (m *model) watcher(s state) int {
	shown := make([]float64, len(m.Addrs))
	for _, stream := range s.streams {
		route := m.route(stream.from, stream.to)
		if !m.seen(s.sdn, stream) && slices.ContainsFunc(route, func(r int) bool { return s.Busy[r] >= saturated }) {
			for _, r := range route {
				shown[r] += stream.rate
			}
		}
	}
	if most := slices.Max(shown); most > 0 {
		return slices.Index(shown, most)
	}
	return -1
}

// saturated is the share of time from which a router's air counts as full.
const saturated = 0.99

// trial upgrades routers, and while that gains too little, watchers beside them:
// the controller moves no flow from a hot spot that it cannot see.
func (m *model) trial(now state, routers []int, enough float64) ([]int, state) {
	s := m.evaluate(with(now.sdn, routers))
	for range maxWatchers {
		watcher := m.watcher(s)
		if s.Carried-now.Carried >= enough || watcher < 0 {
			break
		}
		routers = append(slices.Clone(routers), watcher)
		s = m.evaluate(with(now.sdn, routers))
	}
	return routers, s
}
