//go:build bench

package bench

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// distances returns the cost between every two nodes, by the Floyd-Warshall algorithm.
func (g graph) distances() [][]float64 {
	d := make([][]float64, g.size)
	for a := range d {
		d[a] = make([]float64, g.size)
		for b := range d[a] {
			d[a][b] = math.Inf(1)
		}
		d[a][a] = 0
	}
	for _, e := range g.edges {
		d[e.a][e.b], d[e.b][e.a] = e.cost, e.cost
	}
	for via := range d {
		for a := range d {
			for b, rest := range d[via] {
				if cost := d[a][via] + rest; cost < d[a][b] {
					d[a][b] = cost
				}
			}
		}
	}
	return d
}

// protectedShare is the share of ordered pairs whose first router has a second
// neighbour that meets the loop-free condition of RFC 5286. The neighbour on the
// shortest path always meets it.
func (g graph) protectedShare() float64 {
	d := g.distances()
	neighbours := make([][]int, g.size)
	for _, e := range g.edges {
		neighbours[e.a], neighbours[e.b] = append(neighbours[e.a], e.b), append(neighbours[e.b], e.a)
	}
	protected := 0
	for from := range d {
		for to := range d {
			loopFree := 0
			for _, n := range neighbours[from] {
				if d[n][to] < d[n][from]+d[from][to]-1e-9 {
					loopFree++
				}
			}
			if loopFree > 1 {
				protected++
			}
		}
	}
	return float64(protected) / float64(g.size*(g.size-1))
}

func TestAlternates(t *testing.T) {
	// In a ring of seven, only the two routers three hops away can be reached the other way without a loop.
	ring := graph{size: 7}
	for i := range ring.size {
		ring.edges = append(ring.edges, edge{i, (i + 1) % ring.size, 1})
	}
	if got := ring.protectedShare(); got != 2.0/6 {
		t.Fatalf("a ring of seven has a share of %v, want a third", got)
	}
	paths, err := filepath.Glob(filepath.Join(labtest.Shared(t, "topologies"), "*.json"))
	must(t, err)
	for _, path := range paths {
		title := fmt.Sprintf("pairs with no loop-free alternate, %s", strings.TrimSuffix(filepath.Base(path), ".json"))
		newRow(t, healing, title, "%").add(olsdnd, 100*(1-readGraph(t, path).protectedShare()))
	}
}
