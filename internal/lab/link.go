package lab

import (
	"fmt"
	"slices"
	"time"
)

// way is one direction of a link.
type way struct {
	id       int
	from, to *Iface
	loss     float64
	rate     Rate
	cut      bool
	delay    time.Duration
	shapedAt Rate // what the kernel has been told
}

// Cut silences the links between a and b, both ways, with no change of carrier.
// An end is "router", or "router:interface" to pick one of several links.
func (l *Lab) Cut(a, b string) error {
	return l.change(a, b, true, func(w *way) { w.cut = true })
}

// Restore undoes Cut.
func (l *Lab) Restore(a, b string) error {
	return l.change(a, b, true, func(w *way) { w.cut = false })
}

// SetLoss sets the share of frames lost in one direction.
func (l *Lab) SetLoss(from, to string, loss float64) error {
	if err := checkLoss(loss); err != nil {
		return err
	}
	return l.change(from, to, false, func(w *way) { w.loss = loss })
}

// SetRate sets the rate each way. 0 lifts the limit.
func (l *Lab) SetRate(a, b string, rate Rate) error {
	return l.change(a, b, true, func(w *way) { w.rate = rate })
}

// Isolate cuts all of a router's mesh links, or restores them.
func (l *Lab) Isolate(router string, cut bool) error {
	return l.change(router, anyEnd, true, func(w *way) { w.cut = cut })
}

const anyEnd = "*"

func (i *Iface) is(end string) bool {
	return end == anyEnd || end == i.node.Name || end == i.node.Name+":"+i.Name
}

func (l *Lab) change(a, b string, bothWays bool, edit func(*way)) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var changed []*way
	for _, w := range l.ways {
		if w.from.is(a) && w.to.is(b) || bothWays && w.from.is(b) && w.to.is(a) {
			edit(w)
			changed = append(changed, w)
		}
	}
	if len(changed) == 0 {
		return fmt.Errorf("there is no link between %s and %s", a, b)
	}
	return l.apply(changed)
}

// apply tells the kernel the state of some ways.
func (l *Lab) apply(ways []*way) error {
	for batch := range slices.Chunk(ways, waysPerBatch) {
		for _, w := range batch {
			if err := l.applyRate(w); err != nil {
				return fmt.Errorf("shaping %s to %s: %w", w.from.node.Name, w.to.node.Name, err)
			}
			if w.from.Medium != PointToPoint {
				l.air.queueRules(w)
			}
		}
		if err := l.air.nft.Flush(); err != nil {
			return fmt.Errorf("changing links: %w", err)
		}
	}
	return nil
}

func (l *Lab) applyRate(w *way) error {
	if w.rate == w.shapedAt {
		return nil
	}
	w.shapedAt = w.rate
	switch {
	case w.from.Medium == PointToPoint:
		return w.from.node.shape(w.from.Name, w.rate)
	case w.rate > 0:
		return l.air.shape(w)
	}
	return nil
}

// Neighbour is a router at the other end of a link that is not cut.
type Neighbour struct {
	Node          *Node
	Local, Remote *Iface
}

// Neighbours lists the node's links that carry frames away from it now.
func (n *Node) Neighbours() []Neighbour {
	n.lab.mu.Lock()
	defer n.lab.mu.Unlock()
	var neighbours []Neighbour
	for _, w := range n.lab.ways {
		if w.from.node == n && !w.cut && w.loss < 1 {
			neighbours = append(neighbours, Neighbour{Node: w.to.node, Local: w.from, Remote: w.to})
		}
	}
	return neighbours
}
