package olsr

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr/wire"
)

// nodeIndex finds nodes by address: a hash table with linear probing.
//
// A router sleeps between packets and wakes with a cold cache, so most of the
// cost of a message is waiting for memory. Unlike a map, this table lets warm
// fetch what a whole packet needs at once.
type nodeIndex struct {
	all   []*node // oldest first
	slots []*node // a power of two, at most half full
	seed  uint64  // so that no neighbour can choose addresses that collide
	sink  int     // keeps warm's loads from being optimised away
}

func (x *nodeIndex) home(addr netip.Addr) int {
	b := addr.As16()
	const odd = 0x9e3779b97f4a7c15
	high, low := bits.Mul64(binary.LittleEndian.Uint64(b[:])^x.seed, binary.LittleEndian.Uint64(b[8:])^bits.Reverse64(x.seed))
	return int(((high^low)*odd)>>40) & (len(x.slots) - 1)
}

// slot returns where addr is, or where it would go.
func (x *nodeIndex) slot(addr netip.Addr) **node {
	for at := x.home(addr); ; at = (at + 1) & (len(x.slots) - 1) {
		if n := x.slots[at]; n == nil || n.addr == addr {
			return &x.slots[at]
		}
	}
}

func (x *nodeIndex) find(addr netip.Addr) *node { return *x.slot(addr) }

func (x *nodeIndex) add(n *node) {
	x.all = append(x.all, n)
	*x.slot(n.addr) = n
	if 2*len(x.all) > len(x.slots) {
		x.rehash()
	}
}

func (x *nodeIndex) remove(drop func(*node) bool) {
	before := len(x.all)
	if x.all = slices.DeleteFunc(x.all, drop); len(x.all) < before {
		x.rehash()
	}
}

func (x *nodeIndex) rehash() {
	x.slots = make([]*node, 2<<bits.Len(uint(len(x.all)+4)))
	for _, n := range x.all {
		*x.slot(n.addr) = n
	}
}

// warm reads what processing the messages will read. Within each loop the loads
// do not depend on one another, so the processor makes many at the same time.
func (x *nodeIndex) warm(messages []wire.Message) {
	var batch [48]*node
	nodes := batch[:min(len(messages), len(batch))]
	for i := range nodes {
		nodes[i] = x.slots[x.home(messages[i].Originator)]
	}
	for _, n := range nodes {
		if n != nil {
			x.sink += int(n.hops) + len(n.recent) + len(n.claims)
		}
	}
	for _, n := range nodes {
		if n != nil && len(n.recent) > 0 {
			x.sink += int(n.recent[0].seq + n.recent[len(n.recent)-1].seq)
		}
	}
	for _, n := range nodes {
		if n != nil && len(n.edges) > 0 {
			x.sink += int(n.edges[0].ansn + n.edges[len(n.edges)/2].ansn + n.edges[len(n.edges)-1].ansn)
		}
	}
}
