// Package queue carries out a controller's priorities in the kernel.
//
// nftables ranks and marks each packet as it leaves a device, which it does
// with either datapath, and with none. It then passes through HTB on an IFB
// device of ours, and returns to its own device, whose queueing discipline is
// never touched. Nothing is remembered between packets, and every router holds
// the same classes, so none has to believe the marks of another's clients.
package queue

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	checkInterval = 2 * time.Second
	// auditChecks is after how many checks the rates are written again, in case someone changed them.
	auditChecks = 15
)

// Link is what one interface can carry, in bit/s. Zero is not known.
type Link struct{ Send, Receive uint64 }

// Config is what the router itself knows.
type Config struct {
	ControlSubnet netip.Prefix
	OLSRPort      uint16
	Uplink        string
	Links         map[string]Link
	// Mesh returns the names of the mesh interfaces.
	Mesh func() []string
	// Followed reports, once Keep is told to end, whether a successor takes the queues over.
	Followed func() bool
}

// Orders is a controller's last word.
type Orders struct {
	api.Priorities
	Controller netip.AddrPort
}

// keeper moves the kernel to the orders.
type keeper struct {
	Config
	log    *slog.Logger
	orders Orders
	active bool // packets are to be queued and marked
	// filter and shapers are what was last written.
	filter  *filter
	shapers map[string]shaper
	said    string
}

// Keep carries out orders until ctx ends, and then removes everything unless it is followed.
// What a predecessor left stays in force until the first orders come.
func Keep(ctx context.Context, cfg Config, changes <-chan struct{}, orders func() Orders, log *slog.Logger) {
	k := &keeper{Config: cfg, log: log}
	defer func() {
		if ctx.Err() == nil || !cfg.Followed() {
			k.report(Remove())
		}
	}()
	if !k.awaitOrders(ctx, changes) {
		return
	}
	k.take(orders())
	for checks := 1; ; checks++ {
		err := k.reconcile(checks%auditChecks == 0)
		k.report(err)
		var check <-chan time.Time
		if k.active || err != nil {
			check = time.After(checkInterval)
		}
		select {
		case <-changes:
			k.take(orders())
		case <-check:
		case <-ctx.Done():
			return
		}
	}
}

// awaitOrders cannot mend a predecessor's queues, so it removes them if they
// are damaged: packets that are sent to a missing queue are lost.
func (k *keeper) awaitOrders(ctx context.Context, changes <-chan struct{}) bool {
	links, _ := host.ListLinks() // then there is nothing to watch
	inherited := workingQueues(links)
	if Present(links) {
		k.log.Info("adopted the queues", "devices", len(inherited))
	}
	for watch := Present(links); ; {
		var check <-chan time.Time
		if watch {
			check = time.After(checkInterval)
		}
		select {
		case <-changes:
			return true
		case <-ctx.Done():
			return false
		case <-check:
		}
		if links, err := host.ListLinks(); err == nil && (len(inherited) == 0 || !maps.Equal(inherited, workingQueues(links))) {
			k.report(Remove())
			watch = false
		}
	}
}

func (k *keeper) take(o Orders) {
	o.Priorities = o.Usable()
	active := o.InForce() || k.knowsMeshRate()
	switch {
	case active && (!k.active || k.orders.Policy != o.Policy):
		k.log.Info("traffic has priorities", "policy", o.Policy)
	case !active && k.active:
		k.log.Info("traffic has no priorities any more")
	}
	k.orders, k.active = o, active
}

// knowsMeshRate leaves the uplink out, whose rate may have been given only for the choice of gateway.
func (c Config) knowsMeshRate() bool {
	for name := range c.Links {
		if name != c.Uplink {
			return true
		}
	}
	return false
}

// reconcile orders its steps so that no packet is ever sent to a queue that is not there.
func (k *keeper) reconcile(audit bool) error {
	if !k.active {
		k.filter, k.shapers = nil, nil
		return Remove()
	}
	devices, err := readDevices()
	if err != nil {
		return err
	}
	want, remarks := k.plan(devices, k.orders)
	built, err := k.buildShapers(want.shapers, audit)
	if f := want.filter.into(built); !f.equal(k.filter) || !tablesInForce() {
		if err := f.apply(); err != nil {
			// Unranked, OLSR would wait in a queue with everything else.
			k.filter, k.shapers = nil, nil
			return errors.Join(err, Remove())
		}
		k.filter = f
	}
	err = errors.Join(remarks, err, setCopiers(built, k.shapers), removeQueues(devices.links, built))
	k.shapers = built
	return err
}

func (k *keeper) report(err error) {
	var text string
	if err != nil {
		text = err.Error()
	}
	if text != k.said && err != nil {
		k.log.Warn("priorities are not enforced in full", "because", text)
	}
	k.said = text
}

// Remove takes away all filters and queues, whichever process made them.
func Remove() error {
	if err := removeTables(); err != nil {
		return err
	}
	links, err := host.ListLinks()
	if err != nil || !Present(links) {
		return err
	}
	if err := setCopiers(nil, nil); err != nil {
		return err
	}
	return removeQueues(links, nil)
}
