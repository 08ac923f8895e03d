package session

import "github.com/olsdn/olsdn/sdn/api"

// TellOutlet says how traffic leaves the mesh from here, unless the epoch is over.
func (s *Session) TellOutlet(epoch uint64, o api.Outlet) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != nil && epoch == s.epoch {
		s.link.Send(api.Message{Outlet: &o})
	}
}
