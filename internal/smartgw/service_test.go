package smartgw

import (
	"context"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"golang.org/x/sys/unix"
)

// rig stands in for the router and the kernel.
type rig struct {
	sync.Mutex
	world                 *world
	changes               chan struct{}
	listenErr, connectErr error
	tunnel                netip.Addr
	fallback              Fallback
	log                   strings.Builder
}

func (r *rig) Changes(context.Context) <-chan struct{} { return r.changes }

func (r *rig) Snapshot(context.Context) (mesh *olsr.Snapshot, _ error) {
	r.with(func() { mesh = r.world.snapshot() })
	return mesh, nil
}

func (r *rig) Current() (gateway netip.Addr, _ error) {
	r.with(func() { gateway = r.tunnel })
	return gateway, nil
}

func (r *rig) Listen(netip.Addr) (err error) {
	r.with(func() { err = r.listenErr })
	return err
}

func (r *rig) Connect(_, gateway netip.Addr) (err error) {
	r.with(func() {
		if err = r.connectErr; err == nil {
			r.tunnel = gateway
		}
	})
	return err
}

func (r *rig) with(f func()) {
	r.Lock()
	defer r.Unlock()
	f()
}

func (r *rig) start(t *testing.T) {
	r.world, r.changes = newWorld(t, defaults, netip.Addr{}), make(chan struct{}, 1)
	s := &Service{
		Settings: defaults, Kernel: r, Log: slog.New(slog.NewTextHandler(&r.log, nil)),
		OnFallback: func(f Fallback) { r.with(func() { r.fallback = f }) },
	}
	go func() { _ = s.Run(t.Context(), r) }()
}

func (r *rig) after(t *testing.T, d time.Duration, tunnel netip.Addr, fallback Fallback) {
	t.Helper()
	time.Sleep(d)
	synctest.Wait()
	r.Lock()
	defer r.Unlock()
	if r.tunnel != tunnel || r.fallback != fallback {
		t.Fatalf("tunnel to %v with %+v, want %v with %+v", r.tunnel, r.fallback, tunnel, fallback)
	}
}

func TestServiceAdoptsRepairsAndFollows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{tunnel: addr(2)}
		r.start(t)
		r.after(t, 2*firstChoice, addr(2), Fallback{})
		r.with(func() { r.tunnel = netip.Addr{} })
		r.after(t, repairInterval, addr(2), Fallback{})
		r.with(func() { delete(r.world.gateways, 2) })
		r.changes <- struct{}{}
		r.after(t, minStep, addr(3), Fallback{})
	})
}

func TestServiceFallsBackWithOneWarningAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{listenErr: errNoTunnels}
		r.start(t)
		r.after(t, 0, netip.Addr{}, Fallback{PlainRoutes: true, PlainAnnouncement: true})
		r.after(t, time.Hour, netip.Addr{}, Fallback{PlainRoutes: true, PlainAnnouncement: true})
		if n := strings.Count(r.log.String(), "level=WARN"); n != 1 {
			t.Errorf("%d warnings, want one:\n%s", n, &r.log)
		}
		r.with(func() { r.listenErr, r.connectErr = nil, unix.EEXIST })
		r.after(t, repairInterval, netip.Addr{}, Fallback{PlainRoutes: true})
		r.with(func() { r.connectErr = nil })
		r.after(t, repairInterval, addr(3), Fallback{})
	})
}
