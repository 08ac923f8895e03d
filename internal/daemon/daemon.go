package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/logs"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/sdn/agent"
)

// nodeTimeout bounds the wait for a node, so that a stuck one cannot keep the
// process from obeying signals.
const nodeTimeout = 10 * time.Second

// daemon is changed only by the goroutine that handles signals.
type daemon struct {
	cmd  *config.Command
	self program
	log  *slog.Logger
	logs *logs.Log
	// reloads takes a part's wish for a reload.
	reloads chan struct{}

	cfg      atomic.Pointer[config.Config]
	families [2]atomic.Pointer[family]   // IPv4, IPv6
	delays   [2]atomic.Int64             // of the uplink, likewise
	agent    atomic.Pointer[agent.Agent] // the one that runs, if any
	parts    supervisor
	files    runFiles
	stopping atomic.Bool // tells a part that no other will take its place

	reloadFailed atomic.Bool
}

func newDaemon(cmd *config.Command, self program) *daemon {
	d := &daemon{cmd: cmd, self: self, logs: logs.New(os.Stderr, self.name())}
	d.reloads = make(chan struct{}, 1)
	d.log = d.logs.Logger
	d.files.log = d.log
	d.parts = supervisor{log: d.log, patience: partPatience}
	return d
}

func (d *daemon) family(ipv6 bool) *atomic.Pointer[family] {
	if ipv6 {
		return &d.families[1]
	}
	return &d.families[0]
}

// node returns the router of a family, or nil. Any goroutine may call it.
func (d *daemon) node(ipv6 bool) *node.Node {
	if f := d.family(ipv6).Load(); f != nil {
		return f.node
	}
	return nil
}

func (d *daemon) running() (families []*family) {
	for i := range d.families {
		if f := d.families[i].Load(); f != nil {
			families = append(families, f)
		}
	}
	return families
}

func (d *daemon) start(p *plan, upgraded bool) error {
	err := d.files.lockAll(p.cfg)
	// What would refuse a first start is no reason to abandon a running mesh.
	if err == nil && !upgraded {
		err = d.checkNewFamilies(p)
	}
	if err == nil {
		err = d.apply(p)
	}
	if err != nil {
		d.files.release()
	}
	return err
}

func (d *daemon) reload() {
	notifyReloading()
	defer notifyReady()
	p, err := loadPlan(d.cmd)
	if err == nil {
		err = d.checkNewFamilies(p)
	}
	if err == nil {
		err = d.apply(p)
	}
	if d.reloadFailed.Store(err != nil); err != nil {
		d.log.Error("reload failed; the running config is unchanged", "error", err)
		return
	}
	d.log.Info("reloaded", "config", p.cfg.File)
}

func (d *daemon) checkNewFamilies(p *plan) error {
	for _, in := range p.cfg.Instances() {
		if d.node(in.IPv6) == nil {
			if err := node.Check(node.Config{Instance: in}); err != nil {
				return fmt.Errorf("%s: %w", p.cfg.File, err)
			}
		}
	}
	return nil
}

// apply moves the process to p. Start and reload differ only in what runs
// already. Whatever can fail comes first.
func (d *daemon) apply(p *plan) error {
	if err := d.files.acquire(p.cfg); err != nil {
		return err
	}
	d.logs.Level.Set(logLevel(p.cfg.DebugLevel()))
	for _, w := range p.warnings {
		d.log.Warn(w.String())
	}
	started, err := d.startFamilies(p)
	if err != nil {
		return err
	}
	d.cfg.Store(p.cfg)
	dropped := d.droppedFamilies(p.cfg)
	if len(started)+len(dropped) > 0 {
		d.parts.set(nil) // they may hold a node, or lack one
	}
	for _, f := range dropped {
		d.family(f.node.IPv6()).Store(nil)
		if err := f.stop(); err != nil {
			d.log.Error("cannot stop a router", "error", err)
		}
	}
	for _, f := range started {
		d.family(f.node.IPv6()).Store(f)
	}
	for _, in := range p.cfg.Instances() {
		d.family(in.IPv6).Load().apply(d, in, p.plugins[in])
	}
	d.parts.set(d.wantedParts(p.cfg))
	d.files.keepOnly(p.cfg)
	return nil
}

func (d *daemon) startFamilies(p *plan) (started []*family, err error) {
	for _, in := range p.cfg.Instances() {
		if d.node(in.IPv6) != nil {
			continue
		}
		f, err := startFamily(in, p.plugins[in], d.log)
		if err != nil {
			for _, f := range started {
				err = errors.Join(err, f.stop())
			}
			return nil, err
		}
		started = append(started, f)
	}
	return started, nil
}

func (d *daemon) droppedFamilies(cfg *config.Config) (dropped []*family) {
	for _, f := range d.running() {
		if f.node.IPv6() && cfg.OLSR6 == nil || !f.node.IPv6() && cfg.OLSR == nil {
			dropped = append(dropped, f)
		}
	}
	return dropped
}

// stop ends the parts first, since they need the nodes to undo their work.
func (d *daemon) stop() error {
	notifyStopping()
	d.stopping.Store(true)
	d.parts.set(nil)
	var errs []error
	for _, f := range d.running() {
		errs = append(errs, f.stop())
	}
	d.files.release()
	return errors.Join(errs...)
}

// logLevel maps olsrd's DebugLevel. At 0, olsrd still writes its notices to syslog.
func logLevel(debugLevel int) slog.Level {
	if debugLevel >= 2 {
		return slog.LevelDebug
	}
	return slog.LevelInfo
}

func nodeContext() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), nodeTimeout)
}
