//go:build bench

package bench

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/olsdn/olsdn/internal/meshfile"
)

// graph is a mesh for a stream to speak of.
type graph struct {
	size  int
	edges []edge
}

type edge struct {
	a, b int
	cost float64 // ETX; at 1 or less the link never loses a packet
}

// syntheticGraph is a town: a grid in which each node has a link to the west
// or north and often more, and one node in a hundred has a long backbone link.
// A third of the links are clean, and the rest have an ETX around 1.6.
func syntheticGraph(size int) graph {
	rng := rand.New(rand.NewPCG(uint64(size), 1))
	side := int(math.Ceil(math.Sqrt(float64(size))))
	g := graph{size: size}
	for i := 1; i < size; i++ {
		var near []int
		if i%side > 0 {
			near = append(near, i-1)
		}
		if i >= side {
			near = append(near, i-side)
		}
		if len(near) == 2 {
			near = append(near, i-side-1)
		}
		sure := rng.IntN(min(len(near), 2))
		for k, j := range near {
			if k != sure && rng.IntN(2) == 0 {
				continue
			}
			cost := 1.0
			if rng.IntN(3) > 0 {
				cost += 0.6 * rng.ExpFloat64()
			}
			g.edges = append(g.edges, edge{i, j, cost})
		}
		if i > 2*side && rng.IntN(100) == 0 {
			g.edges = append(g.edges, edge{i, rng.IntN(i - 2*side), 1})
		}
	}
	return g
}

func readGraph(t *testing.T, path string) graph {
	mesh, err := meshfile.Read(path)
	must(t, err)
	g := graph{size: len(mesh.Routers)}
	for _, link := range mesh.Links {
		g.edges = append(g.edges, edge{link.A, link.B, link.ETX})
	}
	return g
}
