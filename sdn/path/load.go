package path

import (
	"net/netip"
	"slices"
	"time"
)

// Medium describes one direction of a link.
type Medium struct {
	// Capacity is what it carries when nothing else is sent, in bit/s.
	Capacity float64
	// Load is what it carries beside the demands, in bit/s.
	Load float64
	// Counted is all that it was seen to carry, in bit/s, and Busy the share of time
	// that its sender found the air taken. What the demands do not explain is more Load.
	Counted, Busy float64
	Delay         time.Duration
	// Radio says that it shares airtime: while it sends, its sender and every
	// router with a radio link from that sender are busy.
	Radio bool
}

// Network is a mesh whose traffic can be balanced.
type Network struct {
	Graph *Graph
	// SDN selects the routers at which a path can start, turn and end.
	SDN    func(router netip.Addr) bool
	Medium func(from, to netip.Addr) Medium
	// Shun, if set, selects routers that are not made waypoints of a new path,
	// and Avoid those that a new path does not cross at all.
	Shun, Avoid func(router netip.Addr) bool
	Probes      []Probe
}

// Probe is the delay that was measured along a path, one way.
type Probe struct {
	Hops  []netip.Addr
	Delay time.Duration
}

// loads knows how busy each resource is, as a share of its time. A resource is
// a wire's one direction, or the air around a router.
type loads struct {
	media []Medium // by link
	// spends lists for each link the resources that it keeps busy.
	spends [][]int
	busy   []float64
	// tolls add to the price of each resource's time. Mostly there are none.
	tolls []float64
}

// use is a rate on a link, in bit/s.
type use struct {
	link int
	rate float64
}

func newLoads(f *forwarding, medium func(from, to netip.Addr) Medium) *loads {
	links := f.firstLink[len(f.addrs)]
	l := &loads{media: make([]Medium, links), spends: make([][]int, links), busy: make([]float64, links+len(f.addrs))}
	for from, arcs := range f.out {
		air := []int{links + from}
		for i, a := range arcs {
			m := medium(f.addrs[from], f.addrs[a.peer])
			if !(m.Capacity >= 1) { // also if it is not a number
				m.Capacity = 1
			}
			l.media[f.firstLink[from]+i] = m
			if m.Radio && !slices.Contains(air, links+a.peer) {
				air = append(air, links+a.peer)
			}
		}
		for link := f.firstLink[from]; link < f.firstLink[from+1]; link++ {
			l.spends[link] = air
			if !l.media[link].Radio {
				l.spends[link] = []int{link}
			}
			l.add([]use{{link, l.media[link].Load}}, 1)
		}
	}
	return l
}

// add puts traffic on its links, or with a sign of -1 takes it off.
func (l *loads) add(uses []use, sign float64) {
	for _, u := range uses {
		share := sign * u.rate / l.media[u.link].Capacity
		for _, r := range l.spends[u.link] {
			l.busy[r] += share
		}
	}
}

// utilisation is that of the busiest resource that a link needs.
func (l *loads) utilisation(link int) (peak float64) {
	for _, r := range l.spends[link] {
		peak = max(peak, l.busy[r])
	}
	return peak
}

func (l *loads) peak(uses []use) (peak float64) {
	for _, u := range uses {
		peak = max(peak, l.utilisation(u.link))
	}
	return peak
}

// The weights of a link's price, whose unit is one resource's whole time.
const (
	// crowding makes time past the threshold dearer, by the square of the excess.
	crowding = 20
	// delayScale is the delay that costs as much as the time that a flow takes.
	delayScale = 10 * time.Millisecond
)

// price is the cost of adding a rate to a link. It rises as bandwidth falls,
// and with delay and utilisation.
func (l *loads) price(link int, rate, threshold float64) float64 {
	m := l.media[link]
	share := rate / m.Capacity
	price := share * float64(m.Delay) / float64(delayScale)
	for _, r := range l.spends[link] {
		before, after := max(l.busy[r]-threshold, 0), max(l.busy[r]+share-threshold, 0)
		price += share*(1+l.busy[r]) + crowding*(after*after-before*before)
		if l.tolls != nil {
			price += share * l.tolls[r]
		}
	}
	return price
}
