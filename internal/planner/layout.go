package planner

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/olsdn/olsdn/internal/meshfile"
	"github.com/olsdn/olsdn/internal/sim/fluid"
)

type point struct{ x, y float64 }

// spring pulls two routers towards a distance of so many hops.
type spring struct {
	a, b         int32
	hops, weight float32
}

// layout places routers so that distances follow hops, by stochastic gradient
// descent on the stress. The same graph gets the same picture.
func layout(routers int, links []fluid.Link) []point {
	const rounds, lastStep = 25, 0.05
	rng := rand.New(rand.NewPCG(1, 0))
	all := springs(routers, links, rng)
	rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	at := make([]point, routers)
	for i := range at {
		at[i] = point{rng.Float64(), rng.Float64()}
	}
	firstStep := 1.0
	for _, s := range all {
		firstStep = max(firstStep, 1/float64(s.weight))
	}
	for round := range rounds {
		step := firstStep * math.Pow(lastStep/firstStep, float64(round)/(rounds-1))
		for _, s := range all {
			a, b := &at[s.a], &at[s.b]
			dx, dy := a.x-b.x, a.y-b.y
			length := math.Sqrt(dx*dx+dy*dy) + 1e-9
			pull := min(step*float64(s.weight), 1) * (length - float64(s.hops)) / length / 2
			a.x, a.y, b.x, b.y = a.x-pull*dx, a.y-pull*dy, b.x+pull*dx, b.y+pull*dy
		}
	}
	return at
}

// springs ties each router to all that are near, and to a sample of the rest.
func springs(routers int, links []fluid.Link, rng *rand.Rand) (all []spring) {
	const near, far = 100, 150
	neighbours := make([][]int, routers)
	for _, l := range links {
		neighbours[l.A], neighbours[l.B] = append(neighbours[l.A], l.B), append(neighbours[l.B], l.A)
	}
	for from := range routers {
		order, hops := byHops(neighbours, from)
		share := min(float64(far)/float64(max(routers-near, 1)), 1)
		for i, to := range order[1:] {
			weight := 1 / float64(hops[to]*hops[to])
			if i >= near {
				if weight /= share; rng.Float64() >= share {
					continue
				}
			}
			all = append(all, spring{int32(from), int32(to), float32(hops[to]), float32(weight)})
		}
	}
	return all
}

// byHops returns all routers, the nearest first. Islands count as just beyond the farthest.
func byHops(neighbours [][]int, from int) (order, hops []int) {
	order, hops = append(make([]int, 0, len(neighbours)), from), slices.Repeat([]int{-1}, len(neighbours))
	hops[from] = 0
	for i := 0; i < len(order); i++ {
		for _, next := range neighbours[order[i]] {
			if hops[next] < 0 {
				order, hops[next] = append(order, next), hops[order[i]]+1
			}
		}
	}
	beyond := max(hops[order[len(order)-1]]+2, int(math.Sqrt(float64(len(hops)))/2))
	for r := range hops {
		if hops[r] < 0 {
			order, hops[r] = append(order, r), beyond
		}
	}
	return order, hops
}

// fit moves points into a square, keeping their shape.
func fit(points []point, corner point, side float64) {
	low, high := points[0], points[0]
	for _, p := range points {
		low, high = point{min(low.x, p.x), min(low.y, p.y)}, point{max(high.x, p.x), max(high.y, p.y)}
	}
	scale := side / max(high.x-low.x, high.y-low.y, 1e-9)
	for i, p := range points {
		points[i] = point{corner.x + side/2 + (p.x-(low.x+high.x)/2)*scale, corner.y + side/2 + (p.y-(low.y+high.y)/2)*scale}
	}
}

// Arrange returns an x and a y for each router of a mesh, in hops.
func Arrange(mesh *meshfile.Mesh) (at [][2]float64) {
	links := make([]fluid.Link, len(mesh.Links))
	for i, l := range mesh.Links {
		links[i].A, links[i].B = l.A, l.B
	}
	for _, p := range layout(len(mesh.Routers), links) {
		at = append(at, [2]float64{p.x, p.y})
	}
	return at
}
