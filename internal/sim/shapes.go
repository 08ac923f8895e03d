package sim

import (
	"fmt"

	"github.com/olsdn/olsdn/olsr"
)

func (m *Mesh) addMany(count int, cfg olsr.Config) []*Node {
	first := len(m.Nodes)
	for i := range count {
		m.Add(fmt.Sprint("n", first+i), cfg)
	}
	return m.Nodes[first:]
}

// Ring adds routers in a ring.
func (m *Mesh) Ring(count int, cfg olsr.Config) []*Node {
	nodes := m.addMany(count, cfg)
	for i, n := range nodes {
		m.Connect(n, nodes[(i+1)%count])
	}
	return nodes
}

// Random adds a connected mesh: a random tree, and up to extra further links.
// About one link end in four is on a second interface.
func (m *Mesh) Random(count, extra int, cfg olsr.Config) []*Node {
	nodes := m.addMany(count, cfg)
	connect := func(a, b *Node) {
		if a != b && a.LinkTo(b) == nil {
			m.ConnectOn(a, m.Rand.IntN(4)/3, b, m.Rand.IntN(4)/3)
		}
	}
	for i := 1; i < count; i++ {
		connect(nodes[i], nodes[m.Rand.IntN(i)])
	}
	for range extra {
		connect(nodes[m.Rand.IntN(count)], nodes[m.Rand.IntN(count)])
	}
	return nodes
}
