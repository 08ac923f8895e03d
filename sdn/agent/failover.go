package agent

import (
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
)

// critical is the state behind local failover. It is idle on a router that is on no ranked path.
type critical struct {
	tick <-chan time.Time // nil while there is nothing to watch
	// exits are the routers whose networks each view must list.
	exits atomic.Pointer[[]netip.Addr]
	// networks are theirs. They outlive a moment in which OLSR has lost the router.
	networks map[netip.Addr][]netip.Prefix
}

// followRanks starts or stops what the ranked paths need, after a plan.
func (d *datapath) followRanks() {
	c := &d.critical
	switch beats := d.steering.Beats(); {
	case beats && c.tick == nil:
		c.tick = time.Tick(steer.BeatTick)
	case !beats && c.tick != nil:
		c.tick = nil
	}
	if exits := d.steering.Critical(); !slices.Equal(exits, c.wantedExits()) {
		c.exits.Store(&exits)
		notify(d.eager)
	}
}

func (c *critical) wantedExits() []netip.Addr {
	if exits := c.exits.Load(); exits != nil {
		return *exits
	}
	return nil
}

// networksIn runs beside the datapath's goroutine.
func (c *critical) networksIn(snap *olsr.Snapshot) (networks map[netip.Addr][]netip.Prefix) {
	for _, exit := range c.wantedExits() {
		if networks == nil {
			networks = map[netip.Addr][]netip.Prefix{}
		}
		networks[exit] = steer.NetworksOf(exit, snap.Routes)
	}
	return networks
}

func (d *datapath) seeNetworks(networks map[netip.Addr][]netip.Prefix) {
	for exit, found := range networks {
		if len(found) == 0 {
			networks[exit] = d.critical.networks[exit]
		}
	}
	if !maps.EqualFunc(networks, d.critical.networks, slices.Equal) {
		d.critical.networks, d.todo.plan = networks, true
	}
}

func (d *datapath) beat(now time.Time) error {
	frames, moves := d.steering.Beat(now)
	for _, frame := range frames {
		if err := d.sw.Send(0, frame, rule.Output(steer.TunnelOut)); err != nil {
			return err
		}
	}
	d.move(moves)
	return nil
}

// hearBeat reports whether a frame from a tunnel was a heartbeat's answer or a notice.
func (d *datapath) hearBeat(frame []byte) bool {
	moves, ok := d.steering.Hear(time.Now(), frame)
	d.move(moves)
	return ok
}

func (d *datapath) move(moves []steer.Move) {
	for _, m := range moves {
		d.todo.plan = true
		if m.Hops != nil {
			d.log.Warn("a critical route has failed: its traffic takes a backup", "to", m.Exit, "hops", m.Hops)
		} else {
			d.log.Info("critical traffic follows OLSR again", "to", m.Exit)
		}
	}
}
