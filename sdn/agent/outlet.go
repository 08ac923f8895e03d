package agent

import (
	"math"
	"time"

	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	outletTicks = 5
	// loadLife is the time constant of the uplink's load.
	loadLife = 5 * time.Second
	// A figure is news when it has changed by a tenth, and by more than these.
	leastLoadChange  = 20_000 // bit/s
	leastDelayChange = 2_000  // µs
)

// outlet is the state behind telling the controller how traffic leaves the mesh from here.
type outlet struct {
	down, up load
	read     time.Time
	told     api.Outlet
	epoch    uint64 // in which it was told
}

// load is a smoothed rate.
type load struct {
	bytes uint64
	rate  float64 // bit/s
}

func (l *load) count(bytes uint64, took time.Duration) {
	if bytes >= l.bytes && l.bytes > 0 && took > 0 { // or else the device is new
		rate := float64(bytes-l.bytes) * 8 / took.Seconds()
		l.rate += (rate - l.rate) * (1 - math.Exp(-took.Seconds()/loadLife.Seconds()))
	}
	l.bytes = bytes
}

func isNews(was, is api.Outlet) bool {
	differ := func(a, b, least uint64) bool { return max(a, b)-min(a, b) > max(a/10, least) }
	return was.Gateway != is.Gateway || differ(was.Down, is.Down, leastLoadChange) || differ(was.Up, is.Up, leastLoadChange) ||
		(was.DelayMicros == 0) != (is.DelayMicros == 0) || differ(uint64(was.DelayMicros), uint64(is.DelayMicros), leastDelayChange)
}

// reportOutlet runs each outletTicks.
func (d *datapath) reportOutlet(now time.Time) {
	o, current := &d.outlet, api.Outlet{Gateway: d.flows.nearest}
	if d.cfg.Uplink != "" {
		received, sent := host.TrafficEachWay([]string{d.cfg.Uplink})
		o.down.count(received, now.Sub(o.read))
		o.up.count(sent, now.Sub(o.read))
		o.read, current = now, api.Outlet{Down: uint64(o.down.rate), Up: uint64(o.up.rate)}
		if d.cfg.UplinkDelay != nil {
			current.DelayMicros = uint32(time.Duration(d.cfg.UplinkDelay.Load()).Microseconds())
		}
	}
	if epoch := d.session.Epoch(); epoch != 0 && (epoch != o.epoch || isNews(o.told, current)) {
		o.epoch, o.told = epoch, current
		d.session.TellOutlet(epoch, current)
	}
}
