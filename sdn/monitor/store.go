// Package monitor measures a mesh's flows, paths and links at little cost to it,
// after AdNetMon (Bano, 2023). It does no I/O and takes the time from its caller.
//
// On a router, a Pacer says when to read the switch and a Reporter picks the
// readings that are worth sending. On the controller, a Store holds them.
package monitor

import (
	"iter"
	"maps"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/sdn/api"
)

// Bounds of a Store. Readings of further meters are dropped.
const (
	maxRecords          = 1 << 18
	maxRecordsPerRouter = 2*api.MaxFlows + api.MaxPaths
	// maxEnded is how many ended flows are remembered. The oldest goes first.
	maxEnded = 1 << 12
)

var recordsFull = limit.New("meter_records")

// sameEnd is the time within which the routers on a flow's way report its end.
const sameEnd = 30 * time.Second

// Record is a reading, and when it arrived.
type Record struct {
	api.Reading
	At time.Time
}

// Store holds the last reading of each meter. Its zero value is empty. It is
// not safe for concurrent use.
type Store struct {
	routers map[netip.Addr]map[api.Meter]Record
	records int

	ended    []ending // a ring
	oldest   int
	endingOf map[api.FlowKey]int
}

type ending struct {
	router netip.Addr
	Record
}

// Put takes what a router has sent.
func (s *Store) Put(now time.Time, router netip.Addr, readings []api.Reading) {
	if s.routers == nil {
		s.routers, s.endingOf = map[netip.Addr]map[api.Meter]Record{}, map[api.FlowKey]int{}
	}
	held := s.routers[router]
	if held == nil {
		held = map[api.Meter]Record{}
		s.routers[router] = held
	}
	s.records -= len(held)
	for _, r := range readings {
		_, known := held[r.Meter]
		switch {
		case !r.Valid():
		case r.Final:
			delete(held, r.Meter)
			s.end(ending{router, Record{r, now}})
		case known || !recordsFull.If(len(held) >= maxRecordsPerRouter || s.records+len(held) >= maxRecords):
			held[r.Meter] = Record{r, now}
		}
	}
	s.records += len(held)
}

func (s *Store) end(e ending) {
	if !e.Flow.Valid() {
		return
	}
	// A router farther on has missed what was lost before it, or steered around it.
	if router, last, ok := s.Ended(e.Flow); ok && router != e.router && last.Bytes > e.Bytes && e.At.Sub(last.At) < sameEnd {
		return
	}
	if len(s.ended) < maxEnded {
		s.endingOf[e.Flow], s.ended = len(s.ended), append(s.ended, e)
		return
	}
	if old := s.ended[s.oldest].Flow; s.endingOf[old] == s.oldest {
		delete(s.endingOf, old)
	}
	s.endingOf[e.Flow], s.ended[s.oldest] = s.oldest, e
	s.oldest = (s.oldest + 1) % maxEnded
}

// Forget drops a router's live meters. Call it when a session starts, since the
// router then reports anew, and when the router is given up.
func (s *Store) Forget(router netip.Addr) {
	s.records -= len(s.routers[router])
	delete(s.routers, router)
}

// Rate returns a meter's present rate in bit/s. One that was never reported is idle.
func (s *Store) Rate(router netip.Addr, m api.Meter) uint64 { return s.routers[router][m].Rate }

// Get returns a live meter's last reading.
func (s *Store) Get(router netip.Addr, m api.Meter) (Record, bool) {
	r, ok := s.routers[router][m]
	return r, ok
}

// All yields the last readings of a router's live meters, in no order.
func (s *Store) All(router netip.Addr) iter.Seq[Record] { return maps.Values(s.routers[router]) }

// Ended returns the final count of a flow, and the router that held it.
func (s *Store) Ended(key api.FlowKey) (router netip.Addr, last Record, ok bool) {
	i, ok := s.endingOf[key]
	if !ok {
		return netip.Addr{}, Record{}, false
	}
	return s.ended[i].router, s.ended[i].Record, true
}
