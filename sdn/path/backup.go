package path

import (
	"net/netip"
	"slices"
)

// Backups follow Poularakis et al., "Flexible SDN control in tactical ad hoc
// networks". What the paper calls a link is here a leg: OLSR's route from one
// SDN router to the next. A leg is watched by the router where it starts, which
// tells the entry of each path over it when it fails.

// Pair is one direction between two SDN routers.
type Pair struct{ Entry, Exit netip.Addr }

// Protection is what keeps a pair's traffic moving while OLSR has yet to notice a failure.
type Protection struct {
	// Primary lists the SDN routers on OLSR's route. It is nil if there is no route.
	Primary []netip.Addr
	// Backups are in the order in which to try them. Each avoids a link of every path before it.
	Backups [][]netip.Addr
}

// Protect returns up to k backups for each pair. Of the paths that share the
// fewest links with the pair's earlier ones, the next backup is the one that
// adds the fewest notifications, and then the cheapest.
func (g *Graph) Protect(pairs []Pair, sdn func(netip.Addr) bool, k int) []Protection {
	p := &protector{forwarding: g.predictions(), legs: map[int][]int{}, subscribed: map[subscription]bool{}}
	for _, addr := range g.addrs {
		p.sdn = append(p.sdn, sdn(addr))
	}
	all, covers := make([]Protection, len(pairs)), make([]*cover, len(pairs))
	for i, pair := range pairs {
		if _, routed := g.Cost(pair.Entry, pair.Exit); routed && pair.Entry != pair.Exit {
			c := &cover{entry: g.index[pair.Entry], exit: g.index[pair.Exit]}
			c.paths = [][]span{p.spans(c.entry, c.exit)}
			all[i].Primary, covers[i] = p.subscribe(p.primary(c.entry, c.exit)), c
		}
	}
	// Every pair has its first backup before any has a second.
	for range k {
		for i, c := range covers {
			if c == nil {
				continue
			}
			if hops := p.backup(c); hops != nil {
				all[i].Backups = append(all[i].Backups, p.subscribe(hops))
			} else {
				covers[i] = nil
			}
		}
	}
	return all
}

type protector struct {
	*forwarding
	sdn        []bool
	legs       map[int][]int // the far ends, once asked for
	subscribed map[subscription]bool
}

// subscription says that from tells entry when its leg to to fails.
type subscription struct{ entry, from, to int }

// span is a link in both directions, which fail together. The lower router comes first.
type span [2]int

// cover is a pair, and the links of the paths that it has so far.
type cover struct {
	entry, exit int
	paths       [][]span
}

// spans returns the links that a heartbeat from one router to another, and its answer, may take.
func (p *protector) spans(a, b int) (spans []span) {
	for _, link := range append(p.route(a, b), p.route(b, a)...) {
		after, _ := slices.BinarySearch(p.firstLink, link+1)
		from := after - 1
		to := p.ends[link]
		if s := (span{min(from, to), max(from, to)}); !slices.Contains(spans, s) {
			spans = append(spans, s)
		}
	}
	return spans
}

func (p *protector) primary(entry, exit int) []int {
	hops := []int{entry}
	for at := entry; at != exit; {
		at = p.ends[p.next(at, exit)[0]]
		if p.sdn[at] || at == exit {
			hops = append(hops, at)
		}
	}
	return hops
}

func (p *protector) subscribe(hops []int) (addrs []netip.Addr) {
	for i, hop := range hops {
		addrs = append(addrs, p.addrs[hop])
		if i > 0 {
			p.subscribed[subscription{hops[0], hops[i-1], hop}] = true
		}
	}
	return addrs
}

// The weights of a leg. Any amount of one counts for less than one of the weight before.
const (
	weightBare         = 1 << 55 // a link that every earlier path has too
	weightShared       = 1 << 45 // a link of an earlier path
	weightNotification = 1 << 37
	maxLegCost         = 1 << 28
)

func (p *protector) weight(c *cover, from, to int) uint64 {
	weight := min(p.costs(to)[from], maxLegCost)
	if from != c.entry && !p.subscribed[subscription{c.entry, from, to}] {
		weight += weightNotification
	}
	for _, s := range p.spans(from, to) {
		users := 0
		for _, path := range c.paths {
			if slices.Contains(path, s) {
				users++
			}
		}
		weight += uint64(users) * weightShared
		if users == len(c.paths) {
			weight += weightBare
		}
	}
	return weight
}

// backup adds the next path to c. It returns nil if that would fail whenever an earlier one does.
func (p *protector) backup(c *cover) []int {
	hops := p.lightest(c)
	var spans []span
	for i := 1; i < len(hops); i++ {
		spans = append(spans, p.spans(hops[i-1], hops[i])...)
	}
	for _, path := range c.paths {
		if hops == nil || !slices.ContainsFunc(path, func(s span) bool { return !slices.Contains(spans, s) }) {
			return nil
		}
	}
	c.paths = append(c.paths, spans)
	return hops
}

func (p *protector) lightest(c *cover) []int {
	weights, before := map[int]uint64{c.entry: 0}, map[int]int{}
	var q queue[uint64]
	for q.push(0, c.entry); len(q.items) > 0; {
		weight, at := q.pop()
		if at == c.exit {
			hops := []int{at}
			for ; at != c.entry; at = before[at] {
				hops = append(hops, before[at])
			}
			slices.Reverse(hops)
			return hops
		}
		if weight > weights[at] {
			continue
		}
		if p.legs[at] == nil {
			p.legs[at] = p.legEnds(at, p.sdn)
		}
		for _, to := range p.legs[at] {
			old, seen := weights[to]
			if seen && old <= weight {
				continue
			}
			if w := weight + p.weight(c, at, to); w > weight && (!seen || w < old) {
				weights[to], before[to] = w, at
				q.push(w, to)
			}
		}
	}
	return nil
}
