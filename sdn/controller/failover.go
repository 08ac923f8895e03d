package controller

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

const (
	// protectInterval is how often pairs and their backups are chosen. Nothing
	// hurries: a failure is the agents' to handle.
	protectInterval = 2 * time.Second
	// A search holds up the core, so the interval grows by itself for each this many routers.
	protectRouters = 100
	// protectSettle is how long a pair keeps paths that the topology no longer
	// calls for. It may be using them, until the last legacy router has caught up.
	protectSettle = time.Minute
	// A pair that was chosen by its traffic gives way only to one with this many times as much.
	busiestHysteresis = 2
)

// Failover says which pairs of routers are critical.
type Failover struct {
	// Pairs name each router by its main address, or an address that it announces.
	Pairs [][2]netip.Addr
	// Busiest is how many further pairs are chosen by their traffic.
	Busiest int
	// Backups is how many each has, in each direction.
	Backups int
}

// protections is the state behind the ranked paths.
type protections struct {
	pairs   map[path.Pair]*protection
	busiest []path.Pair // with the lower address first
	next    time.Time
	// The last choice, and what it was made from.
	chosen  map[path.Pair]path.Protection
	view    *view
	members []netip.Addr
	wanted  []path.Pair
	// bare counts the rounds for which each named pair has had no backup.
	bare map[[2]netip.Addr]int
}

// protection is what a pair's routers hold.
type protection struct {
	path.Protection
	// outdated is since when another has been called for.
	outdated time.Time
}

func undirected(a, b netip.Addr) path.Pair {
	if b.Less(a) {
		a, b = b, a
	}
	return path.Pair{Entry: a, Exit: b}
}

// critical reports whether traffic between two routers has backups. Only OLSR's
// route is watched for it, so it must stay there.
func (c *Core) critical(entry, exit netip.Addr) bool {
	return c.protections.pairs[path.Pair{Entry: entry, Exit: exit}] != nil
}

// protect keeps the critical pairs' paths in step with the mesh.
func (c *Core) protect(now time.Time) {
	s, cfg := &c.protections, c.cfg.Failover
	if len(cfg.Pairs)+cfg.Busiest == 0 || now.Before(s.next) {
		return
	}
	s.next = now.Add(protectInterval * time.Duration(1+len(c.view.routers)/protectRouters))
	if s.pairs == nil {
		s.pairs, s.bare = map[path.Pair]*protection{}, map[[2]netip.Addr]int{}
	}
	c.chooseBackups(c.criticalPairs())
	for pair := range s.chosen {
		s.pairs[pair] = cmp.Or(s.pairs[pair], &protection{})
	}
	for pair, held := range s.pairs {
		if want := s.chosen[pair]; held.due(now, want) {
			c.setRanks(pair, held.Protection, want)
			*held = protection{Protection: want}
			c.recheck = true // its flows may have to leave their lanes
		}
		if held.Primary == nil {
			delete(s.pairs, pair)
		}
	}
	c.warnOfBarePairs()
}

// due reports whether want takes over now. One that only adds to what is held does so at once.
func (p *protection) due(now time.Time, want path.Protection) bool {
	sameBackups := slices.EqualFunc(p.Backups, want.Backups, slices.Equal)
	if sameBackups && slices.Equal(p.Primary, want.Primary) {
		p.outdated = time.Time{}
		return false
	}
	if p.outdated.IsZero() {
		p.outdated = now
	}
	return len(want.Backups) > len(p.Backups) || sameBackups || now.Sub(p.outdated) >= protectSettle
}

// chooseBackups searches only if something has changed since it last did.
func (c *Core) chooseBackups(wanted []path.Pair) {
	s := &c.protections
	members := slices.DeleteFunc(sortedAddrs(c.agents), c.cannotRelay)
	if s.view == c.view && slices.Equal(s.members, members) && slices.Equal(s.wanted, wanted) {
		return
	}
	s.view, s.members, s.wanted, s.chosen = c.view, members, wanted, map[path.Pair]path.Protection{}
	tooLong := func(hops []netip.Addr) bool { return len(hops) > api.MaxHops }
	for i, p := range c.view.graph.Protect(wanted, c.canRelay, c.cfg.Failover.Backups) {
		if p.Backups = slices.DeleteFunc(p.Backups, tooLong); len(p.Backups) > 0 && !tooLong(p.Primary) {
			s.chosen[wanted[i]] = p
		}
	}
}

// criticalPairs returns both directions of the named pairs, and then of the busiest.
func (c *Core) criticalPairs() (pairs []path.Pair) {
	var named []path.Pair
	for _, names := range c.cfg.Failover.Pairs {
		if pair, ok := c.routersOf(names[0], names[1]); ok && !slices.Contains(named, pair) {
			named = append(named, pair)
		}
	}
	for _, pair := range slices.Concat(named, c.busiestPairs(named)) {
		pairs = append(pairs, pair, path.Pair{Entry: pair.Exit, Exit: pair.Entry})
	}
	return pairs
}

// routersOf returns the two SDN routers that two addresses are at, if they are.
func (c *Core) routersOf(a, b netip.Addr) (path.Pair, bool) {
	one, other := c.view.homes(a), c.view.homes(b)
	if len(one) != 1 || len(other) != 1 || one[0] == other[0] {
		return path.Pair{}, false
	}
	return undirected(one[0], other[0]), c.canRelay(one[0]) && c.canRelay(other[0])
}

// busiestPairs keeps a pair that has fallen idle until another needs its place.
func (c *Core) busiestPairs(named []path.Pair) []path.Pair {
	s, limit := &c.protections, c.cfg.Failover.Busiest
	if limit == 0 {
		return nil
	}
	rates := map[path.Pair]uint64{}
	for _, a := range c.agents {
		for _, f := range a.flows {
			rate := c.meters.Rate(a.addr, api.Meter{Flow: f.Key})
			if f.Gateway.IsValid() {
				rate += c.meters.Rate(f.Gateway, api.Meter{Flow: f.Key.Reverse()})
			}
			if rate == 0 {
				continue
			}
			// Other SDN routers on the way see a flow too, but only the first can protect all of it.
			if pair, ok := c.routersOf(a.addr, cmp.Or(f.Gateway, f.Key.Dst)); ok && c.maySteer(a, f.Key.Src) {
				rates[pair] += rate
			}
		}
	}
	for _, pair := range s.busiest {
		if c.isMember(pair.Entry) && c.isMember(pair.Exit) {
			rates[pair] = busiestHysteresis*rates[pair] + 1
		}
	}
	for _, pair := range named {
		delete(rates, pair)
	}
	byAddress := func(a, b path.Pair) int { return cmp.Or(a.Entry.Compare(b.Entry), a.Exit.Compare(b.Exit)) }
	ranked := slices.SortedFunc(maps.Keys(rates), func(a, b path.Pair) int { return cmp.Or(cmp.Compare(rates[b], rates[a]), byAddress(a, b)) })
	s.busiest = slices.SortedFunc(slices.Values(ranked[:min(len(ranked), limit)]), byAddress)
	return s.busiest
}

// rankOf returns the key of the tunnel that holds a pair's path of one rank.
func rankOf(entry, exit netip.Addr, rank uint8) ends {
	return ends{entry: entry, exit: exit, lane: fmt.Sprint("rank ", rank), rank: rank}
}

func (c *Core) setRanks(pair path.Pair, old, want path.Protection) {
	paths := append([][]netip.Addr{want.Primary}, want.Backups...)
	for i := range max(len(paths), 1+len(old.Backups)) {
		t := c.tunnel(rankOf(pair.Entry, pair.Exit, api.Primary+uint8(i)))
		if t.fixed = nil; i < len(paths) {
			t.fixed = paths[i]
		}
		t.protects = t.fixed != nil
		t.want, c.due[t.ends] = c.hopsFor(t), true
	}
}

// warnOfBarePairs says once that a named pair has gone without a backup for a while.
func (c *Core) warnOfBarePairs() {
	bare := c.protections.bare
	for _, names := range c.cfg.Failover.Pairs {
		pair, ok := c.routersOf(names[0], names[1])
		if ok && c.critical(pair.Entry, pair.Exit) && c.critical(pair.Exit, pair.Entry) {
			delete(bare, names)
			continue
		}
		why := "no other way leads between them through SDN routers"
		if !ok {
			why = "they are not at two SDN routers that are connected to this controller"
		}
		if bare[names]++; bare[names] == int(sessionGrace/protectInterval)+1 {
			c.event(fmt.Sprintf("the critical pair %v and %v has no backup: %s", names[0], names[1], why), netip.Addr{})
		}
	}
}
