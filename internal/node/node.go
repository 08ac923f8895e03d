// Package node runs the router of one address family on Linux.
//
// Two goroutines share the work. The loop owns the olsr.Router and the UDP
// sockets, and waits for nothing else. The edge owns all that may block: the
// kernel's routes, devices and sysctls, and the state file. The edge may wait
// for the loop, but never the reverse.
package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
)

var errStopped = errors.New("the router has stopped")

// Config is what a node is told.
type Config struct {
	*config.Instance
	// guards and filters are the plugins that run inside the loop: see Hook.
	guards  []plugin.PacketGuard
	filters []plugin.HNAFilter
	// Amend holds from the first packet until Node.Amend is called. Only Start reads it.
	Amend func(*olsr.Config)
}

// Node is a running router. Its methods are safe for concurrent use.
type Node struct {
	ipv6 bool
	log  *slog.Logger
	loop *loop
	edge *edge

	audience      audience
	announcements announcements
}

// Check reports what keeps cfg from starting on this host.
func Check(cfg Config) error {
	if !cfg.SetIPForward {
		if value, err := kernel.Sysctl(forwardingPath(cfg.IPv6)); err == nil && value == "0" {
			return errors.New("IP forwarding is off and SetIpForward is no: turn one of them on")
		}
	}
	var set interfaceSet
	set.restore(loadState(statePath(cfg.Instance), slog.New(slog.DiscardHandler)).Interfaces)
	found, err := set.scan(cfg.Instance, time.Now())
	if err != nil {
		return err
	}
	if len(found.bindings) == 0 && !cfg.AllowNoInterfaces {
		return errors.New("no configured interface is up with an address, and AllowNoInt is no")
	}
	return checkNoRival(found.bindings)
}

// Start adopts what a predecessor left in the kernel and the state file, and
// starts routing. After an error, nothing has changed.
func Start(cfg Config, log *slog.Logger) (*Node, error) {
	n := &Node{ipv6: cfg.IPv6, log: log}
	past := loadState(statePath(cfg.Instance), log)
	router := olsr.New(time.Now(), cfg.Router(), rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))

	var err error
	if n.loop, err = newLoop(router, &n.audience, log); err != nil {
		return nil, fmt.Errorf("start the packet loop: %w", err)
	}
	if n.edge, err = newEdge(n, cfg, past); err != nil {
		n.loop.close()
		return nil, err
	}
	found, err := n.edge.interfaces.scan(cfg.Instance, time.Now())
	if err != nil {
		n.loop.close()
		n.edge.close()
		return nil, err
	}

	// The loop does not run yet, so its state is ours to prepare.
	n.announcements.amend = cfg.Amend
	n.inherit(past)
	n.configureLoop(cfg)
	bound := n.loop.bind(time.Now(), found.bindings)
	past.restoreRouter(router, log)
	n.edge.follow(found, bound, router.MainAddr())
	n.edge.publish(n.loopState())
	go n.loop.run()
	go n.edge.run()
	return n, nil
}

// IPv6 tells the address family.
func (n *Node) IPv6() bool { return n.ipv6 }

// Settled is closed once the router has had time to learn the whole mesh. What
// a predecessor left behind and OLSR has not confirmed by then is stale.
func (n *Node) Settled() <-chan struct{} { return n.edge.settled }

// Suspend saves the state and calls fn while the router stands still, so that a
// process that fn turns this one into can carry on. If fn returns, so does the router.
func (n *Node) Suspend(ctx context.Context, fn func()) error {
	return n.edge.do(ctx, func() error {
		return n.loop.do(ctx, func() {
			n.edge.resync() // the successor must know of every route that is not ours
			n.edge.publish(n.loopState())
			fn()
		})
	})
}

// Stop says goodbye to the neighbours, and takes back every change to the kernel.
func (n *Node) Stop(ctx context.Context) error {
	return n.edge.do(ctx, func() error {
		var saved []byte
		err := n.loop.do(ctx, func() { saved = n.loop.leave(time.Now()) })
		n.edge.undo(saved)
		return err
	})
}
