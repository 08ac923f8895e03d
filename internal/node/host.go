package node

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
)

var _ plugin.Host = (*Node)(nil)

// messageQueue bounds the messages that wait for one reader, and messageBytes
// cuts the queue short for large ones.
const messageQueue, messageBytes = 1024, 1 << 20

// Snapshot implements plugin.Host.
func (n *Node) Snapshot(ctx context.Context) (snapshot *olsr.Snapshot, err error) {
	err = n.loop.do(ctx, func() { snapshot = n.loop.router.Snapshot(time.Now()) })
	return snapshot, err
}

// RouteCount returns how many routes OLSR has.
func (n *Node) RouteCount(ctx context.Context) (count int, err error) {
	err = n.loop.do(ctx, func() { count = n.loop.router.RouteCount() })
	return count, err
}

// Ping implements plugin.Host. It passes through the edge too, since a router
// that cannot write its routes is no better than one that is stuck.
func (n *Node) Ping(ctx context.Context) error {
	if err := n.loop.do(ctx, func() {}); err != nil {
		return err
	}
	return n.edge.do(ctx, func() error { return nil })
}

// Changes implements plugin.Host.
func (n *Node) Changes(ctx context.Context) <-chan struct{} {
	return n.audience.changes.add(ctx, newSignal())
}

// WatchDevices signals, until ctx ends, that Devices has changed.
func (n *Node) WatchDevices(ctx context.Context) <-chan struct{} {
	return n.audience.devices.add(ctx, newSignal())
}

// Devices implements plugin.Host.
func (n *Node) Devices() []plugin.Device { return slices.Clone(*n.edge.devices.Load()) }

// RoutePolicy says how the node writes its routes, and so tells them from others.
func (n *Node) RoutePolicy() kernel.Policy { return *n.edge.policy.Load() }

// Flood implements plugin.Host.
func (n *Node) Flood(msg olsr.Message) {
	msg.Body = slices.Clone(msg.Body)
	n.loop.later(func() { n.loop.router.Flood(time.Now(), msg) })
}

// Messages implements plugin.Host.
func (n *Node) Messages(ctx context.Context, msgType uint8) <-chan olsr.Message {
	return n.audience.messages.add(ctx, &inbox{msgType, make(chan olsr.Message, messageQueue)}).queue
}

// Log implements plugin.Host.
func (n *Node) Log() *slog.Logger { return n.log }

// WatchRoutes delivers, until ctx ends, every route and then their changes.
// Changes are merged while the reader is busy, so it never holds up the router.
func (n *Node) WatchRoutes(ctx context.Context) <-chan RouteUpdate {
	feed, updates := newRouteFeed(), make(chan RouteUpdate)
	n.loop.later(func() {
		feed.reset(n.loop.router.Routes())
		n.audience.routes.add(ctx, feed)
	})
	go func() {
		for {
			select {
			case <-feed.ready:
			case <-ctx.Done():
				return
			}
			if update, ok := feed.take(); ok {
				select {
				case updates <- update:
				case <-ctx.Done():
				}
			}
		}
	}()
	return updates
}
