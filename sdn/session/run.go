package session

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

// Host is what a session needs of the router: a part of plugin.Host.
type Host interface {
	Snapshot(ctx context.Context) (*olsr.Snapshot, error)
	Changes(ctx context.Context) <-chan struct{}
	Flood(msg olsr.Message)
	Messages(ctx context.Context, msgType uint8) <-chan olsr.Message
	Announce(owner string, networks []netip.Prefix)
	Log() *slog.Logger
}

// Run keeps the router connected to a controller until ctx ends, and then
// returns nil. A panic ends only the connection, or else is returned. Run may be
// called again, but not twice at once.
func (s *Session) Run(ctx context.Context, host Host) error {
	for {
		err := contain.Run(ctx, func(ctx context.Context, background contain.Group) error {
			return s.keepConnected(ctx, host, background)
		})
		if !errors.Is(err, errReplaced) {
			return err
		}
		host.Log().Info(err.Error())
	}
}

func (s *Session) keepConnected(ctx context.Context, host Host, background contain.Group) error {
	id, err := loadIdentity(s.cfg.Identity)
	if err != nil {
		return err
	}
	s.startKeeper(ctx, id, host, background)
	find := newFinder(s.cfg, id.ClientConfig(api.ALPN), host.Log())
	if err := find.startLocal(ctx, host, s.keeper, background); err != nil {
		return err
	}
	adverts := host.Messages(ctx, api.AdvertType)
	background.Go(func() error { find.listen(ctx, adverts); return nil })
	for {
		self, ok := mainAddr(ctx, host)
		if !ok {
			return nil
		}
		if !id.SpeaksFor(self) {
			return fmt.Errorf("sdn.identity: the certificate in %s is for %v, but the OLSR main address is %v",
				s.cfg.Identity, id.Addrs, self)
		}
		announceRoute(host, s.cfg.LocalController.Addr(), self)
		conn, controller := find.connect(ctx, self)
		if conn == nil {
			return nil
		}
		release := s.keeper.guard(conn)
		talk := conversation{Session: s, host: host, controller: controller, link: channel.New(conn)}
		err := contain.Run(ctx, func(ctx context.Context, g contain.Group) error {
			g.Go(func() error { return find.scout(ctx, host, s.cfg, self, controller) })
			return talk.run(ctx, self, g)
		})
		release()
		if ctx.Err() == nil && !find.roamed(controller, talk.synced, err) {
			find.ended(controller, talk.synced, err)
			find.follow(talk.cluster)
		}
	}
}

// mainAddr waits until the router has a main address, or ctx ends.
func mainAddr(ctx context.Context, host Host) (netip.Addr, bool) {
	for {
		if snap, err := host.Snapshot(ctx); err == nil && snap.MainAddr.IsValid() {
			return snap.MainAddr, ctx.Err() == nil
		}
		if !sleep(ctx, minRedial) {
			return netip.Addr{}, false
		}
	}
}

// sleep reports whether ctx outlived d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
