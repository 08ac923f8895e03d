// Package bgp joins a gateway to its upstreams (RFC 4271, with RFC 2385 and
// RFC 4724), beside the olsdnd that it reaches through the control socket.
//
// One loop reconciles. It reads what the mesh reaches and what the neighbours
// offer, has package policy decide, and moves the announcements, the kernel's
// routes and the HNAs to the result.
package bgp

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/gateway/bgp/internal/policy"
	"github.com/olsdn/olsdn/internal/config"
)

// tick bounds how late a timer of the policy is noticed.
const tick = 500 * time.Millisecond

type service struct {
	cfg *config.BGP
	log *slog.Logger

	mesh     *mesh
	speaker  *speaker
	kernel   *routeTable
	exporter *policy.Exporter
	importer *policy.Importer

	// inherited routes are a predecessor's. They stand in for the neighbours'
	// until those have sent theirs, or inheritedUntil.
	inherited      []policy.Offer
	inheritedUntil time.Time
}

// Run speaks BGP until ctx ends, and then withdraws everything. A process that
// ends in any other way leaves its routes for a successor's graceful restart.
func Run(ctx context.Context, cfg *config.Config, log *slog.Logger) error {
	passwords, err := readPasswords(cfg)
	if err != nil {
		return err
	}
	unlock, err := lock()
	if err != nil {
		return err
	}
	defer unlock()

	s := &service{
		cfg: cfg.BGP, log: log, kernel: newRouteTable(cfg.BGP, log),
		exporter: policy.NewExporter(cfg.BGP), importer: policy.NewImporter(cfg.BGP),
	}
	wake := make(signal, 1)
	if s.speaker, err = startSpeaker(ctx, s.cfg, log, wake); err != nil {
		return err
	}
	s.mesh = joinMesh(s.cfg, log, wake)
	err = s.serve(ctx, passwords, wake)

	// The mesh turns away first, while what it still sends can be forwarded.
	s.mesh.leave()
	s.speaker.stop()
	_, kernelErr := s.kernel.set(time.Now(), nil, nil)
	return errors.Join(err, kernelErr)
}

// Check reports what keeps cfg from running that reading it did not show.
func Check(cfg *config.Config) error {
	_, err := readPasswords(cfg)
	return err
}

func (s *service) serve(ctx context.Context, passwords map[netip.Addr]string, wake signal) error {
	restarting := s.mesh.resumed && s.cfg.GracefulRestart > 0
	if restarting {
		s.log.Info("restarting gracefully")
		s.inherited, s.inheritedUntil = s.kernel.inherit(), time.Now().Add(s.cfg.GracefulRestart)
	}
	// The first End-of-RIB must follow every route, or a neighbour drops those that it kept.
	if err := s.reconcile(time.Now()); err != nil {
		return err
	}
	if err := s.speaker.connect(passwords, restarting); err != nil {
		return err
	}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-wake:
		case <-ticker.C:
		}
		if err := s.reconcile(time.Now()); err != nil {
			return err
		}
	}
}

func (s *service) reconcile(now time.Time) error {
	routes := s.exporter.Step(now, s.mesh.reachable(now))
	if err := s.speaker.announce(routes); err != nil {
		return err
	}
	offers, err := s.speaker.offers(now)
	if err != nil {
		return err
	}
	for _, o := range s.inherited {
		if now.Before(s.inheritedUntil) && !s.speaker.synced(o.Prefix.Addr().Is6()) {
			offers = append(offers, o)
		}
	}
	routed, err := s.kernel.set(now, s.importer.Choose(offers), routes)
	if err != nil {
		return err
	}
	s.mesh.announce(s.importer.Step(now, routed))
	return nil
}

// signal holds one unread notice at most.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
