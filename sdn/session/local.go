package session

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

// relayGap bounds the dials that a flood of adverts can cause at the controller.
const relayGap = 20 * time.Millisecond

// startLocal serves the controller beside us, if there is one.
func (f *finder) startLocal(ctx context.Context, host Host, k *keeper, background contain.Group) error {
	if !f.local.IsValid() {
		return nil
	}
	if !mayHoldController(f.subnet, f.local.Addr()) {
		return fmt.Errorf("sdn.local_controller: other routers would not dial %v: "+
			"give the controller an address in sdn.control_subnet", f.local.Addr())
	}
	background.Go(func() error { f.serveLocal(ctx, host, k); return nil })
	return nil
}

// serveLocal is the eyes and voice of the controller beside us, until ctx ends. It has
// a connection of its own, since our session may be with another: this one may
// be dead, a follower in its cluster, or a dormant stand-by.
func (f *finder) serveLocal(ctx context.Context, host Host, k *keeper) {
	var complained time.Time
	for {
		self, ok := mainAddr(ctx, host)
		if !ok {
			return
		}
		conn, err := f.dial(ctx, self, f.local)
		if err == nil {
			err = contain.Run(ctx, func(ctx context.Context, g contain.Group) error {
				defer k.guard(conn)()
				return f.feedLocal(ctx, host, self, channel.New(conn), g)
			})
		}
		if ctx.Err() == nil && time.Since(complained) >= complainEvery {
			complained = time.Now()
			f.log.Warn("no connection to sdn.local_controller", "controller", f.local, "error", err)
		}
		if !sleep(ctx, minRedial) {
			return
		}
	}
}

func (f *finder) feedLocal(ctx context.Context, host Host, self netip.Addr, link *channel.Channel, background contain.Group) error {
	background.Go(func() error {
		defer func() { link.Close(); <-link.Done() }()
		for {
			select {
			case advert := <-f.relayed:
				link.Send(api.Message{Heard: &advert})
				sleep(ctx, relayGap)
			case <-ctx.Done():
				return nil
			}
		}
	})
	defer f.localIsUp(false)
	link.Send(api.Message{Feed: &api.Hello{Version: api.Version, Router: self}})
	silence := func() {}
	defer func() { silence() }()
	for welcomed := false; ; {
		m, err := link.Receive()
		switch {
		case err != nil:
			return err
		case m.Refusal != nil:
			return fmt.Errorf("it refused: %.200q", m.Refusal.Reason)
		case m.Welcome != nil && !welcomed:
			if welcomed = true; m.Welcome.WantTopology {
				background.Go(func() error { feedTopology(ctx, host, link); return nil })
			}
		case m.Island != nil:
			silence()
			dormant := m.Island.Standby && m.Island.Dormant
			until, cancel := context.WithCancel(ctx)
			silence = cancel
			background.Go(func() error { advertise(until, host, f.local, dormant); return nil })
			f.localIsUp(!dormant)
		}
	}
}

// localIsUp makes the controller beside us a candidate, or with false lets it lapse like any other.
func (f *finder) localIsUp(up bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if up {
		f.candidates.configure(f.local)
		f.signal()
	} else if c := f.candidates.find(f.local); c != nil {
		c.local = false
	}
}

// relay passes an advert on to the controller beside us, unless too many wait.
func (f *finder) relay(advert api.Advert) {
	keep := func(list []netip.AddrPort) (kept []netip.AddrPort) {
		for _, addr := range list {
			if mayHoldController(f.subnet, addr.Addr()) {
				kept = append(kept, addr)
			}
		}
		return kept
	}
	if f.relayed == nil {
		return
	}
	if a := (api.Advert{Controllers: keep(advert.Controllers), Dormant: keep(advert.Dormant)}); len(a.Controllers)+len(a.Dormant) > 0 {
		select {
		case f.relayed <- a:
		default:
		}
	}
}
