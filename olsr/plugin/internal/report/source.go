// Package report holds what the information plugins print, and olsrd's ways of
// writing it.
package report

import (
	"bufio"
	"context"
	"fmt"
	"hash/crc32"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/serve"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

// snapshotWait is how long a client waits for a routing loop that is stuck.
const snapshotWait = 5 * time.Second

// Started is when the process began.
var Started = time.Now()

// Source makes views. Clients that come close together share one snapshot, so
// that polling cannot keep the routing loop busy.
type Source struct {
	settings atomic.Pointer[settings]
	keep     time.Duration

	cached atomic.Pointer[olsr.Snapshot]
}

// settings are those in force. A reload replaces them under a running plugin,
// whose port stays open.
type settings struct {
	*config.Instance
	checksum func() string
}

func settingsOf(in *config.Instance) *settings {
	return &settings{in, sync.OnceValue(func() string { return checksum(in) })}
}

// NewSource returns a source that reuses a snapshot for keep.
func NewSource(p *param.Set, keep time.Duration) *Source {
	s := &Source{keep: keep}
	s.settings.Store(settingsOf(p.Instance()))
	return s
}

func checksum(settings *config.Instance) string {
	sum := crc32.NewIEEE()
	w := bufio.NewWriter(sum)
	writeConfigFile(w, settings)
	_ = w.Flush()
	return fmt.Sprintf("%08x", sum.Sum32())
}

// Blank returns a view with empty tables, without asking the router.
func (s *Source) Blank(host plugin.Host) *View {
	process, current := new(config.Config), s.settings.Load()
	if h, ok := host.(configHost); ok {
		process = h.Config()
	}
	for _, in := range process.Instances() {
		if in.IPv6 == current.IPv6 && in != current.Instance {
			current = settingsOf(in)
			s.settings.Store(current)
		}
	}
	return &View{
		Snapshot: new(olsr.Snapshot), Now: time.Now(),
		Settings: current.Instance, Process: process, Checksum: current.checksum(),
	}
}

// ViewFor waits for the client's turn and returns the router's state, or false
// if either takes too long. Call done after the answer.
func (s *Source) ViewFor(ctx context.Context, host plugin.Host, c *serve.Client) (v *View, done func(), ok bool) {
	endTurn, ok := c.Turn(ctx)
	if !ok {
		return nil, nil, false
	}
	v, giveBack, err := s.View(ctx, host, c)
	if err != nil {
		endTurn()
		return nil, nil, false
	}
	return v, func() { giveBack(); endTurn() }, true
}

// View returns the router's state, for a client. Call done after the answer.
func (s *Source) View(ctx context.Context, host plugin.Host, c *serve.Client) (v *View, done func(), err error) {
	v = s.Blank(host)
	if v.Snapshot, err = s.borrow(ctx, host, v.Settings, c); err != nil {
		return nil, nil, err
	}
	v.Now, v.Limits, v.devices = time.Now(), limit.Read(), host.Devices()
	if h, ok := host.(gatewayHost); ok {
		v.selected = h.SelectedGateway()
	}
	return v, func() { lent.giveBack(c) }, nil
}

// gatewayHost is a host that runs SmartGateway.
type gatewayHost interface {
	SelectedGateway() netip.Addr
}

// configHost is a host that knows the settings of the whole process.
type configHost interface {
	Config() *config.Config
}

func (s *Source) borrow(ctx context.Context, host plugin.Host, of *config.Instance, c *serve.Client) (*olsr.Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, snapshotWait)
	defer cancel()
	asking := lent.askingLock(of)
	select {
	case asking <- struct{}{}:
		defer func() { <-asking }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if snapshot := lent.lend(time.Now(), of, s.cached.Load(), c); snapshot != nil {
		return snapshot, nil
	}
	snapshot, err := host.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	if s.keep > 0 {
		s.cached.Store(snapshot)
		time.AfterFunc(s.keep, func() { s.cached.Store(nil) })
	}
	return lent.lend(time.Now(), of, snapshot, c), nil
}
