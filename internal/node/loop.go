package node

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/probe"
	"github.com/olsdn/olsdn/olsr"
)

const (
	// maxBurst packets are read from one socket before timers and the other
	// sockets get a turn, so that a flood cannot silence our HELLOs.
	maxBurst = 512
	// maxBurstBytes ends a burst too. All that it has us relay is held until then.
	maxBurstBytes = 256 << 10
	maxDatagram   = 1 << 16
)

// loop owns the router and its sockets.
type loop struct {
	mailbox
	router   *olsr.Router
	audience *audience
	log      *slog.Logger
	poller   *poller
	renamed  signal // the router has taken another main address by itself
	linkDied signal

	cfg      Config
	sockets  map[string]*socket  // by interface
	watchers map[string]*watcher // by interface
	stations *probe.Stations
	own      map[netip.Addr]bool
	in, out  []byte
	sender   kernel.SocketAddress
	left     bool
	troubles []Trouble
}

func newLoop(router *olsr.Router, audience *audience, log *slog.Logger) (*loop, error) {
	p, err := newPoller()
	if err != nil {
		return nil, err
	}
	return &loop{
		mailbox: newMailbox(p.interrupt), router: router, audience: audience, log: log, poller: p,
		renamed: newSignal(), linkDied: newSignal(), in: make([]byte, maxDatagram),
	}, nil
}

func (l *loop) run() {
	defer l.close()
	for !l.left {
		l.poller.wait(l.advance(time.Now()))
		for i := len(l.calls); i > 0 && !l.left; i-- {
			(<-l.calls).run()
		}
	}
}

// advance does the router's work, and returns when it has more.
func (l *loop) advance(now time.Time) time.Time {
	out := l.router.Advance(now)
	l.send(now, out.Send)
	for _, ev := range out.Events {
		l.logEvent(ev)
		l.remember(now, ev)
		switch ev.Kind {
		case olsr.EventNewMainAddress:
			l.renamed.raise()
		case olsr.EventLinkDead:
			l.linkDied.raise()
		default:
		}
	}
	countRefusals(&out.Refused)
	l.audience.tell(&out, l.router)
	return l.probe(now, out.Probes, out.Wake)
}

func (l *loop) drain(now time.Time, s *socket) {
	for packets, bytes := 0, 0; packets < maxBurst && bytes < maxBurstBytes; packets++ {
		size, err := kernel.Receive(s.fd, l.in, &l.sender)
		if err != nil {
			return
		}
		bytes += size
		packet, from := l.in[:size], l.sender.Addr()
		// Our broadcasts come back to us, also through our other radios.
		if l.own[from] {
			continue
		}
		if packet = l.open(now, s, from, packet); packet != nil {
			l.router.Receive(now, s.Interface, from, packet)
		}
	}
	s.countDrops() // a socket that overflowed holds more than a burst
}

func (l *loop) send(now time.Time, packets []olsr.Packet) {
	for _, p := range packets {
		if s := l.sockets[p.Interface]; s != nil {
			l.transmit(now, s, p.Data)
		}
	}
}

func (l *loop) transmit(now time.Time, s *socket, packet []byte) {
	if packet = l.seal(now, s, packet); packet == nil {
		return
	}
	if err := s.send(packet); err != nil {
		s.failures.note(now, l.log, s.Interface, err)
		l.remember(now, olsr.Event{Kind: cannotSend, Link: olsr.LinkID{Interface: s.Interface}, Detail: err.Error()})
	}
}

// leave withdraws from the mesh, ends the loop and returns the router's last state.
func (l *loop) leave(now time.Time) []byte {
	l.send(now, l.router.Goodbye(now))
	l.left = true
	c := l.router.Snapshot(now).Counters
	l.log.Info("left the mesh", "packets_in", c.PacketsIn, "packets_out", c.PacketsOut,
		"malformed", c.Malformed, "over_limit", c.OverLimit, "route_changes", c.RouteChanges)
	return l.router.Save(now, nil)
}

func (l *loop) close() {
	for _, s := range l.sockets {
		s.close()
	}
	l.watch(nil)
	if l.stations != nil {
		l.stations.Close()
	}
	close(l.stopped)
	l.poller.close()
}
