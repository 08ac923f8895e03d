package report

import (
	"cmp"
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
)

// View is everything that one answer is made from.
type View struct {
	*olsr.Snapshot
	Now      time.Time
	Settings *config.Instance
	Process  *config.Config
	// Checksum changes when the settings do.
	Checksum string
	Limits   []limit.Reading

	devices  []plugin.Device
	selected netip.Addr
}

// Addr writes an address, and one that is not set as the family's zero.
func (v *View) Addr(addr netip.Addr) string {
	switch {
	case addr.IsValid():
		return addr.WithZone("").String()
	case v.Settings.IPv6:
		return "::"
	}
	return "0.0.0.0"
}

// Left returns the milliseconds that a timer has left, or 0 if it is not running.
func (v *View) Left(until time.Time) int64 {
	if !until.After(v.Time) {
		return 0
	}
	return until.Sub(v.Time).Milliseconds()
}

// Node returns a router's entry in the topology, or an unreachable one.
func (v *View) Node(addr netip.Addr) olsr.Node {
	i, found := slices.BinarySearchFunc(v.Topology, addr,
		func(n olsr.Node, addr netip.Addr) int { return n.Addr.Compare(addr) })
	if !found {
		return olsr.Node{Addr: addr}
	}
	return v.Topology[i]
}

// TreeOrder is the order in which olsrd lists routers. It compares IPv4
// addresses as numbers in the processor's own byte order.
func TreeOrder(a, b netip.Addr) int {
	if !a.Is4() || !b.Is4() {
		return a.Compare(b)
	}
	x, y := a.As4(), b.As4()
	return cmp.Compare(binary.NativeEndian.Uint32(x[:]), binary.NativeEndian.Uint32(y[:]))
}

// Edges yields every advertised link, in TreeOrder.
func (v *View) Edges() iter.Seq2[olsr.Node, olsr.Edge] {
	return func(yield func(olsr.Node, olsr.Edge) bool) {
		nodes := make([]*olsr.Node, len(v.Topology))
		for i := range nodes {
			nodes[i] = &v.Topology[i]
		}
		slices.SortFunc(nodes, func(a, b *olsr.Node) int { return TreeOrder(a.Addr, b.Addr) })
		var edges []olsr.Edge
		for _, node := range nodes {
			edges = append(edges[:0], node.Edges...)
			slices.SortFunc(edges, func(a, b olsr.Edge) int { return TreeOrder(a.To, b.To) })
			for _, edge := range edges {
				if !yield(*node, edge) {
					return
				}
			}
		}
	}
}

// TwoWayEdges yields the edges whose far end advertises the reverse, which are
// the ones that olsrd lists as its topology.
func (v *View) TwoWayEdges() iter.Seq2[olsr.Node, olsr.Edge] {
	return func(yield func(olsr.Node, olsr.Edge) bool) {
		for node, edge := range v.Edges() {
			_, back := slices.BinarySearchFunc(v.Node(edge.To).Edges, node.Addr,
				func(e olsr.Edge, addr netip.Addr) int { return e.To.Compare(addr) })
			if back && !yield(node, edge) {
				return
			}
		}
	}
}

// OwnNetworks returns what this router announces, in olsrd's order: what
// plugins added, then the file's entries from the last to the first.
func (v *View) OwnNetworks() []olsr.Network {
	var own []olsr.Network
	for _, n := range v.Networks {
		if n.Expires.IsZero() {
			own = append(own, n)
		}
	}
	rank := make(map[netip.Prefix]int, len(v.Settings.HNA))
	for i, prefix := range v.Settings.HNA {
		rank[prefix] = len(v.Settings.HNA) - i
	}
	slices.SortStableFunc(own, func(a, b olsr.Network) int { return rank[a.Prefix] - rank[b.Prefix] })
	return own
}

// AllNetworks yields this router's networks, then everyone else's. Like olsrd,
// it leaves out those of others that equal one of ours.
func (v *View) AllNetworks() iter.Seq[olsr.Network] {
	return func(yield func(olsr.Network) bool) {
		ours := make(map[netip.Prefix]bool)
		for _, n := range v.OwnNetworks() {
			ours[n.Prefix] = true
			if !yield(n) {
				return
			}
		}
		for _, n := range v.Networks {
			if !ours[n.Prefix] && !yield(n) {
				return
			}
		}
	}
}

// AliasGroups returns the aliases of each router that has any, by main address.
func (v *View) AliasGroups() [][]olsr.Alias {
	sorted := slices.Clone(v.Aliases)
	slices.SortStableFunc(sorted, func(a, b olsr.Alias) int { return a.Main.Compare(b.Main) })
	var groups [][]olsr.Alias
	for start, i := 0, 1; i <= len(sorted); i++ {
		if i == len(sorted) || sorted[i].Main != sorted[start].Main {
			groups, start = append(groups, sorted[start:i]), i
		}
	}
	return groups
}
