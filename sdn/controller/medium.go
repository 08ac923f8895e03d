package controller

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/monitor"
	"github.com/olsdn/olsdn/sdn/path"
)

const (
	// perfectCost is OLSR's cost of a link with an ETX of 1.
	perfectCost = 1024
	packetBits  = 1500 * 8
	// A lane is too narrow if less than this share of its traffic arrives.
	minArriving = 0.8
	// measurementLife is how long a measured rate stands before the link gets another chance.
	measurementLife = 10 * time.Minute
)

// hop is one direction of a link.
type hop struct{ from, to netip.Addr }

// measurement is a link's rate, as its traffic has shown it.
type measurement struct {
	rate  float64
	until time.Time
}

// network copies what a round needs to know of the mesh.
func (c *Core) network(now time.Time) path.Network {
	maps.DeleteFunc(c.measured, func(_ hop, m measurement) bool { return !now.Before(m.until) })
	net := path.Network{Graph: c.view.graph.Clone()}
	media := map[hop]path.Medium{}
	for l := range net.Graph.Links() {
		media[hop{l.From, l.To}] = c.medium(now, l)
	}
	c.warnOfMissingLinks(media)
	sdn, shunned := map[netip.Addr]bool{}, maps.Clone(c.shunned)
	for addr, a := range c.agents {
		sdn[addr] = c.mayBalanceThrough(a)
		for record := range c.meters.All(addr) {
			if r := a.paths[record.Path]; r != nil && record.RoundTripMicros > 0 && r.Entry() == addr {
				oneWay := time.Duration(record.RoundTripMicros) * time.Microsecond / 2
				net.Probes = append(net.Probes, path.Probe{Hops: r.Hops, Delay: oneWay})
			}
		}
	}
	avoid := c.cfg.Avoid
	net.Medium = func(from, to netip.Addr) path.Medium { return media[hop{from, to}] }
	net.SDN = func(addr netip.Addr) bool { return sdn[addr] }
	net.Shun = func(addr netip.Addr) bool { return !shunned[addr].IsZero() }
	net.Avoid = func(addr netip.Addr) bool { return slices.Contains(avoid, addr) }
	return net
}

func (c *Core) warnOfMissingLinks(media map[hop]path.Medium) {
	for ends := range c.knownLinks().Links {
		h := hop{ends[0], ends[1]}
		if _, exists := media[h]; !exists && !c.missing[h] {
			c.missing[h] = true
			c.event(fmt.Sprintf("controller.balance.links: OLSR has no link between the main addresses %v and %v now", h.from, h.to), netip.Addr{})
		}
	}
}

// medium describes a link by the best that is known: the admin's word, then
// its radios', then what it was seen to carry, and last its ETX.
func (c *Core) medium(now time.Time, l path.Link) path.Medium {
	cfg, h := c.knownLinks(), hop{l.From, l.To}
	sent := float64(c.meters.Rate(l.From, api.Meter{Link: l.To}))
	arrived := float64(c.meters.Rate(l.To, api.Meter{Link: l.From, In: true}))
	etx := max(float64(l.Cost)/perfectCost, 1)
	m := path.Medium{Capacity: cfg.LinkRate / etx, Radio: cfg.SharedAirtime, Counted: max(sent, arrived)}
	if seen, ok := c.measured[h]; ok {
		m.Capacity = seen.rate
	}
	if arrived > m.Capacity {
		m.Capacity, c.measured[h] = arrived, measurement{arrived, now.Add(measurementLife)}
	}
	known, ok := cfg.Links[[2]netip.Addr{l.From, l.To}]
	if !ok {
		known, ok = cfg.Links[[2]netip.Addr{l.To, l.From}]
	}
	if ok {
		m.Radio = known.SharedAirtime
	}
	if r, ok := c.radio(h, m.Radio); ok {
		m.Capacity, m.Busy = max(r.Capacity(), arrived), r.Busy
	}
	if known.Rate > 0 {
		m.Capacity = known.Rate
	}
	m.Delay = time.Duration(packetBits / max(m.Capacity, 1) * float64(time.Second))
	return m
}

// measureLanes finds the lanes that go on losing traffic though they seem to have
// room. The links that set such a lane apart from OLSR's route are taken to carry
// what arrives, and no more. A crowded lane's loss says nothing of its links' rates.
func (c *Core) measureLanes(now time.Time) {
	for lane, b := range c.bookings {
		if lane.current == nil {
			continue
		}
		sent := float64(c.meters.Rate(lane.entry, api.Meter{Path: lane.current.ID}))
		arrived := float64(c.meters.Rate(lane.exit, api.Meter{Path: lane.current.ID, In: true}))
		switch {
		case arrived == 0, // the probes judge a lane that delivers nothing
			arrived >= min(minArriving*sent, sent-monitor.Slack):
			b.lossy = time.Time{}
		case b.lossy.IsZero():
			b.lossy = now
		case now.Sub(b.lossy) >= settleTime && b.roomy:
			usual := c.linksOf([]netip.Addr{lane.entry, lane.exit})
			for _, h := range c.linksOf(lane.fixed) {
				if old := c.measured[h]; !slices.Contains(usual, h) && (old.until != now.Add(measurementLife) || old.rate < arrived) {
					c.measured[h] = measurement{arrived, now.Add(measurementLife)}
				}
			}
		}
	}
}

func (c *Core) linksOf(hops []netip.Addr) (links []hop) {
	for i := 1; i < len(hops); i++ {
		route := c.view.graph.Shortest(hops[i-1], hops[i])
		for j := 1; j < len(route); j++ {
			links = append(links, hop{route[j-1], route[j]})
		}
	}
	return links
}
