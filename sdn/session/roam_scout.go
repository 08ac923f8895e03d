package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

const (
	// maxSurveys in a round bounds what false adverts can cost.
	maxSurveys = 4
	// surveyLife is how long a controller is taken to stay in its island, and a relay to stay one.
	surveyLife = 30 * time.Minute
	// A dormant controller may soon wake, and one that did not answer may have lost a packet.
	retrySurvey = 15 * time.Second
	// firstRound leaves time for the adverts of all islands, after a router has joined any.
	firstRound = advertInterval + time.Second
	// headStart is how long only the nearer controller is dialled.
	headStart = 2 * time.Second
	// restRounds spaces the rounds by round trip, which cost handshakes, while no island is nearer.
	restRounds = 6
)

var errDormant = errors.New("it stands by while another controller steers")

// moving ends a session for the sake of a nearer controller.
type moving struct{ to netip.AddrPort }

func (m moving) Error() string { return fmt.Sprint("moving to ", m.to) }

// survey is what came of asking a controller about itself.
type survey struct {
	island    string
	roundTrip time.Duration
	ok        bool
	until     time.Time
}

// scout looks for a nearer island during a session. An advert only says where to
// look: the distance is OLSR's or is measured, and the controller must prove itself.
type scout struct {
	*finder
	roamer
	host    Host
	self    netip.Addr
	here    netip.AddrPort
	surveys map[netip.AddrPort]survey
}

// scout returns a moving error when it is time to leave the controller at here, and nil when ctx ends.
func (f *finder) scout(ctx context.Context, host Host, cfg Config, self netip.Addr, here netip.AddrPort) error {
	s := scout{finder: f, host: host, self: self, here: here, surveys: map[netip.AddrPort]survey{}}
	f.mu.Lock()
	s.roamer, f.left = roamer{by: cfg.NearestBy, settled: f.left.IsValid() && f.left != here}, netip.AddrPort{}
	f.mu.Unlock()
	round := cmp.Or(cfg.RoamAfter, defaultRoamAfter) / roamRounds
	for wait := min(round, firstRound); sleep(ctx, wait); {
		if to, move := s.round(ctx); move {
			return moving{to}
		}
		if wait = round; s.by == ByRoundTrip && s.rounds == 0 {
			wait *= restRounds
		}
		for len(s.advertised()) == 0 { // with one controller there is nothing to wake for
			select {
			case <-f.wake:
			case <-ctx.Done():
				return nil
			}
		}
	}
	return nil
}

// advertised returns the other addresses at which a controller may be now, unless all are of one cluster.
func (s *scout) advertised() (others []netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.candidates.list {
		if c.addr != s.here && (c.local || time.Now().Before(c.expires)) {
			others = append(others, c.addr)
		}
	}
	stranger := func(addr netip.AddrPort) bool { return !slices.Contains(s.members, addr) }
	if !stranger(s.here) && !slices.ContainsFunc(others, stranger) {
		return nil // a new leader is spared a second handshake with every router
	}
	return others
}

func (s *scout) round(ctx context.Context) (to netip.AddrPort, move bool) {
	others := s.advertised()
	if len(others) == 0 || s.here == s.local {
		return to, false
	}
	snap, err := s.host.Snapshot(ctx)
	if err != nil {
		return to, false
	}
	seen := s.look(ctx, snap, others)
	i := slices.IndexFunc(seen, func(c sighting) bool { return c.addr == s.here })
	if i < 0 {
		return to, false
	}
	if j := slices.IndexFunc(seen, func(c sighting) bool { return c.addr == s.local }); j >= 0 {
		to, move = s.local, seen[j].island != seen[i].island // nothing is nearer than home
	} else {
		to, move = s.choose(seen[i], seen)
	}
	if !move {
		return to, false
	}
	// A session is given up only for a controller that answers now.
	s.settled = false // should it stay after all, the better place is taken as soon as it answers
	there := s.survey(ctx, to)
	return to, there.ok && there.island != s.survey(ctx, s.here).island
}

// look returns the controllers that have proved themselves, ours among them.
func (s *scout) look(ctx context.Context, snap *olsr.Snapshot, others []netip.AddrPort) (seen []sighting) {
	maps.DeleteFunc(s.surveys, func(_ netip.AddrPort, old survey) bool { return time.Now().After(old.until) })
	var all []sighting
	for _, addr := range append(others, s.here) {
		if hops, reached := hopsTo(snap, addr.Addr()); reached || addr == s.local {
			all = append(all, sighting{addr: addr, distance: int64(hops)})
		}
	}
	rank := func(c sighting) int64 {
		if c.addr == s.here || c.addr == s.local {
			return -1
		}
		return c.distance
	}
	slices.SortStableFunc(all, func(a, b sighting) int { return cmp.Compare(rank(a), rank(b)) })
	budget := maxSurveys
	for _, c := range all {
		result, known := s.surveys[c.addr]
		if !known || result.ok && s.by == ByRoundTrip {
			if budget--; budget < 0 {
				continue
			}
			result = s.survey(ctx, c.addr)
		}
		if c.island = result.island; s.by == ByRoundTrip {
			c.distance = int64(result.roundTrip)
		}
		if result.ok {
			seen = append(seen, c)
		}
	}
	return seen
}

// hopsTo goes by the longest prefix, default routes aside.
func hopsTo(snap *olsr.Snapshot, addr netip.Addr) (hops int, reached bool) {
	if addr == snap.MainAddr {
		return 0, true
	}
	longest := 0
	for _, r := range snap.Routes {
		if r.Dst.Bits() > longest && r.Dst.Contains(addr) {
			longest, hops = r.Dst.Bits(), r.Hops
		}
	}
	return hops, longest > 0
}

func (s *scout) survey(ctx context.Context, addr netip.AddrPort) survey {
	result := survey{until: time.Now().Add(retrySurvey)}
	switch island, took, err := s.ask(ctx, addr); {
	case err != nil || island.Standby && island.Dormant:
	case island.Address != addr && addr != s.here:
		result.until = time.Now().Add(surveyLife)
		s.mu.Lock()
		s.complain("advert ignored: it leads to a controller that is elsewhere", "advertised", addr, "controller", island.Address)
		s.mu.Unlock()
	case island.Address != addr:
		// We joined through a relay. Any controller that we can reach by ourselves is better.
		result.ok, result.roundTrip = true, took
	default:
		result = survey{island: island.Name, roundTrip: took, ok: true, until: time.Now().Add(surveyLife)}
	}
	s.surveys[addr] = result
	return result
}

func (s *scout) ask(ctx context.Context, addr netip.AddrPort) (_ api.Island, took time.Duration, _ error) {
	conn, err := s.dial(ctx, s.self, addr)
	if err != nil {
		return api.Island{}, 0, err
	}
	link, start := channel.New(conn), time.Now()
	defer link.Close()
	defer context.AfterFunc(ctx, link.Close)()
	link.Send(api.Message{Survey: true})
	m, err := link.Receive()
	if err != nil || m.Island == nil {
		return api.Island{}, 0, cmp.Or(err, errors.New("it does not say what island it is"))
	}
	return *m.Island, time.Since(start), nil
}

// roamed handles the end of a session that islands caused, and reports whether they did.
func (f *finder) roamed(from netip.AddrPort, wasInCharge bool, err error) bool {
	move, moved := errors.AsType[moving](err)
	if !moved && !errors.Is(err, errDormant) {
		return false
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	f.candidates.failed(now, from)
	if moved {
		f.log.Info("moving to a nearer island", "from", from, "controller", move.to)
		f.left = from
		f.candidates.prefer(now, move.to)
		return true
	}
	if wasInCharge {
		f.log.Info("controller lost: the stand-by has yielded to another", "controller", from)
	}
	c := f.candidates.find(from)
	c.proven, c.local, c.expires = false, false, time.Time{} // until it is advertised again
	return true
}

// prefer gives one address a head start. The others are still there if it fails.
func (cs *candidates) prefer(now time.Time, addr netip.AddrPort) {
	for _, c := range cs.list {
		c.tried = now.Add(headStart)
	}
	cs.heard(now, addr, advertValidity)
	cs.find(addr).tried = time.Time{}
}
