package bgp

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/control"
)

const (
	leaseName = "bgp"
	redial    = 100 * time.Millisecond
	// daemonRestart is how long the last view outlives olsdnd. The kernel forwards through an upgrade or a crash.
	daemonRestart = 3 * time.Second
)

// mesh is the olsdnd of each family that has a neighbour.
type mesh struct {
	routers []*router
	// resumed says that a predecessor's lease was still in force.
	resumed bool

	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// router keeps two connections to one olsdnd, since a query waits and a lease must not.
type router struct {
	ipv6    bool
	log     *slog.Logger
	within  []netip.Prefix
	linger  time.Duration
	changed signal

	mu       sync.Mutex
	networks []control.Network
	lost     time.Time // zero while olsdnd answers
	lease    control.Lease
}

// joinMesh returns once each olsdnd has answered, or failed to.
func joinMesh(cfg *config.BGP, log *slog.Logger, wake signal) *mesh {
	ctx, cancel := context.WithCancel(context.Background())
	m := &mesh{cancel: cancel}
	for _, ipv6 := range []bool{false, true} {
		if !cfg.Speaks(ipv6) {
			continue
		}
		r := &router{ipv6: ipv6, log: log.With("socket", control.Path(ipv6)), linger: cfg.GracefulRestart, changed: make(signal, 1)}
		for _, a := range cfg.Announce {
			r.within = append(r.within, a.Prefix)
		}
		r.lease = control.Lease{Name: leaseName, Keep: true, Linger: r.linger}
		if resp, err := r.ask(control.Request{Lease: &r.lease}); err == nil && resp.Resumed {
			m.resumed = true
		}
		r.see(r.ask(control.Request{Networks: &control.Query{Within: r.within}}))
		m.tasks.Go(func() { r.keep(ctx, func(c *control.Client) error { return r.follow(ctx, c, wake) }, true) })
		m.tasks.Go(func() { r.keep(ctx, func(c *control.Client) error { return r.renew(ctx, c) }, false) })
		m.routers = append(m.routers, r)
	}
	return m
}

// ask makes one request on a connection of its own.
func (r *router) ask(req control.Request) (control.Response, error) {
	c, err := control.Dial(control.Path(r.ipv6))
	if err != nil {
		return control.Response{}, err
	}
	defer c.Close()
	return c.Do(context.Background(), req)
}

// keep calls step on a connection until ctx ends, and dials again after an error.
func (r *router) keep(ctx context.Context, step func(*control.Client) error, watched bool) {
	for ctx.Err() == nil {
		c, err := control.Dial(control.Path(r.ipv6))
		if err == nil {
			for err == nil {
				err = step(c)
			}
			c.Close()
		}
		if watched && ctx.Err() == nil {
			r.see(control.Response{}, err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(redial):
		}
	}
}

func (r *router) follow(ctx context.Context, c *control.Client, wake signal) error {
	resp, err := c.Do(ctx, control.Request{Networks: &control.Query{Within: r.within, Wait: true}})
	if err == nil {
		r.see(resp, nil)
		wake.raise()
	}
	return err
}

func (r *router) see(resp control.Response, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err == nil:
		if !r.lost.IsZero() {
			r.log.Info("olsdnd answers")
			r.changed.raise()
		}
		r.networks, r.lost = resp.Networks, time.Time{}
	case r.lost.IsZero():
		r.log.Warn("olsdnd does not answer; without it nothing is announced upstream", "error", err)
		r.lost = time.Now()
		r.changed.raise() // the lease's connection is broken too
	}
}

func (r *router) renew(ctx context.Context, c *control.Client) error {
	r.mu.Lock()
	lease := r.lease
	r.mu.Unlock()
	if _, err := c.Do(ctx, control.Request{Lease: &lease}); err != nil {
		return err
	}
	select {
	case <-r.changed:
	case <-time.After(control.Silence / 5):
	case <-ctx.Done():
	}
	return ctx.Err()
}

func (m *mesh) reachable(now time.Time) (networks []control.Network) {
	for _, r := range m.routers {
		r.mu.Lock()
		if r.lost.IsZero() || now.Sub(r.lost) < daemonRestart {
			networks = append(networks, r.networks...)
		}
		r.mu.Unlock()
	}
	return networks
}

// announce sets the HNAs.
func (m *mesh) announce(all []netip.Prefix) {
	for _, r := range m.routers {
		networks := slices.DeleteFunc(slices.Clone(all), func(p netip.Prefix) bool { return p.Addr().Is6() != r.ipv6 })
		r.mu.Lock()
		if r.lease.Keep || !slices.Equal(r.lease.Networks, networks) {
			r.lease = control.Lease{Name: leaseName, Networks: networks, Linger: r.linger}
			r.changed.raise()
			r.log.Info("announcing to the mesh", "networks", networks)
		}
		r.mu.Unlock()
	}
}

// leave withdraws the HNAs at once.
func (m *mesh) leave() {
	m.cancel()
	m.tasks.Wait()
	for _, r := range m.routers {
		_, _ = r.ask(control.Request{Lease: &control.Lease{Name: leaseName}}) // an olsdnd that is gone announces nothing
	}
}
