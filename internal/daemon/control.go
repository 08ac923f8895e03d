package daemon

import (
	"context"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/control"
)

// controlParts serve each family's local socket.
func controlParts(d *daemon, _ *config.Config) (parts []part) {
	for _, f := range d.running() {
		router := f.node
		parts = append(parts, part{name: "control-socket", settings: identity(router), run: func(ctx context.Context) error {
			listener, err := control.Listen(control.Path(router.IPv6()))
			if err != nil {
				// Most routers never use the socket, so this is not worth retrying aloud.
				router.Log().Warn("no control socket: olsdn's commands cannot reach this daemon", "reason", err)
				return nil
			}
			return control.Serve(ctx, listener, inspected{router, d})
		}})
	}
	return parts
}
