package agent

import (
	"context"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/sdn/agent/internal/queue"
)

// LinkRates is what an interface can carry each way, in bit/s. Zero is not known.
type LinkRates = queue.Link

// startQueues enforces the controller's priorities until stop is called. They
// are the kernel's work, so they outlast the attempts and need no switch.
func (a *Agent) startQueues(run context.Context) (stop func()) {
	cfg := queue.Config{
		ControlSubnet: a.cfg.Session.ControlSubnet, OLSRPort: a.cfg.OLSRPort, Uplink: a.cfg.Uplink, Links: a.cfg.Rates,
		Followed: func() bool { return run.Err() != nil && a.followed() },
		Mesh: func() (names []string) {
			for _, d := range a.router.Devices() {
				names = append(names, d.Interface)
			}
			return names
		},
	}
	orders := func() (o queue.Orders) {
		o.Priorities, o.Controller = a.session.Priorities()
		return o
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		err := contain.Call(func() error {
			if a.hasExternal() { // no orders will come, and a predecessor's must not stay
				return queue.Remove()
			}
			queue.Keep(ctx, cfg, a.session.PriorityChanges(), orders, a.log)
			return nil
		})
		if err != nil {
			a.log.Error("priorities are off until SDN starts again", "error", err)
		}
	}()
	return func() { cancel(); <-done }
}
