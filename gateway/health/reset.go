package health

import (
	"context"

	"github.com/olsdn/olsdn/gateway/health/internal/nudge"
	"github.com/olsdn/olsdn/internal/contain"
)

// resetConnections ends what the uplink had NATed, once for each detour. With
// no other gateway, connections may as well wait for this one.
func (m *monitor) resetConnections(ctx context.Context, workers contain.Group) {
	switch {
	case m.detoured && m.stopResets == nil:
		ctx, m.stopResets = context.WithCancel(ctx)
		workers.Go(func() error {
			if err := nudge.Clients(ctx, m.Uplink, m.IPv6); err != nil {
				m.log.Warn("connections that the dead uplink had NATed are left to time out", "error", err)
			}
			return nil
		})
	case !m.detoured && m.stopResets != nil:
		m.stopResets()
		m.stopResets = nil
	}
}
