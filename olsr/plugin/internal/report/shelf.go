package report

import (
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/olsr"
)

const (
	// shelfBytes bounds the snapshots that the clients of all ports hold, beside
	// one that is larger by itself.
	shelfBytes = 4 << 20
	// While the shelf is full, clients share its newest snapshot for this long.
	// Then those that still read the old ones are dropped.
	shareTime = 10 * time.Second
)

var shelfFull = limit.New("info_snapshots")

// lent is the one shelf of the process, as its memory is one.
var lent shelf

// shelf holds the snapshots that clients are being answered from. Without it
// each slow reader would pin a copy of the tables of its own.
type shelf struct {
	mu    sync.Mutex
	loans []*loan // oldest first
	// asking has a lock for the router of each family.
	asking map[bool]routerLock
}

type routerLock struct {
	of   *config.Instance
	lock chan struct{} // so that it can be given up on
}

// askingLock keeps the clients of several ports from each having a copy made at the same moment.
func (s *shelf) askingLock(of *config.Instance) chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.asking == nil {
		s.asking = map[bool]routerLock{}
	}
	if s.asking[of.IPv6].of != of {
		s.asking[of.IPv6] = routerLock{of, make(chan struct{}, 1)}
	}
	return s.asking[of.IPv6].lock
}

type loan struct {
	snapshot *olsr.Snapshot
	of       *config.Instance // tells the routers apart
	bytes    int
	since    time.Time
	readers  []reader
}

type reader interface{ Drop() }

func sizeOf[T any](list []T) int { return len(list) * int(unsafe.Sizeof(list[0])) }

func weigh(s *olsr.Snapshot) int {
	bytes := sizeOf(s.Links) + sizeOf(s.Topology) + sizeOf(s.Aliases) + sizeOf(s.Networks) + sizeOf(s.Gateways) + sizeOf(s.Routes)
	for _, n := range s.Topology {
		bytes += sizeOf(n.Edges)
	}
	for _, n := range s.Neighbors {
		bytes += sizeOf(n.TwoHop)
	}
	return bytes
}

func (s *shelf) bytes() (sum int) {
	for _, l := range s.loans {
		sum += l.bytes
	}
	return sum
}

// shared returns the router's newest loan, if there is no room for another like it.
func (s *shelf) shared(now time.Time, of *config.Instance) *loan {
	for _, l := range slices.Backward(s.loans) {
		if l.of == of && now.Sub(l.since) < shareTime && shelfFull.If(s.bytes()+l.bytes > shelfBytes) {
			return l
		}
	}
	return nil
}

// lend returns the snapshot that r is to read until it gives it back: fresh, if
// there is room. Given no fresh one, it returns nil unless r must share.
func (s *shelf) lend(now time.Time, of *config.Instance, fresh *olsr.Snapshot, r reader) *olsr.Snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	var l *loan
	if at := slices.IndexFunc(s.loans, func(l *loan) bool { return l.snapshot == fresh }); at >= 0 {
		l = s.loans[at]
	} else if l = s.shared(now, of); l == nil && fresh == nil {
		return nil
	} else if l == nil {
		l = &loan{snapshot: fresh, of: of, bytes: weigh(fresh), since: now}
		s.makeRoom(now, l.bytes)
		s.loans = append(s.loans, l)
	}
	l.readers = append(l.readers, r)
	return l.snapshot
}

func (s *shelf) makeRoom(now time.Time, bytes int) {
	for len(s.loans) > 0 && s.bytes()+bytes > shelfBytes && now.Sub(s.loans[0].since) >= shareTime {
		for _, r := range s.loans[0].readers {
			shelfFull.Hit()
			r.Drop()
		}
		s.loans = slices.Delete(s.loans, 0, 1)
	}
}

func (s *shelf) giveBack(r reader) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.loans = slices.DeleteFunc(s.loans, func(l *loan) bool {
		l.readers = slices.DeleteFunc(l.readers, func(other reader) bool { return other == r })
		return len(l.readers) == 0
	})
}
