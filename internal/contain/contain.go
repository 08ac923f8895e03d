// Package contain turns a panic into an error, so that a fault in a plugin or
// another part restarts that part and leaves routing alone.
package contain

import (
	"context"
	"fmt"
	"runtime/debug"

	"golang.org/x/sync/errgroup"
)

// Call returns fn's error, or its panic with the stack.
func Call(fn func() error) (err error) {
	defer As(&err)
	return fn()
}

// As is deferred, and stores a panic in err.
func As(err *error) {
	if fault := recover(); fault != nil {
		*err = fmt.Errorf("panic: %v\n%s", fault, debug.Stack())
	}
}

// Group is the goroutines of one Run.
type Group struct {
	group *errgroup.Group
	ctx   context.Context
}

// Go starts fn. An error or a panic ends the whole group. Once that is ending,
// an error counts as a result of it, such as a read from a closed socket.
func (g Group) Go(fn func() error) {
	g.group.Go(func() (err error) {
		defer As(&err)
		if err = fn(); g.ctx.Err() != nil {
			return nil //nolint:nilerr // see above
		}
		return err
	})
}

// Run calls main, which may start goroutines in the group. Their context ends
// when main returns or one of them fails. Run waits for all, and returns the
// first failure.
func Run(ctx context.Context, main func(context.Context, Group) error) error {
	group, ctx := errgroup.WithContext(ctx)
	ctx, cancel := context.WithCancel(ctx)
	g := Group{group, ctx}
	err := Call(func() error { return main(ctx, g) })
	cancel()
	if first := group.Wait(); first != nil {
		return first
	}
	return err
}
