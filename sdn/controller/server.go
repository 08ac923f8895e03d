package controller

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/internal/authority"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

const (
	handshakeTimeout = 10 * time.Second
	acceptPause      = 100 * time.Millisecond
	// eventBatch is the most events that the core takes between two calls of Advance.
	eventBatch    = 256
	complainEvery = 10 * time.Second
)

// server owns the core in one goroutine, and has another read each connection.
type server struct {
	core   *Core
	store  *store.Store
	tls    *tls.Config
	log    *slog.Logger
	events chan event
	calls  chan func()
	links  map[netip.Addr]*channel.Channel
	lobby  lobby

	history overview.History
	lookups lookups

	id        *pki.Identity
	authority *authority.Authority
	protocols map[string]protocol

	neighbours neighbours

	cfg         Config
	role        store.Role
	roleChanged <-chan struct{}

	mu         sync.Mutex
	complained time.Time
}

// event is a message from a router, or with err set the end of its connection.
type event struct {
	router  netip.Addr
	link    *channel.Channel
	message api.Message
	name    string // in its certificate
	opens   bool   // the message is the checked Hello
	err     error
}

// Serve runs a controller on the listener, which it closes, until ctx ends.
func Serve(ctx context.Context, listener net.Listener, id *pki.Identity, cfg Config, log *slog.Logger) error {
	defer listener.Close()
	core, err := NewCore(cfg, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	if err != nil {
		return err
	}
	if cfg.Store == nil {
		cfg.Store = store.Memory()
	}
	if role, _ := cfg.Store.Role(); cfg.StandbyWait > 0 && len(role.Members) > 1 {
		return fmt.Errorf("%w, or first run \"olsdn cluster leave\" without it", errStandbyMember)
	}
	core.takeStored(time.Now(), cfg.Store.Content())
	s := &server{
		store:  cfg.Store,
		cfg:    cfg,
		core:   core,
		tls:    id.ServerConfig(api.ALPN, time.Now),
		log:    log,
		id:     id,
		events: make(chan event, eventBatch),
		calls:  make(chan func()),
		links:  map[netip.Addr]*channel.Channel{},
	}
	s.startAuthority(listener)
	s.addCluster(listener, cfg.API)
	log.Info("controller listening", "address", listener.Addr(), "gateway_policy", cfg.Policy)
	var connections sync.WaitGroup
	s.addIslands(ctx, &connections)
	connections.Go(func() { s.authority.Keep(ctx) })
	leases := newLeaseDesk(s)
	connections.Go(func() { leases.tend(ctx) })
	if cfg.API != nil {
		leases.addRoutes(cfg.API)
		s.addRoutes(cfg.API)
		connections.Go(func() { cfg.API.Serve(ctx) })
		connections.Go(func() { s.keepChronicle(ctx) })
	}
	if cfg.Metrics != nil {
		connections.Go(func() { cfg.Metrics(ctx, s.gather) })
	}
	connections.Go(func() { s.accept(ctx, listener, &connections) })
	s.run(ctx)
	listener.Close()
	connections.Wait()
	return nil
}

func (s *server) run(ctx context.Context) {
	wake := time.NewTimer(0)
	defer wake.Stop()
	var decided chan *Round // the core has one round out at a time
	var deciding *Core
	for {
		select {
		case <-ctx.Done():
			return
		case <-wake.C:
		case round := <-decided:
			if deciding == s.core {
				s.core.Balanced(time.Now(), round)
			}
		case <-s.roleChanged:
			s.takeRole()
		case <-s.store.Changed():
			s.authority.Refresh()
			s.core.takeStored(time.Now(), s.store.Content())
		case job := <-s.calls:
			s.core.takeStored(time.Now(), s.store.Content()) // a handler sees what it has just written
			job()
		case ev := <-s.events:
			s.handle(ev)
			for range len(s.events) {
				s.handle(<-s.events)
			}
		}
		out := s.core.Advance(time.Now())
		if round := out.Balance; round != nil {
			decided, deciding = make(chan *Round, 1), s.core
			go func(decided chan<- *Round) {
				round.Run()
				decided <- round
			}(decided)
		}
		for _, e := range out.Send {
			s.links[e.To].Send(e.Message)
		}
		s.tellNeighbours(out)
		for _, e := range out.Events {
			switch {
			case e.Router.IsValid():
				s.log.Info(e.What, "router", e.Router)
			case e.Routine:
				s.log.Info(e.What)
			default:
				s.log.Warn(e.What)
			}
		}
		wake.Reset(time.Until(out.Wake))
	}
}

func (s *server) handle(ev event) {
	now, old := time.Now(), s.links[ev.router]
	err := ev.err
	switch {
	case ev.opens && !s.admit(ev.link):
		return
	case ev.opens:
		if old != nil {
			old.Close()
		}
		s.links[ev.router] = ev.link
		if err = s.core.Connect(now, *ev.message.Hello); err == nil {
			s.core.agents[ev.router].name = ev.name
		}
	case ev.link != old:
		return // from a session that has been ended or replaced
	case err == nil:
		err = s.core.Receive(now, ev.router, ev.message)
	}
	if err == nil {
		return
	}
	if ev.err == nil && !errors.Is(err, errLeaving) {
		s.refuse(ev.link, ev.router.String(), err)
	}
	ev.link.Close()
	delete(s.links, ev.router)
	s.core.Disconnect(now, ev.router)
}

func (s *server) accept(ctx context.Context, listener net.Listener, connections *sync.WaitGroup) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			// Most likely there are no file descriptors left, which passes.
			s.complain("cannot accept", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		channel.Persist(conn)
		s.lobby.enter(conn)
		connections.Go(func() { s.read(ctx, conn) })
	}
}

// read turns a connection into events.
func (s *server) read(ctx context.Context, raw net.Conn) {
	defer context.AfterFunc(ctx, func() { raw.Close() })()
	conn, err := s.handshake(ctx, raw)
	if err != nil {
		raw.Close()
		if !hungUp(err) { // as each dial does that loses its race
			s.complain("connection refused", "from", raw.RemoteAddr(), "error", err)
		}
		return
	}
	defer s.watchPeer(conn)()
	if s.serveOther(ctx, conn) {
		return
	}
	link := channel.New(conn)
	defer func() {
		link.Close()
		<-link.Done()
	}()
	ev := event{link: link, opens: true}
	if ev.message, err = link.Receive(); err != nil {
		return
	}
	if s.serveAside(ctx, conn, link, ev.message) {
		return
	}
	if err := checkHello(ev.message.Hello, pki.Peer(conn.ConnectionState())); err != nil {
		s.refuse(link, raw.RemoteAddr().String(), err)
		return
	}
	ev.router, ev.name = ev.message.Hello.Router, pki.Peer(conn.ConnectionState()).Name
	if s.sendOn(ctx, link) {
		return
	}
	defer s.attend(ctx, conn, link)()
	for s.deliver(ctx, ev) && ev.err == nil {
		ev.opens, ev.message = false, api.Message{}
		for ev.err == nil && ev.message == (api.Message{}) {
			ev.message, ev.err = link.Receive()
		}
		if ev.message.Decision != nil {
			s.lookups.hear(ev.router, *ev.message.Decision)
		}
		if ev.message.Trust != nil {
			s.authority.Hear(ev.message.Trust)
		}
	}
}

func (s *server) handshake(ctx context.Context, raw net.Conn) (*tls.Conn, error) {
	defer s.lobby.leave(raw)
	ctx, stop := context.WithTimeout(ctx, handshakeTimeout)
	defer stop()
	conn := tls.Server(raw, s.tls)
	return conn, conn.HandshakeContext(ctx)
}

// hungUp tells a handshake that the other end left from one that either end refused.
func hungUp(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) }

func checkHello(hello *api.Hello, peer pki.Holder) error {
	if hello == nil {
		return errors.New("the first message is not a hello")
	}
	if !peer.SpeaksFor(hello.Router) {
		return fmt.Errorf("the certificate of %q is for %v, not %v", peer.Name, peer.Addrs, hello.Router.WithZone(""))
	}
	return nil
}

func (s *server) deliver(ctx context.Context, ev event) bool {
	select {
	case s.events <- ev:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *server) refuse(link *channel.Channel, from string, reason error) {
	link.Send(api.Message{Refusal: &api.Refusal{Reason: reason.Error()}})
	s.complain("session refused", "from", from, "error", reason)
}

// complain logs at a limited rate, since anyone can give cause.
func (s *server) complain(msg string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.complained) >= complainEvery {
		s.complained = time.Now()
		s.log.Warn(msg, args...)
	}
}
