package steer

import "net/netip"

// A path takes seconds to fail, since its flows may then lose their gateway.
// Doubt costs only a turn at new flows, so it comes much sooner.
const (
	// doubtMisses is how many probes in a row a clean path may leave unanswered.
	doubtMisses = 2
	maxLeeway   = 8
	// leewayAnswers is after how many answers in a row a path's leeway shrinks by one.
	leewayAnswers = 60
)

// learnLeeway is called with an answer. It spares a lossy or slow path the
// doubt that a run of misses like the last would bring.
func (h *health) learnLeeway() {
	switch lost := h.misses - 1; {
	case h.trust() != proven:
	case lost > 0:
		h.leeway, h.clean = max(h.leeway, min(lost, maxLeeway)), 0
	case h.clean >= leewayAnswers:
		h.leeway, h.clean = max(h.leeway-1, 0), 0
	default:
		h.clean++
	}
}

// Hurry has the paths to a router probed at the next tick, as a new flow depends on them.
func (t *Table) Hurry(router netip.Addr) { t.hurried[router] = true }

// Doubts reports whether paths lead from here to a router, and none has answered of late.
func (t *Table) Doubts(router netip.Addr) (doubt bool) {
	for _, p := range t.paths {
		if p.enters && p.Exit() == router {
			if p.misses <= doubtMisses+p.leeway || t.failover.diverts(router) {
				return false
			}
			doubt = true
		}
	}
	return doubt
}

// Leads reports whether a flow can be held to a router, whatever OLSR's default route.
func (t *Table) Leads(router netip.Addr) bool {
	for _, p := range t.paths {
		if p.enters && p.Exit() == router && p.trust() > failed {
			return true
		}
	}
	return false
}
