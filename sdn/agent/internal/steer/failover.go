package steer

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"go4.org/netipx"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

// Traffic returns to OLSR's route when that has answered for minHold. The wait
// doubles each time that the route fails again within calm.
const (
	minHold = 3 * time.Second
	maxHold = 48 * time.Second
	calm    = time.Minute
)

// The priorities in PathTable of the rules that put traffic on a backup.
const (
	priorityBackupNetwork = o2o.PriorityNormal + 1 + iota
	priorityBackupGateway
	priorityBackupPath
)

// failover is the state behind the ranked paths. Its maps are nil without any.
type failover struct {
	self    netip.Addr
	watches map[netip.Addr]*watch
	pairs   map[netip.Addr]*guard // that enter here, by exit
	// broken has the distant legs that are down, and when that was last heard.
	broken map[leg]time.Time
}

type leg struct{ from, to netip.Addr }

// guard is a critical pair at its entry.
type guard struct {
	primary *path
	backups []*path
	using   *path // nil for OLSR's route

	downLegs int       // on the primary, at the last look
	fault    time.Time // when the route was last known to be broken
	hold     time.Duration
}

// Move says that the traffic to a router now takes a backup, or with no hops OLSR's route.
type Move struct {
	Exit netip.Addr
	Hops []netip.Addr
}

// assign works out what to watch. What is known of a leg or a pair outlives its paths' ids.
func (f *failover) assign(paths []*path, self netip.Addr) {
	old := *f
	*f = failover{self: self}
	for _, p := range paths {
		here := slices.Index(p.Hops, self)
		if p.Rank == 0 || here < 0 || self == p.Exit() {
			continue
		}
		if f.watches == nil {
			f.watches, f.pairs, f.broken = map[netip.Addr]*watch{}, map[netip.Addr]*guard{}, map[leg]time.Time{}
			maps.Copy(f.broken, old.broken)
		}
		next := f.watch(p.Hops[here+1], old.watches)
		next.legs = append(next.legs, p)
		if here == 0 && p.Rank == api.Primary {
			exit := f.watch(p.Exit(), old.watches)
			exit.routes = append(exit.routes, p)
			f.pairs[p.Exit()] = cmp.Or(old.pairs[p.Exit()], &guard{})
			f.pairs[p.Exit()].primary = p
		}
	}
	for exit, c := range f.pairs {
		c.backups = slices.DeleteFunc(slices.Clone(paths), func(p *path) bool {
			return p.Rank <= api.Primary || p.Entry() != self || p.Exit() != exit
		})
		slices.SortStableFunc(c.backups, func(a, b *path) int { return cmp.Compare(a.Rank, b.Rank) })
		if c.using != nil && !slices.Contains(c.backups, c.using) {
			c.using = f.firstWorking(c.backups)
		}
	}
}

func (f *failover) watch(router netip.Addr, old map[netip.Addr]*watch) *watch {
	if f.watches[router] == nil {
		w := cmp.Or(old[router], &watch{})
		w.legs, w.routes = nil, nil
		f.watches[router] = w
	}
	return f.watches[router]
}

func (f *failover) downLegs(p *path) (n int) {
	if f.watches[p.Hops[1]].down {
		n++
	}
	for i := 2; i < len(p.Hops); i++ {
		if _, down := f.broken[leg{p.Hops[i-1], p.Hops[i]}]; down {
			n++
		}
	}
	return n
}

func (f *failover) firstWorking(backups []*path) *path {
	for _, p := range backups {
		if f.downLegs(p) == 0 {
			return p
		}
	}
	return nil
}

// decide gives each pair its way. A leg's failure only starts the hold: whether
// OLSR's route works after that, round the leg or over it, its own heartbeats show.
func (f *failover) decide(now time.Time) (moves []Move) {
	maps.DeleteFunc(f.broken, func(_ leg, heard time.Time) bool { return now.Sub(heard) > noticeLife })
	for exit, c := range f.pairs {
		down := f.downLegs(c.primary)
		if down > c.downLegs || f.watches[exit].down {
			c.fail(now)
		}
		c.downLegs = down
		var want *path
		if now.Sub(c.fault) < c.hold {
			want = f.firstWorking(c.backups)
		}
		if want == c.using {
			continue
		}
		move := Move{Exit: exit}
		if c.using = want; want != nil {
			move.Hops = want.Hops
		}
		moves = append(moves, move)
	}
	return moves
}

func (c *guard) fail(now time.Time) {
	switch since := now.Sub(c.fault); {
	case since > c.hold+calm:
		c.hold = minHold
	case since >= c.hold:
		c.hold = min(2*c.hold, maxHold)
	}
	c.fault = now
}

func (f *failover) diverts(exit netip.Addr) bool {
	return f.pairs[exit] != nil && f.pairs[exit].using != nil
}

// divert adds the rules that put all traffic for a pair's exit on its backup.
// They stand above the flows' own paths, so no flow's rule changes.
func (p *plan) divert(f *failover, entering []*path, networks map[netip.Addr][]netip.Prefix) {
	for _, exit := range slices.SortedFunc(maps.Keys(f.pairs), netip.Addr.Compare) {
		via := f.pairs[exit].using
		if via == nil {
			continue
		}
		send := func(priority uint16, m rule.Match) {
			r := o2o.Steering.Rule(o2o.PathTable, priority, m, o2o.TunnelTable, rule.SetEthDst(label(via.ID, onward)))
			r.Cookie = o2o.Steering.Cookie(uint32(via.ID), 0)
			p.rules = append(p.rules, r)
		}
		for _, network := range networks[exit] {
			send(priorityBackupNetwork, rule.FamilyOf(exit).To(network))
		}
		send(priorityBackupGateway, rule.Match{}.With(o2o.RegGateway, rule.Word(exit)))
		for _, path := range entering {
			if path.Exit() == exit {
				send(priorityBackupPath, rule.Match{}.With(o2o.RegPath, uint32(path.ID)))
			}
		}
	}
}

// Critical returns the exits of the critical pairs that enter here, sorted.
func (t *Table) Critical() []netip.Addr {
	return slices.SortedFunc(maps.Keys(t.failover.pairs), netip.Addr.Compare)
}

// NetworksOf returns the addresses that OLSR's routes lead to a router, the
// default route aside. They share one action, so they are merged into the
// fewest prefixes, and hence rules.
func NetworksOf(router netip.Addr, routes []olsr.Route) []netip.Prefix {
	var own []netip.Prefix
	for _, r := range routes {
		if r.Originator == router && !rule.Internet(r.Dst) {
			own = append(own, r.Dst)
		}
	}
	near := slices.DeleteFunc(slices.Clone(routes), func(r olsr.Route) bool {
		return rule.Internet(r.Dst) || !slices.ContainsFunc(own, r.Dst.Overlaps)
	})
	slices.SortFunc(near, func(a, b olsr.Route) int { return cmp.Compare(a.Dst.Bits(), b.Dst.Bits()) })
	var b netipx.IPSetBuilder
	for _, r := range near { // the longest prefix has the last word
		if r.Originator == router {
			b.AddPrefix(r.Dst)
		} else {
			b.RemovePrefix(r.Dst)
		}
	}
	set, _ := b.IPSet() // it fails only for a prefix that is not valid
	return set.Prefixes()
}
