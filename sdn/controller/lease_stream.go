package controller

import (
	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/sdn/api"
)

func streamOf(r lease.Record) multicastStream {
	return multicastStream{Source: r.Src, Group: r.Dst, Receivers: r.Receivers}
}

// streamLeases has a tree stand for each multicast lease that is in force.
func (c *Core) streamLeases() {
	var streams []multicastStream
	for _, l := range c.leasing.all {
		if l.inForce && l.Multicast() {
			streams = append(streams, streamOf(l.Record))
		}
	}
	c.setStreams(streams)
}

// streamRate is what enters a stream's tree, however often that is copied.
func (c *Core) streamRate(s multicastStream) uint64 {
	if k := c.multicast.casts[s.key()]; k != nil && k.current != nil {
		return c.meters.Rate(k.current.root, api.Meter{Flow: s.key()})
	}
	return 0
}

// streamWay asks for the lease's rate once on each branch.
func (c *Core) streamWay(r lease.Record) (leaseWay, error) {
	w := leaseWay{Record: r}
	branches, err := c.planStream(streamOf(r))
	for _, b := range branches {
		d := c.edgeDemand(b[0], b[len(b)-1])
		d.Rate = max(float64(r.Rate), 1)
		w.demands = append(w.demands, d)
	}
	return w, err
}

func (c *Core) describeStream(l *leased, shown *api.Lease) {
	if l.inForce {
		shown.State, shown.Reason, shown.Tree = c.streamStatus(l.Src, l.Dst)
	} else {
		shown.Tree, _ = c.planStream(streamOf(l.Record))
	}
}
