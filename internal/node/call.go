package node

import (
	"context"
	"sync/atomic"
)

// callQueue bounds the calls that wait for a goroutine.
const callQueue = 64

// mailbox runs functions on the goroutine that owns some state.
type mailbox struct {
	calls   chan *call
	wake    func()
	stopped chan struct{} // closed by the owner as it ends
}

type call struct {
	fn func()
	// claimed is set by the owner that runs fn or the caller that gives up, whichever is first.
	claimed atomic.Bool
	done    chan struct{}
}

func newMailbox(wake func()) mailbox {
	return mailbox{calls: make(chan *call, callQueue), wake: wake, stopped: make(chan struct{})}
}

// do returns nil once fn has run, or an error if it never will.
func (m *mailbox) do(ctx context.Context, fn func()) error {
	c := &call{fn: fn, done: make(chan struct{})}
	err := m.post(ctx, c)
	if err != nil {
		return err
	}
	select {
	case <-c.done:
		return nil
	case <-ctx.Done():
		err = ctx.Err()
	case <-m.stopped:
		err = errStopped
	}
	if c.claimed.CompareAndSwap(false, true) {
		return err
	}
	<-c.done
	return nil
}

// later queues fn without waiting for it to run.
func (m *mailbox) later(fn func()) {
	_ = m.post(context.Background(), &call{fn: fn, done: make(chan struct{})})
}

func (m *mailbox) post(ctx context.Context, c *call) error {
	select {
	case m.calls <- c:
		m.wake()
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-m.stopped:
		return errStopped
	}
}

func (c *call) run() {
	if c.claimed.CompareAndSwap(false, true) {
		c.fn()
		close(c.done)
	}
}
