package controller

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/monitor"
)

// pollPatience is how long a router has to answer.
const pollPatience = 3 * time.Second

// place is a meter at a router.
type place struct {
	router netip.Addr
	meter  api.Meter
}

// poll is one message to a router, on behalf of any number of requests.
type poll struct {
	api.Poll
	router netip.Addr
	sent   time.Time

	// The rest may be read once done is closed.
	done     chan struct{}
	answer   api.Readings
	answered time.Time
}

// poller gathers the polls that requests need into rounds, so that however
// often applications ask, a router is asked at most twice a second. A round
// also reads the two ends of a link or path at the same moment.
type poller struct {
	due       []*poll
	lastRound time.Time
	open      map[uint64]*poll
	lastID    uint64
}

// join returns the poll of the next round that has what want asks for, which is at most one meter.
func (p *poller) join(router netip.Addr, want api.Poll) *poll {
	for _, due := range p.due {
		if due.router != router || due.Echo != want.Echo || (len(due.Meters) == 0) != (len(want.Meters) == 0) {
			continue
		}
		if len(want.Meters) == 0 || slices.Contains(due.Meters, want.Meters[0]) {
			return due
		}
		if len(due.Meters) < api.BatchSize {
			due.Meters = append(due.Meters, want.Meters...)
			return due
		}
	}
	p.lastID++
	want.ID = p.lastID
	p.due = append(p.due, &poll{Poll: want, router: router, done: make(chan struct{})})
	return p.due[len(p.due)-1]
}

// answered hands a router's message to those who wait for it, if anyone does.
func (p *poller) answered(now time.Time, router netip.Addr, r *api.Readings) {
	if asked := p.open[r.Poll]; asked != nil && asked.router == router {
		delete(p.open, r.Poll)
		asked.answer, asked.answered = *r, now
		close(asked.done)
	}
}

// sendPolls starts a round if one is due, and brings the core's next wake-up forward for the next.
func (c *Core) sendPolls(now time.Time, wake time.Time) time.Time {
	p := &c.poller
	next := p.lastRound.Add(monitor.MinInterval)
	if len(p.due) == 0 || now.Before(next) && wake.Before(next) {
		return wake
	} else if now.Before(next) {
		return next
	}
	if p.open == nil {
		p.open = map[uint64]*poll{}
	}
	for id, old := range p.open {
		if now.Sub(old.sent) > pollPatience {
			delete(p.open, id)
		}
	}
	for _, due := range p.due {
		if a := c.agents[due.router]; a.ready() {
			due.sent, p.open[due.ID] = now, due
			c.send(a, api.Message{Poll: &due.Poll})
		}
	}
	p.due, p.lastRound = nil, now
	return wake
}

// ask puts polls into the next round, and waits for their answers.
func (s *server) ask(ctx context.Context, join func(*poller) []*poll) ([]*poll, error) {
	polls, err := call(ctx, s, func(time.Time) ([]*poll, error) { return join(&s.core.poller), nil })
	if err != nil {
		return nil, err
	}
	limit := time.After(monitor.MinInterval + pollPatience)
	for _, p := range polls {
		select {
		case <-p.done:
		case <-limit:
			return nil, rest.NotMeasurable.Errorf("not measurable, because %v does not answer", p.router)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return polls, nil
}

func (s *server) askOne(ctx context.Context, router netip.Addr, want api.Poll) (*poll, error) {
	polls, err := s.ask(ctx, func(p *poller) []*poll { return []*poll{p.join(router, want)} })
	if err != nil {
		return nil, err
	}
	return polls[0], nil
}

// round is what the routers had at some places, all at about one time.
type round struct {
	readings map[place]api.Reading
	// They were read within spread from at.
	at     time.Time
	spread time.Duration
}

func (s *server) readMeters(ctx context.Context, places ...place) (round, error) {
	polls, err := s.ask(ctx, func(p *poller) (polls []*poll) {
		for _, at := range places {
			polls = append(polls, p.join(at.router, api.Poll{Meters: []api.Meter{at.meter}}))
		}
		return polls
	})
	r := round{readings: map[place]api.Reading{}}
	for i, p := range polls {
		r.at, r.spread = p.sent, max(r.spread, p.answered.Sub(p.sent))
		for _, reading := range p.answer.List {
			if reading.Meter == places[i].meter {
				r.readings[places[i]] = reading
			}
		}
	}
	return r, err
}
