package session

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

const (
	maxDials         = 8 // at once, so that a silent impostor delays nobody
	connectTimeout   = 2 * time.Second
	handshakeTimeout = 10 * time.Second
	complainEvery    = time.Minute
)

// finder turns adverts into an authenticated connection.
type finder struct {
	subnet netip.Prefix
	tls    *tls.Config
	log    *slog.Logger
	wake   chan struct{}
	// local is the controller beside us, if any, and relayed the adverts on their way to it.
	local   netip.AddrPort
	relayed chan api.Advert

	mu         sync.Mutex
	candidates candidates
	complained time.Time
	members    []netip.AddrPort // of the last cluster
	next       netip.AddrPort   // the one of them that has a head start
	sentOn     time.Time        // when one last named another
	left       netip.AddrPort   // the controller that was just given up for a nearer one
}

func newFinder(cfg Config, tlsConfig *tls.Config, log *slog.Logger) *finder {
	f := &finder{subnet: cfg.ControlSubnet, tls: tlsConfig, log: log, wake: make(chan struct{}, 1)}
	f.candidates.rng = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	if cfg.LocalController.IsValid() {
		f.local, f.relayed = cfg.LocalController, make(chan api.Advert, maxCandidates)
		f.candidates.configure(cfg.LocalController)
	}
	return f
}

// mayHoldController keeps a stranger's advert from aiming routers at any address it likes.
func mayHoldController(subnet netip.Prefix, addr netip.Addr) bool {
	if subnet.IsValid() {
		return subnet.Contains(addr)
	}
	return addr.IsGlobalUnicast()
}

func (f *finder) listen(ctx context.Context, adverts <-chan olsr.Message) {
	for {
		select {
		case <-ctx.Done():
			return
		case msg, open := <-adverts:
			if !open {
				return
			}
			f.heard(msg)
		}
	}
}

func (f *finder) heard(msg olsr.Message) {
	f.mu.Lock()
	defer f.mu.Unlock()
	advert, err := api.ParseAdvert(msg.Body)
	if err != nil {
		f.complain("advert dropped", "from", msg.Originator, "error", err)
	}
	for _, addr := range advert.Controllers {
		if !mayHoldController(f.subnet, addr.Addr()) {
			f.complain("advert ignored: the controller is outside sdn.control_subnet",
				"from", msg.Originator, "controller", addr)
			continue
		}
		f.candidates.heard(time.Now(), addr, msg.Validity)
	}
	f.relay(advert)
	f.signal()
}

func (f *finder) signal() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

type dialResult struct {
	addr netip.AddrPort
	conn net.Conn
	err  error
}

// connect dials candidates until one proves to be a controller. It returns nil when ctx ends.
func (f *finder) connect(ctx context.Context, self netip.Addr) (net.Conn, netip.AddrPort) {
	ctx, stop := context.WithCancel(ctx)
	results := make(chan dialResult)
	dials := 0
	defer func() {
		stop()
		for range dials {
			loser := <-results
			if loser.err == nil {
				loser.conn.Close()
			}
			f.failed(loser.addr, nil)
		}
	}()
	for {
		due, wait := f.due(maxDials - dials)
		for _, addr := range due {
			dials++
			go func() {
				conn, err := f.dial(ctx, self, addr)
				results <- dialResult{addr, conn, err}
			}()
		}
		select {
		case r := <-results:
			dials--
			if r.err == nil {
				return r.conn, r.addr
			}
			f.failed(r.addr, r.err)
		case <-f.wake:
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, netip.AddrPort{}
		}
	}
}

func (f *finder) due(most int) ([]netip.AddrPort, time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.candidates.take(time.Now(), most)
}

// dial prefers the main address as its source: the mesh may not know the others yet.
func (f *finder) dial(ctx context.Context, self netip.Addr, addr netip.AddrPort) (_ net.Conn, err error) {
	defer contain.As(&err)
	connect := func(ctx context.Context) (_ net.Conn, err error) {
		defer contain.As(&err)
		dialer := net.Dialer{Timeout: connectTimeout, KeepAlive: -1}
		raw, err := dialer.DialTCP(ctx, "tcp", netip.AddrPortFrom(self, 0), addr)
		if errors.Is(err, syscall.EADDRNOTAVAIL) {
			raw, err = dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, addr)
		}
		return raw, err
	}
	var raw net.Conn
	if f.isMember(addr) { // a mere advert is not worth the airtime
		raw, err = channel.Hurry(ctx, connect)
	} else {
		raw, err = connect(ctx)
	}
	if err != nil {
		return nil, err
	}
	channel.Persist(raw)
	ctx, stop := context.WithTimeout(ctx, handshakeTimeout)
	defer stop()
	conn := tls.Client(raw, f.tls)
	if err := conn.HandshakeContext(ctx); err != nil {
		raw.Close()
		return nil, err
	}
	return conn, nil
}

// ended notes the end of a connection that connect returned.
func (f *finder) ended(addr netip.AddrPort, wasInCharge bool, err error) {
	if !wasInCharge {
		f.failed(addr, err)
		return
	}
	f.log.Warn("controller lost: emergency mode", "controller", addr, "cause", err)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.complained = time.Now() // the first redials will fail for the same cause
	f.candidates.lost(time.Now(), addr)
}

func (f *finder) failed(addr netip.AddrPort, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.candidates.failed(time.Now(), addr)
	f.passOver(addr)
	if err != nil && !errors.Is(err, context.Canceled) && !errors.Is(err, errElsewhere) {
		f.complain("no session with a controller", "controller", addr, "error", err)
	}
}

// complain logs at a limited rate, since anyone can give cause.
func (f *finder) complain(msg string, args ...any) {
	if time.Since(f.complained) >= complainEvery {
		f.complained = time.Now()
		f.log.Warn(msg, args...)
	}
}
