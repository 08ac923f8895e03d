package daemon

import (
	"context"

	"github.com/olsdn/olsdn/internal/config"
)

// partSources say which parts a config calls for. They are asked at the start
// and at each reload, when the nodes already run.
var partSources = []func(*daemon, *config.Config) []part{
	selfWatchParts,
	watchdogParts,
	resolverParts,
	smartGatewayParts,
	ubusParts,
	controlParts,
	netfilterParts,
	healthParts,
	sdnParts,
	metricsParts,
}

// part is a job beside routing. However it fails, routing goes on.
type part struct {
	name string
	// settings are compared by reflect.DeepEqual. A reload that leaves name and
	// settings the same leaves the part running.
	settings any
	// run works until ctx ends, and then undoes its work. After an error or a
	// panic it is called again, with back-off. An upgrade does not end ctx.
	run func(ctx context.Context) error
	// beforeExec, if set, is called just before an upgrade, while run goes on.
	beforeExec func()
}

func (d *daemon) wantedParts(cfg *config.Config) (parts []part) {
	for _, source := range partSources {
		parts = append(parts, source(d, cfg)...)
	}
	return parts
}
