package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/node"
)

// Each route is a rule, which costs ten times the memory of the kernel's route.
// Leaving some out would send their traffic by a shorter prefix, so past the
// limit the kernel forwards everything.
var (
	routesFull       = limit.New("switch_routes")
	errTooManyRoutes = errors.New("OLSR has more routes than sdn.max_routes")
)

const roomPoll = time.Second

// takeRoutes applies an update, unless the routes are too many for the switch.
func (d *datapath) takeRoutes(u node.RouteUpdate) error {
	if len(u.Routes) <= d.cfg.MaxRoutes {
		d.updateRoutes(u)
	}
	if routesFull.If(max(len(u.Routes), d.routes.Len()) > d.cfg.MaxRoutes) {
		return fmt.Errorf("%w, %d", errTooManyRoutes, d.cfg.MaxRoutes)
	}
	return nil
}

// awaitRoom waits until the routes fit with a margin, so that SDN does not come and go.
func (a *Agent) awaitRoom(ctx context.Context) {
	for {
		count, err := a.router.RouteCount(ctx)
		if err != nil || ctx.Err() != nil || count <= a.cfg.MaxRoutes-a.cfg.MaxRoutes/8 {
			return
		}
		sleep(ctx, roomPoll)
	}
}
