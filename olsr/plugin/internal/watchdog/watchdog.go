// Package watchdog is olsrd's plugin of that name. It keeps writing the time to
// a file, so that a script can tell when routing has stopped.
package watchdog

import (
	"context"
	"fmt"
	"time"

	"github.com/olsdn/olsdn/internal/textfile"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fault"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

type watchdog struct {
	path     string
	interval time.Duration
}

// New makes the plugin.
func New(p *param.Set) plugin.Plugin {
	return watchdog{
		path:     p.String("file", "/tmp/olsr.watchdog"),
		interval: time.Duration(p.Int("interval", 5, 1, 86400)) * time.Second,
	}
}

// Run implements plugin.Plugin.
func (w watchdog) Run(ctx context.Context, host plugin.Host) error {
	tick := time.NewTicker(w.interval)
	defer tick.Stop()
	var writing fault.Latch
	for {
		// The file vouches for the routing loop, not for this goroutine.
		if err := host.Ping(ctx); err != nil {
			return err
		}
		_, err := textfile.WriteIfChanged(w.path, fmt.Appendln(nil, time.Now().Unix()), 0o644)
		writing.Report(host.Log(), "cannot write the watchdog file", err)
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
	}
}
