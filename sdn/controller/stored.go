package controller

import (
	"time"

	"github.com/olsdn/olsdn/internal/store"
)

// storeReaders take up what has changed in their tables, from before, which is
// nil at first, to c.stored.
var storeReaders = []func(c *Core, now time.Time, before *store.Content){
	// One reader a line.
	(*Core).readDrains,
	(*Core).readLeases,
	(*Core).readPolicies,
}

// takeStored gives the core the store's content: all of it at the start, and again
// after each change.
func (c *Core) takeStored(now time.Time, content *store.Content) {
	before := c.stored
	if content == before {
		return
	}
	c.stored = content
	for _, read := range storeReaders {
		read(c, now, before)
	}
}
