package dyngw

import (
	"context"
	"time"

	"github.com/olsdn/olsdn/internal/exits"
	"github.com/olsdn/olsdn/olsr/plugin/internal/shell"
)

// pingLimit ends a ping command that has no time limit of its own.
const pingLimit = 30 * time.Second

// system is what the plugin needs of the machine.
type system interface {
	// watch calls changed whenever read may give another answer, the start
	// included, until ctx ends.
	watch(ctx context.Context, changed func()) error
	read() (kernelState, error)
	run(ctx context.Context, command string) error
}

type linux struct{ exits.Reader }

func (l linux) run(ctx context.Context, command string) error {
	return shell.Run(ctx, command, pingLimit)
}

func (l linux) watch(ctx context.Context, changed func()) error { return l.Watch(ctx, changed) }

func (l linux) read() (kernelState, error) {
	state, err := l.Read()
	return kernelState(state), err
}
