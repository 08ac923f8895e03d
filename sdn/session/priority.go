package session

import (
	"net/netip"

	"github.com/olsdn/olsdn/sdn/api"
)

// ranking is a controller's last word on priorities. It holds in emergency mode too.
type ranking struct {
	priorities api.Priorities
	controller netip.AddrPort
	changes    chan struct{}
}

// PriorityChanges signals that a controller has said what the Priorities are,
// if only that there are none. Signals not yet read are merged.
func (s *Session) PriorityChanges() <-chan struct{} { return s.ranking.changes }

// Priorities returns what the last controller said, and where that one listens.
func (s *Session) Priorities() (api.Priorities, netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ranking.priorities, s.ranking.controller
}

func (c *conversation) hearPriorities(p api.Priorities) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.setPriorities(p)
}

// settlePriorities is for when the first state is whole. A controller that has named none by then has none.
func (c *conversation) settlePriorities() {
	if !c.ranked {
		c.setPriorities(api.Priorities{})
	}
}

func (c *conversation) setPriorities(p api.Priorities) {
	c.ranked, c.ranking.priorities, c.ranking.controller = true, p, c.controller
	select {
	case c.ranking.changes <- struct{}{}:
	default:
	}
}
