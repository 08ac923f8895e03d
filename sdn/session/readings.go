package session

import "github.com/olsdn/olsdn/sdn/api"

// pollQueue holds several rounds of a controller's polls. Further ones get no answer.
const pollQueue = 32

// Epoch tells one connection to a controller from the next, which knows nothing
// of the readings that went before. It is zero in emergency mode.
func (s *Session) Epoch() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.mode != api.Normal {
		return 0
	}
	return s.epoch
}

// Measured sends readings, unless their epoch is over.
func (s *Session) Measured(epoch uint64, r api.Readings) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != nil && epoch == s.epoch {
		s.link.Send(api.Message{Readings: &r})
	}
}

// Polls delivers the controller's requests for a measurement.
func (s *Session) Polls() <-chan api.Poll { return s.polls }

func (c *conversation) poll(p api.Poll) {
	if len(p.Meters) == 0 && !p.Echo.To.IsValid() {
		c.link.Send(api.Message{Readings: &api.Readings{Poll: p.ID}})
		return
	}
	p.Meters = p.Meters[:min(len(p.Meters), api.BatchSize)]
	select {
	case c.polls <- p:
	default:
	}
}
