package session

import (
	"net/netip"

	"github.com/olsdn/olsdn/sdn/api"
)

// lookupQueue bounds the controller's lookups that wait. Further ones go unanswered.
const lookupQueue = 8

// Controller returns the one in charge, or nothing in emergency mode.
func (s *Session) Controller() netip.AddrPort {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.mode != api.Normal {
		return netip.AddrPort{}
	}
	return s.steward
}

// Lookups delivers the controller's questions about packets. Decided answers them.
func (s *Session) Lookups() <-chan api.Lookup { return s.lookups }

// Decided sends the answer to a lookup.
func (s *Session) Decided(d api.Decision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != nil {
		s.link.Send(api.Message{Decision: &d})
	}
}

func (s *Session) hearLookup(q api.Lookup) {
	select {
	case s.lookups <- q:
	default:
	}
}
