package agent

import (
	"sync/atomic"
	"time"
)

const (
	// stallLimit is how long one step may take, beyond what it is known to wait
	// for. Meanwhile the rules do not follow OLSR.
	stallLimit = 15 * time.Second
	stallLook  = time.Second
)

// pulse tells whether the agent's goroutine still makes progress. It counts
// looks and not time, so a pause of the whole process is not blamed on the agent.
type pulse struct {
	looksLeft atomic.Int32
}

// beat promises another beat within wait, and stallLimit.
func (p *pulse) beat(wait time.Duration) { p.looksLeft.Store(int32((wait + stallLimit) / stallLook)) }

// watch calls first when a beat is overdue, and then last if it stays so.
func (p *pulse) watch(first, last func()) (stop func()) {
	p.beat(0)
	stopped := make(chan struct{})
	go func() {
		tick := time.NewTicker(stallLook)
		defer tick.Stop()
		for {
			select {
			case <-stopped:
				return
			case <-tick.C:
			}
			switch p.looksLeft.Add(-1) {
			case 0:
				first()
			case -int32(stallLimit / stallLook):
				last()
			}
		}
	}()
	return func() { close(stopped) }
}

// alive is called before each step, with the longest that it may wait for
// anything but the switch.
func (a *Agent) alive(wait time.Duration) {
	const busySwitch = 8 // timeouts
	a.pulse.beat(wait + busySwitch*a.cfg.SwitchTimeout)
}

// watchSelf asks for a new process if the agent hangs. Should none come, the
// kernel takes over.
func (a *Agent) watchSelf() (stop func()) {
	return a.pulse.watch(a.OnHang, func() {
		a.log.Error("SDN is off: the agent still hangs, and the kernel forwards by OLSR", "undo", undo(a.cfg.Bridge, a.router))
	})
}
