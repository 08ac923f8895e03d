// Package limit counts how often each bound on what neighbours and clients can
// make a process hold was met. docs/limits.md describes the bounds by name.
//
// Nothing decides by a count, so a pure core may add to one.
package limit

import (
	"cmp"
	"slices"
	"sync/atomic"
)

// Counter counts what one table or queue refused or let go of for want of room.
type Counter struct {
	name string
	hits atomic.Uint64
}

var counters []*Counter

// New lists a counter. Call it only to initialise a package's variable.
func New(name string) *Counter {
	c := &Counter{name: name}
	at, taken := slices.BinarySearchFunc(counters, name, func(c *Counter, name string) int { return cmp.Compare(c.name, name) })
	if taken {
		panic("two limits are named " + name)
	}
	counters = slices.Insert(counters, at, c)
	return c
}

// Name is in snake case, and never changes.
func (c *Counter) Name() string { return c.name }

// Hits counts from the start of the process.
func (c *Counter) Hits() uint64 { return c.hits.Load() }

// Hit counts one.
func (c *Counter) Hit() { c.hits.Add(1) }

// Add counts n.
func (c *Counter) Add(n uint64) { c.hits.Add(n) }

// If counts one if full is true, and returns full.
func (c *Counter) If(full bool) bool {
	if full {
		c.Hit()
	}
	return full
}

// All returns the counters of this program, sorted by name.
func All() []*Counter { return slices.Clone(counters) }

// Reading is a counter at one moment.
type Reading struct {
	Name string
	Hits uint64
}

// Read reads All.
func Read() []Reading {
	readings := make([]Reading, len(counters))
	for i, c := range counters {
		readings[i] = Reading{c.name, c.Hits()}
	}
	return readings
}
