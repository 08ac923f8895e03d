package controller

import (
	"net/netip"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

// radioAt returns what a router's radio says of the way to a neighbour.
func (c *Core) radioAt(router, neighbor netip.Addr) (path.Radio, bool) {
	r, ok := c.meters.Get(router, api.Meter{Radio: neighbor})
	share := func(x float64) float64 { return min(max(x, 0), 1) }
	return path.Radio{Throughput: path.Throughput(float64(r.Rate)), Delivery: share(r.Delivery), Busy: share(r.Busy)}, ok && r.Rate > 0
}

// radio describes a link by the direction that has less capacity available. One
// end's word is enough, so a link to a legacy router has readings too.
func (c *Core) radio(h hop, sharedAirtime bool) (path.Radio, bool) {
	forth, hasForth := c.radioAt(h.from, h.to)
	back, hasBack := c.radioAt(h.to, h.from)
	switch {
	case !hasBack:
		return forth, hasForth
	case !hasForth:
		return back, true
	}
	worse := forth.Worse(back)
	if sharedAirtime {
		worse.Busy = forth.Busy // the air at the far end is counted by itself
	}
	return worse, true
}
