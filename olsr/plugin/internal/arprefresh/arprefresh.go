// Package arprefresh is olsrd's plugin of that name. It copies the MAC
// addresses from neighbours' OLSR packets into the kernel's ARP table, so that
// traffic on a lossy radio link does not wait for ARP.
package arprefresh

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fault"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

const (
	period = 2 * time.Second
	// linksPeriod is the least time between two copies of the router's tables.
	linksPeriod = 6 * time.Second
	maxSenders  = 1024 // in one period
)

// sender is where an OLSR packet came from.
type sender struct {
	device int
	addr   netip.Addr
}

type mac [6]byte

// system is what the plugin needs of the machine.
type system interface {
	// collect returns the senders heard until a deadline, up to maxSenders.
	collect(deadline time.Time) (map[sender]mac, error)
	// store writes to the ARP table.
	store(map[sender]mac) error
	Close() error
}

type refresher struct {
	open func() (system, error) // nil with IPv6
}

// New makes the plugin, which has no parameters.
func New(p *param.Set) plugin.Plugin {
	if p.IPv6 {
		p.Warnf("", "IPv6 has no ARP, so it does nothing there, as in olsrd")
		return refresher{}
	}
	port := p.Instance().Port
	p.DependsOn(port)
	return refresher{func() (system, error) { return listen(port) }}
}

// Run implements plugin.Plugin.
func (r refresher) Run(ctx context.Context, host plugin.Host) error {
	if r.open == nil {
		<-ctx.Done()
		return nil
	}
	sys, err := r.open()
	if err != nil {
		return fmt.Errorf("open a packet socket: %w", err)
	}
	defer sys.Close()
	defer context.AfterFunc(ctx, func() { sys.Close() })()
	var (
		known   links
		storing fault.Latch
	)
	for {
		heard, err := sys.collect(time.Now().Add(period))
		if err == nil {
			err = known.keep(ctx, host, heard)
		}
		if err != nil {
			return err
		}
		if len(heard) > 0 {
			storing.Report(host.Log(), "cannot write to the ARP table", sys.store(heard))
		}
	}
}

// links are the far ends of the router's links. Unlike olsrd, we take no
// other sender's word: a host on the LAN could poison the table.
type links struct {
	ends   map[sender]bool
	copied time.Time
}

// keep drops from heard whoever is not a neighbour.
func (l *links) keep(ctx context.Context, host plugin.Host, heard map[sender]mac) error {
	for from := range heard {
		if !l.ends[from] && time.Since(l.copied) >= linksPeriod {
			if err := l.copy(ctx, host); err != nil {
				return err
			}
		}
		if !l.ends[from] {
			delete(heard, from)
		}
	}
	return nil
}

func (l *links) copy(ctx context.Context, host plugin.Host) error {
	tables, err := host.Snapshot(ctx)
	if err != nil {
		return err
	}
	index := map[string]int{}
	for _, dev := range host.Devices() {
		index[dev.Interface] = dev.Index
	}
	l.ends, l.copied = map[sender]bool{}, time.Now()
	for _, link := range tables.Links {
		l.ends[sender{index[link.Interface], link.Remote}] = true
	}
	return nil
}
