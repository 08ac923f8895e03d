package node

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/probe"
	"github.com/olsdn/olsdn/olsr"
)

// watcher ties one interface's prober to the router.
type watcher struct {
	*probe.Prober
	loop  *loop
	iface string
	now   time.Time
}

func (w *watcher) link(neighbor netip.Addr) olsr.LinkID {
	return olsr.LinkID{Interface: w.iface, Remote: neighbor}
}

func (w *watcher) Carries(neighbor netip.Addr)  { w.loop.router.Carries(w.now, w.link(neighbor)) }
func (w *watcher) Heard(neighbor netip.Addr)    { w.loop.router.Heard(w.now, w.link(neighbor)) }
func (w *watcher) Answered(neighbor netip.Addr) { w.loop.router.Answered(w.now, w.link(neighbor)) }

// watch moves the probers to the given interfaces. With probes off there are
// none, and forwarding pays nothing for them.
func (l *loop) watch(bindings []binding) {
	old := l.watchers
	l.watchers = map[string]*watcher{}
	for _, b := range bindings {
		switch w := old[b.Interface]; {
		case l.cfg.ProbeInterval <= 0:
		case w != nil && w.Device == b.wire:
			l.watchers[b.Interface] = w
			delete(old, b.Interface)
		default:
			l.openWatcher(b)
		}
	}
	for _, w := range old {
		for _, fd := range w.Descriptors() {
			l.poller.remove(fd)
		}
		go w.Close()
	}
}

func (l *loop) openWatcher(b binding) {
	p, err := probe.Open(b.wire)
	if err != nil {
		l.log.Warn("cannot probe links, so only HELLOs will find a dead one", "interface", b.Interface, "error", err)
		return
	}
	w := &watcher{Prober: p, loop: l, iface: b.Interface}
	l.watchers[b.Interface] = w
	for _, fd := range p.Descriptors() {
		// An answer that is not read never arms a link, so failing here is safe.
		_ = l.poller.add(fd, func(now time.Time) {
			w.now = now
			w.Read(now, fd, w)
		})
	}
	// A prober sees traffic only to the neighbours that it has probed.
	now := time.Now()
	for _, link := range l.router.Snapshot(now).Links {
		if link.Interface == b.Interface {
			l.router.Carries(now, link.LinkID)
		}
	}
	if b.info.Wireless && l.stations == nil {
		l.watchStations()
	}
}

func (l *loop) watchStations() {
	var err error
	if l.stations, err = probe.WatchStations(); err == nil {
		err = l.poller.add(l.stations.FD, l.readStations)
	}
	if err != nil {
		l.log.Debug("no station events from the radio", "error", err)
	}
}

func (l *loop) readStations(now time.Time) {
	l.stations.Read(func(device int, mac probe.MAC) {
		for _, w := range l.watchers {
			if w.Index != device {
				continue
			}
			for _, neighbor := range w.Find(mac) {
				l.router.Gone(now, w.link(neighbor))
			}
		}
	})
}

// probe sends the router's probes, and returns the earlier of wake and the
// time when a prober has work. It ends the use of the router's Output.
func (l *loop) probe(now time.Time, links []olsr.LinkID, wake time.Time) time.Time {
	var stuck, unsent []olsr.LinkID
	for _, id := range links {
		if l.watchers[id.Interface] == nil {
			unsent = append(unsent, id)
		}
	}
	for _, w := range l.watchers {
		held := len(links) > 0 && w.Stuck()
		for _, id := range links {
			if id.Interface != w.iface {
				continue
			}
			w.Probe(id.Remote)
			if held {
				stuck = append(stuck, id)
			}
		}
		if next := w.Tick(now); !next.IsZero() && next.Before(wake) {
			wake = next
		}
	}
	for _, id := range stuck {
		l.router.Congested(now, id)
	}
	for _, id := range unsent {
		l.router.Answered(now, id) // a link must not die of probes that we cannot send
	}
	return wake
}
