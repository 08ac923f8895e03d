package migrate

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/wire"
)

// shadow follows the mesh beside whichever daemon is in the seat. Before the
// takeover it predicts olsdnd's routes, and after it, it is olsdnd's judge.
type shadow struct {
	tap    *tap
	family wire.Family

	mu        sync.Mutex
	node      *node.Shadow
	packet    wire.Packet
	hello, tc time.Time // when the daemon last sent its own
}

// view is how things stand at one moment.
type view struct {
	*olsr.Snapshot
	hello, tc   time.Time
	installed   int // routes in the kernel
	differences []difference
	forwards    bool
}

func startShadow(cfg node.Config) (*shadow, error) {
	s := &shadow{family: wire.IPv4}
	if cfg.IPv6 {
		s.family = wire.IPv6
	}
	var err error
	if s.node, err = node.NewShadow(cfg); err != nil {
		return nil, err
	}
	if s.tap, err = openTap(cfg.IPv6, cfg.Port); err != nil {
		return nil, err
	}
	go s.run()
	return s, nil
}

func (s *shadow) stop() { s.tap.file.Close() }

func (s *shadow) run() {
	for wake := time.Now(); ; {
		d, err := s.tap.read(wake)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		wake = s.step(time.Now(), d)
	}
}

func (s *shadow) step(now time.Time, d datagram) (wake time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, iface := range s.node.On(d.device) {
		if d.payload == nil || d.outgoing != (d.from == iface.Addr) || !s.node.Admits(d.payload) {
			continue
		}
		s.node.Router.Receive(now, iface.Name, d.from, d.payload)
		if d.outgoing {
			s.noteOwn(now, d.payload)
		}
	}
	return s.node.Router.Advance(now).Wake
}

func (s *shadow) noteOwn(now time.Time, payload []byte) {
	if s.packet.Decode(s.family, payload) != nil {
		return
	}
	for _, m := range s.packet.Messages {
		switch {
		case m.Originator != s.node.Router.MainAddr():
		case m.Type == wire.TypeHello, m.Type == wire.TypeLQHello:
			s.hello = now
		case m.Type == wire.TypeTC, m.Type == wire.TypeLQTC:
			s.tc = now
		}
	}
}

func (s *shadow) look() (v view, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var installed []kernel.Route
	// A dump fails if the daemon changes a route meanwhile.
	for range 5 {
		if installed, err = s.node.Installed(); err == nil {
			break
		}
	}
	err = errors.Join(err, s.node.Refresh())
	s.node.Router.Advance(time.Now())
	v = view{Snapshot: s.node.Router.Snapshot(time.Now()), hello: s.hello, tc: s.tc, installed: len(installed), forwards: s.node.Forwards()}
	v.differences = compare(installed, v.Routes, s.node.Device)
	return v, err
}

func (s *shadow) handOver() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.node.HandOver()
}
