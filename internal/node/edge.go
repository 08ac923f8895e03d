package node

import (
	"context"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr/plugin"
)

const (
	eventQueue = 256
	// Reading all devices or routes is dear, so a burst of events shares a
	// reading: the first is answered at once, the rest after a pause.
	refreshPause = 50 * time.Millisecond
	resyncPause  = 250 * time.Millisecond
	// troublePause is the wait before another try at what failed.
	troublePause = time.Second
	// The state is saved less often as it grows, so that saving stays cheap.
	minSavePeriod, maxSavePeriod = 5 * time.Second, 30 * time.Second
	savePeriodPerByte            = time.Second / 2000
)

// edge keeps the kernel and the state file in step with the router.
type edge struct {
	mailbox mailbox
	node    *Node
	log     *slog.Logger
	cfg     Config

	fib     *kernel.Netlink
	monitor *kernel.Monitor
	events  chan kernel.Event
	lost    signal
	table   *kernel.Table
	system  *kernel.System
	feed    *routeFeed

	interfaces interfaceSet
	found      scanResult
	policy     atomic.Pointer[kernel.Policy]
	devices    atomic.Pointer[[]plugin.Device]

	refreshAt, resyncAt, retryAt, settleAt, saveAt alarm

	settled  chan struct{}
	finished bool
	// systemFault and saveFault keep a lasting fault to one line in the log.
	systemFault, saveFault fault
}

func newEdge(n *Node, cfg Config, past state) (*edge, error) {
	fib, err := kernel.OpenNetlink(cfg.IPv6)
	if err != nil {
		return nil, err
	}
	monitor, err := fib.Monitor()
	if err != nil {
		fib.Close()
		return nil, err
	}
	e := &edge{
		mailbox: newMailbox(func() {}), node: n, log: n.log, cfg: cfg,
		fib: fib, monitor: monitor, events: make(chan kernel.Event, eventQueue), lost: newSignal(),
		table: kernel.NewTable(fib, past.Routes, n.log), system: kernel.NewSystem(past.Undo),
		feed:      n.audience.routes.add(context.Background(), newRouteFeed()),
		refreshAt: newAlarm(), resyncAt: newAlarm(), retryAt: newAlarm(), settleAt: newAlarm(), saveAt: newAlarm(),
		settled: make(chan struct{}),
	}
	e.devices.Store(new([]plugin.Device))
	e.interfaces.restore(past.Interfaces)
	e.settleAt.in(relearnTime(cfg.Instance))
	return e, nil
}

func (e *edge) do(ctx context.Context, fn func() error) (err error) {
	if refused := e.mailbox.do(ctx, func() { err = fn() }); refused != nil {
		return refused
	}
	return err
}

func (e *edge) run() {
	defer e.close()
	go e.monitor.Run(func(ev kernel.Event) {
		select {
		case e.events <- ev:
		default:
			e.lost.raise()
		}
	})
	e.saveAt.in(troublePause)
	for !e.finished {
		select {
		case <-e.feed.ready:
			e.writeRoutes()
		case ev := <-e.events:
			e.notice(ev)
		case <-e.lost:
			e.notice(kernel.Event{Lost: true})
		case <-e.node.loop.renamed:
			e.refreshAt.after(refreshPause)
		case <-e.node.loop.linkDied:
			e.saveSoon() // a successor would bring the link back
		case c := <-e.mailbox.calls:
			c.run()
		case <-e.refreshAt.C:
			e.refreshAt.rang()
			_ = e.refresh() // logs, and tries again
		case <-e.resyncAt.C:
			e.resyncAt.rang()
			e.resync()
			e.saveAt.after(troublePause) // a successor must know whose routes these are
		case <-e.retryAt.C:
			e.retryAt.rang()
			e.writeRoutes()
		case <-e.settleAt.C:
			e.settleAt.rang()
			e.settle()
		case <-e.saveAt.C:
			e.saveAt.rang()
			e.save()
		}
	}
}

func (e *edge) close() {
	e.monitor.Close()
	e.fib.Close()
	close(e.mailbox.stopped)
}

func (e *edge) notice(ev kernel.Event) {
	ourLoopback := ev.Device == kernel.LoopbackIndex && e.cfg.Routes.SourceIP
	switch {
	case ev.Lost:
		e.refreshAt.after(troublePause)
	case ev.Rule, ourLoopback, e.found.names[ev.Name], e.found.indexes[ev.Device]:
		e.refreshAt.after(refreshPause)
	case ev.Route.Dst.IsValid() && e.table.Notice(ev.Route):
		e.resyncAt.after(resyncPause)
	}
}

// refresh reads the devices, and moves the router and the kernel to them.
func (e *edge) refresh() error {
	found, err := e.interfaces.scan(e.cfg.Instance, time.Now())
	if err != nil {
		e.log.Warn("cannot read the devices; will try again", "error", err)
		e.refreshAt.in(troublePause)
		return err
	}
	var bound []binding
	var main netip.Addr
	loop := e.node.loop
	err = loop.do(context.Background(), func() {
		bound = loop.bind(time.Now(), found.bindings)
		main = loop.router.MainAddr()
		loop.advance(time.Now()) // so that follow sees the routes that this changes
	})
	if err == nil {
		e.follow(found, bound, main)
	}
	return err
}

func (e *edge) refreshAndSave() error {
	defer e.save()
	return e.refresh()
}

// follow moves the kernel to the interfaces that the router now has.
func (e *edge) follow(found scanResult, bound []binding, main netip.Addr) {
	e.found = found
	if len(bound) < len(found.bindings) || slices.ContainsFunc(bound, func(b binding) bool { return b.detached }) {
		e.refreshAt.in(troublePause)
	}
	before := e.system.Undo()
	e.systemFault.note(e.log, "cannot set up the kernel", e.system.Apply(systemSettings(e.cfg.Instance, bound, main)))
	if !reflect.DeepEqual(before, e.system.Undo()) {
		e.saveAt.in(0)
	}
	policy := routePolicy(e.cfg.Instance, main)
	e.policy.Store(&policy)
	e.table.Configure(policy, found.routeVia)
	// IPv4 drops a device's routes without a word when it goes down or loses its address.
	e.resync()
	e.announceDevices(bound)
}

func (e *edge) announceDevices(bound []binding) {
	devices := make([]plugin.Device, len(bound))
	for i, b := range bound {
		devices[i] = b.info
	}
	was := *e.devices.Swap(&devices)
	if len(was)+len(devices) == 0 || reflect.DeepEqual(was, devices) {
		return
	}
	gone := make(map[string]plugin.Device, len(was))
	for _, d := range was {
		gone[d.Interface] = d
	}
	for _, d := range devices {
		if old := gone[d.Interface]; old.Index != d.Index || old.Addr != d.Addr {
			e.log.Info("interface in use", "interface", d.Interface, "device", d.Name, "address", d.Addr)
		}
		delete(gone, d.Interface)
	}
	for name := range gone {
		e.log.Info("interface out of use", "interface", name)
	}
	raise(&e.node.audience.devices)
	raise(&e.node.audience.changes)
}

func (e *edge) resync() {
	adopted, err := e.table.Resync()
	if adopted > 0 {
		e.log.Info("adopted routes", "count", adopted)
		e.settleAt.rang() // forget the earlier time
		e.settleAt.in(relearnTime(e.cfg.Instance))
	}
	if err != nil {
		e.log.Warn("cannot read the routes; will try again", "error", err)
		e.resyncAt.in(troublePause)
	}
	e.writeRoutes()
}

func (e *edge) writeRoutes() {
	update, _ := e.feed.take()
	if update.Reset {
		e.table.WithdrawLearned()
	}
	for _, r := range update.Routes {
		e.table.Set(r)
	}
	for _, dst := range update.Withdrawn {
		e.table.Withdraw(dst)
	}
	if retry := e.table.Flush(time.Now()); !retry.IsZero() {
		e.retryAt.at(retry)
	}
}

func (e *edge) settle() {
	e.table.WithdrawLeftovers()
	e.writeRoutes()
	select {
	case <-e.settled:
	default:
		close(e.settled)
	}
}

// saveSoon leaves time for routes to move first, and lets links that die in turn share a save.
func (e *edge) saveSoon() {
	e.saveAt.in(min(max(resyncPause-time.Since(e.saveAt.last), refreshPause), resyncPause))
}

func (e *edge) save() {
	var s state
	defer func() {
		e.saveAt.in(min(max(time.Duration(len(s.router))*savePeriodPerByte, minSavePeriod), maxSavePeriod))
	}()
	if statePath(e.cfg.Instance) == "" {
		return
	}
	if e.node.loop.do(context.Background(), func() { s = e.node.loopState() }) == nil {
		e.publish(s)
	}
}

// publish adds the edge's share to s, and writes it.
func (e *edge) publish(s state) {
	if path := statePath(e.cfg.Instance); path != "" {
		s.Undo, s.Routes, s.Interfaces = e.system.Undo(), e.table.Memory(), e.interfaces.save()
		e.saveFault.note(e.log, "cannot write the state file; the next start will be cold", s.write(path))
	}
}

// undo takes back every change to the kernel, and ends the edge.
func (e *edge) undo(router []byte) {
	if _, err := e.table.Resync(); err != nil {
		e.log.Warn("cannot read the routes", "error", err)
	}
	e.table.WithdrawLearned()
	e.table.WithdrawLeftovers()
	e.table.Flush(time.Now())
	e.systemFault.note(e.log, "cannot restore the kernel's settings", e.system.Apply(kernel.Settings{}))
	e.interfaces.added, e.interfaces.deleted = nil, nil
	e.publish(state{router: router})
	e.finished = true
}
