package agent

import (
	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
)

// pacedTicks is the time between two readings of what was dropped.
const pacedTicks = 10

var (
	tooFast     = limit.New("connection_rate")
	clientsFull = limit.New("paced_clients")
)

// setFilter replaces the agent's nftables tables.
func (d *datapath) setFilter(f host.Filter) error {
	d.countPaced()
	d.filter = f
	if err := f.Apply(); err != nil {
		return err
	}
	var standIns []string
	for _, p := range d.ports {
		standIns = append(standIns, host.StandInName(p.Name))
	}
	if err := f.Pace(standIns, d.cfg.MaxConnectionRate); err != nil {
		d.warn("pace", "sdn.max_connection_rate is not in force", "error", err)
	}
	return nil
}

func (d *datapath) countPaced() {
	dropped, untold := d.filter.Paced()
	clientsFull.Add(untold)
	if dropped > 0 {
		tooFast.Add(dropped)
		d.warn("paced", "a client opens connections too fast: some must try again", "sdn.max_connection_rate", d.cfg.MaxConnectionRate)
	}
}
