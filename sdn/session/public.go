package session

import (
	"net/netip"

	"github.com/olsdn/olsdn/sdn/api"
)

// Routed reports whether src leaves by the gateway without NAT, as far as the
// last controller has said. Such a flow survives a change of gateway.
func (s *Session) Routed(src, gateway netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.public.Routed(src, gateway)
}

func (s *Session) hearPublic(p api.Public) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.public.Set(p)
}

func (s *Session) forgetPublic() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.public = nil
}
