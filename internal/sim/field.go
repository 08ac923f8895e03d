package sim

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/sim/fluid"
	"github.com/olsdn/olsdn/olsr"
)

const (
	radioRange = 250 // metres
	// meanNeighbours sets how densely a field is settled, its edges aside.
	meanNeighbours = 8
	// A walker keeps its course for legTime, and links are brought up to date each strideTime.
	legTime, strideTime = 10 * time.Second, time.Second
)

// Field is a square in which radios hear each other within a fixed range.
type Field struct {
	mesh    *Mesh
	side    float64
	rate    float64
	walkers []walker
}

// walker is in metres and seconds.
type walker struct {
	*Node
	x, y, dx, dy float64
}

// Scatter adds routers at random places, with links of the given rate in bit/s.
// It draws places until the mesh is connected, which suits a few hundred routers.
func (m *Mesh) Scatter(count int, rate float64, cfg olsr.Config) *Field {
	f := &Field{mesh: m, rate: rate, side: radioRange * math.Sqrt(float64(count)*math.Pi/meanNeighbours)}
	for _, n := range m.addMany(count, cfg) {
		f.walkers = append(f.walkers, walker{Node: n})
	}
	for placed := false; !placed; placed = f.connected() {
		for i := range f.walkers {
			f.walkers[i].x, f.walkers[i].y = f.side*m.Rand.Float64(), f.side*m.Rand.Float64()
		}
	}
	f.relink()
	return f
}

func (w walker) hears(o walker) bool {
	return (w.x-o.x)*(w.x-o.x)+(w.y-o.y)*(w.y-o.y) < radioRange*radioRange
}

func (f *Field) connected() bool {
	reached, rest := f.walkers[:1:1], slices.Clone(f.walkers[1:])
	for i := 0; i < len(reached); i++ {
		rest = slices.DeleteFunc(rest, func(w walker) bool {
			heard := w.hears(reached[i])
			if heard {
				reached = append(reached, w)
			}
			return heard
		})
	}
	return len(rest) == 0
}

func (f *Field) relink() {
	for i, a := range f.walkers {
		for _, l := range a.links {
			l.Cut = !a.hears(f.walkers[l.far().node.number-f.walkers[0].number])
		}
		for _, b := range f.walkers[:i] {
			if a.hears(b) && a.LinkTo(b.Node) == nil {
				f.mesh.Connect(a.Node, b.Node).Rate = f.rate
			}
		}
	}
}

// Walk starts a random walk: each router takes a new direction and speed, in
// m/s, from time to time, and turns back at the edge. The same seed gives the
// same walk, whatever the routers do.
func (f *Field) Walk(seed uint64, slowest, fastest float64) {
	rng, walked := rand.New(rand.NewPCG(seed, 1)), time.Duration(0)
	move := func(at, speed *float64) {
		if next := *at + *speed*strideTime.Seconds(); next < 0 || next > f.side {
			*speed = -*speed
		}
		*at += *speed * strideTime.Seconds()
	}
	var stride func()
	stride = func() {
		for i := range f.walkers {
			w := &f.walkers[i]
			if walked%legTime == 0 {
				speed := slowest + (fastest-slowest)*rng.Float64()
				sin, cos := math.Sincos(2 * math.Pi * rng.Float64())
				w.dx, w.dy = speed*cos, speed*sin
			}
			move(&w.x, &w.dx)
			move(&w.y, &w.dy)
		}
		f.relink()
		walked += strideTime
		f.mesh.After(strideTime, stride)
	}
	f.mesh.After(strideTime, stride)
}

// Graph adds routers and links of a known ETX. OLSR learns that from link
// quality multipliers, not from lost packets, so its routes hold still.
func (m *Mesh) Graph(count int, links []fluid.Link, cfg olsr.Config) []*Node {
	nodes := m.addMany(count, cfg)
	for _, n := range nodes {
		n.Interfaces[0].Multipliers = map[netip.Addr]float64{}
	}
	for _, spec := range links {
		a, b := nodes[spec.A], nodes[spec.B]
		l := m.Connect(a, b)
		l.Rate, l.ETX, l.Cable = spec.Rate, spec.ETX, spec.Cable
		quality := 1 / math.Sqrt(max(spec.ETX, 1))
		a.Interfaces[0].Multipliers[b.Addr()], b.Interfaces[0].Multipliers[a.Addr()] = quality, quality
	}
	return nodes
}

// FluidLinks returns the links that are not cut, between indices of Nodes.
func (m *Mesh) FluidLinks() (links []fluid.Link) {
	for _, l := range m.Links {
		if a, b := l.Ends(); !l.Cut {
			links = append(links, fluid.Link{A: a.index(), B: b.index(), ETX: max(l.ETX, 1), Rate: l.Rate, Cable: l.Cable})
		}
	}
	return links
}

func (n *Node) index() int { return n.number - 1 }
