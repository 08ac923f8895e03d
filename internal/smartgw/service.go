package smartgw

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

const (
	// repairInterval is the time between checks that the devices and the route
	// are still there.
	repairInterval = 5 * time.Second
	// minStep spaces out the copies of the tables in a mesh that keeps changing.
	minStep = 500 * time.Millisecond
)

// Router is the part of plugin.Host that a Service reads.
type Router interface {
	Snapshot(ctx context.Context) (*olsr.Snapshot, error)
	Changes(ctx context.Context) <-chan struct{}
}

// Kernel is the part of Tunnels that a Service drives.
type Kernel interface {
	Current() (netip.Addr, error)
	Listen(main netip.Addr) error
	Connect(main, gateway netip.Addr) error
}

// Fallback says which halves of SmartGateway the router must do without.
type Fallback struct {
	// PlainRoutes: no tunnel can be made, so gateways get ordinary default routes.
	PlainRoutes bool
	// PlainAnnouncement: tunnelled packets would be lost here, so the router's
	// own uplink must not invite them.
	PlainAnnouncement bool
}

// FirstFallback looks at the kernel before a router sends its first packet.
// Clients would believe a single false announcement for minutes.
func FirstFallback(ipv6 bool) Fallback {
	return fallbackAfter((&Tunnels{IPv6: ipv6}).Listen(netip.Addr{}))
}

func fallbackAfter(listenErr error) Fallback {
	return Fallback{PlainAnnouncement: listenErr != nil, PlainRoutes: errors.Is(listenErr, errNoTunnels)}
}

// Amend changes a router's settings to suit.
func (f Fallback) Amend(cfg *olsr.Config) {
	cfg.RouteGateways = f.PlainRoutes
	if f.PlainAnnouncement {
		cfg.Gateway = nil
	}
}

// Service is SmartGateway for one address family.
type Service struct {
	Settings Settings
	Kernel   Kernel
	Log      *slog.Logger
	// OnFallback is told of the first state, and of each change.
	OnFallback func(Fallback)

	fallback *Fallback
	selected atomic.Pointer[netip.Addr]
}

// Selected returns the chosen gateway, or the zero address. It is safe for
// concurrent use.
func (s *Service) Selected() netip.Addr {
	if addr := s.selected.Load(); addr != nil {
		return *addr
	}
	return netip.Addr{}
}

// Run chooses a gateway and keeps the tunnels until ctx ends. It leaves them in
// place, for a successor or for Tunnels.Close.
func (s *Service) Run(ctx context.Context, router Router) error {
	adopted, err := s.Kernel.Current()
	if err != nil {
		return err
	}
	selector := NewSelector(time.Now(), s.Settings, adopted)
	changes := router.Changes(ctx)
	var main netip.Addr
	var nextRepair time.Time
	for ctx.Err() == nil {
		mesh, err := router.Snapshot(ctx)
		if err != nil {
			return err
		}
		now := time.Now()
		changed := s.choose(selector.Step(now, mesh))
		if changed || mesh.MainAddr != main || !now.Before(nextRepair) {
			main, nextRepair = mesh.MainAddr, now.Add(repairInterval)
			s.apply(main)
		}
		wait(ctx, nil, minStep)
		wait(ctx, changes, min(time.Until(nextRepair), time.Until(selector.Wake())))
	}
	return nil
}

func wait(ctx context.Context, changes <-chan struct{}, limit time.Duration) {
	select {
	case <-ctx.Done():
	case <-changes:
	case <-time.After(limit):
	}
}

// choose records a choice, and reports whether it is new.
func (s *Service) choose(gateway netip.Addr) bool {
	previous := s.Selected()
	if gateway == previous {
		return false
	}
	s.selected.Store(&gateway)
	if gateway.IsValid() {
		s.Log.Info("SmartGateway selected", "gateway", gateway)
	} else {
		s.Log.Info("SmartGateway given up", "gateway", previous)
	}
	return true
}

// apply moves the kernel to the choice, and falls back where it cannot.
func (s *Service) apply(main netip.Addr) {
	err := s.Kernel.Listen(main)
	next := fallbackAfter(err)
	// With no interface yet, what an earlier process made stays as it is.
	if !next.PlainRoutes && main.IsValid() {
		connectErr := s.Kernel.Connect(main, s.Selected())
		next.PlainRoutes = connectErr != nil
		err = errors.Join(err, connectErr)
	}
	s.fallBack(next, err)
}

func (s *Service) fallBack(next Fallback, cause error) {
	previous := s.fallback
	if previous != nil && *previous == next {
		return
	}
	s.fallback = &next
	switch {
	case next.PlainRoutes && next.PlainAnnouncement:
		s.Log.Warn("SmartGateway has no tunnels: using plain default routes, and announcing any uplink as a plain gateway", "cause", cause)
	case next.PlainRoutes:
		s.Log.Warn("SmartGateway has no tunnel to its gateway: using plain default routes", "cause", cause)
	case next.PlainAnnouncement:
		s.Log.Warn("SmartGateway cannot receive tunnels: announcing any uplink as a plain gateway", "cause", cause)
	case previous != nil:
		s.Log.Info("SmartGateway no longer falls back to plain routing")
	}
	s.OnFallback(next)
}
