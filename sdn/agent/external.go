package agent

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/wire"
	"github.com/olsdn/olsdn/sdn/ovs"
)

const (
	// externalSilence is how long another controller may be silent and still steer.
	externalSilence = 2 * time.Second
	// externalGrace is how long a predecessor's controller has to answer its successor.
	externalGrace = 4 * time.Second
	dialLimit     = 5 * time.Second
	redialGap     = time.Second
)

// External is an OpenFlow 1.3 controller that steers in the place of olsdn's own.
type External struct {
	Addr netip.AddrPort // unset: there is none
	// TLS has both ends show certificates of the mesh's CA.
	TLS bool
}

// external is the state behind offering packets to such a controller.
type external struct {
	// trusted is the time until which it steers, and nil once it has hung up.
	trusted atomic.Pointer[time.Time]
	// relaying is held while its bridge may be made, so that undoing can wait for that.
	relaying sync.Mutex

	rules   []rule.Rule
	offered time.Time // as newFlows.punted
	steers  bool      // as last logged
	seen    time.Time // of the view that the rules are for
	settled bool      // likewise
}

func (e *external) trust(d time.Duration) {
	until := time.Now().Add(d)
	e.trusted.Store(&until)
}

func (a *Agent) hasExternal() bool { return a.cfg.External.Addr.IsValid() }

func (d *datapath) externalPorts() []ovs.Port {
	if !d.hasExternal() {
		return nil
	}
	return d.cfg.Bridge.GuestPorts(o2o.ToExternal, o2o.FromExternal)
}

// adoptExternal lets a predecessor's controller go on steering while it is
// dialled again, or removes the bridge of one that is no longer wanted.
func (d *datapath) adoptExternal(rules []ovs.Installed) error {
	if !d.hasExternal() {
		return removeGuest(d.cfg.Bridge)
	}
	offer := o2o.OfferRules()[0].Key
	if slices.ContainsFunc(rules, func(r ovs.Installed) bool { return !r.Foreign && r.Key == offer }) {
		d.external.trust(externalGrace)
		d.external.offered = time.Now().Add(-externalGrace) // so it is renewed at once
	}
	return nil
}

func removeGuest(bridge ovs.Bridge) error {
	ctx, cancel := context.WithTimeout(context.Background(), stepLimit)
	defer cancel()
	return bridge.Guest().Remove(ctx)
}

// relay keeps the controller connected to its bridge until ctx ends.
func (d *datapath) relay(ctx context.Context) {
	d.external.relaying.Lock()
	defer d.external.relaying.Unlock()
	if !d.cfg.External.TLS {
		d.log.Warn("the external controller does not authenticate: whoever takes its address steers this router. Use ssl: for tcp:")
	}
	var warned time.Time
	for ctx.Err() == nil {
		err := d.relayOnce(ctx)
		d.external.trusted.Store(nil)
		if ctx.Err() == nil && time.Since(warned) > time.Minute {
			warned = time.Now()
			d.log.Warn("no connection to the external controller: trying again", "controller", d.cfg.External.Addr, "error", err)
		}
		sleep(ctx, redialGap)
	}
}

func (d *datapath) relayOnce(ctx context.Context) error {
	conn, err := d.dialExternal(ctx)
	if err != nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, changeLimit)
	defer cancel()
	// A bridge that is there serves even while the database is dead.
	err = d.cfg.Bridge.EnsureGuest(limited, d.kind, uint64(rule.Word(d.self)))
	if err != nil && !errors.Is(err, ovs.ErrNoDatabase) {
		conn.Close()
		return err
	}
	return d.cfg.Bridge.Guest().Relay(ctx, conn, func() { d.external.trust(externalSilence) })
}

func (d *datapath) dialExternal(ctx context.Context) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialLimit)
	defer cancel()
	addr := d.cfg.External.Addr.String()
	if !d.cfg.External.TLS {
		return new(net.Dialer).DialContext(ctx, "tcp", addr)
	}
	id, err := pki.Load(d.cfg.Session.Identity, pki.Router)
	if err != nil {
		return nil, fmt.Errorf("sdn.identity: %w", err)
	}
	settings := id.ClientConfig("")
	settings.NextProtos = nil // OpenFlow has no name there
	return (&tls.Dialer{Config: settings}).DialContext(ctx, "tcp", addr)
}

// awaitRelay returns once the stopped helpers can no longer make the bridge.
func (d *datapath) awaitRelay() {
	d.external.relaying.Lock()
	defer d.external.relaying.Unlock()
}

// followExternal adds the changes that offer packets while the controller lives.
func (d *datapath) followExternal(changes *rule.Batch) {
	if !d.hasExternal() {
		return
	}
	e := &d.external
	if len(*changes) > 0 || !e.seen.Equal(d.mesh.time) || e.settled != closed(d.router.Settled()) {
		before := e.rules
		changes.Replace(before, d.planExternal())
	}
	until := e.trusted.Load()
	steers := until != nil && time.Now().Before(*until)
	renew(changes, &e.offered, steers, o2o.OfferRules)
	switch {
	case steers && !e.steers:
		d.log.Info("the external controller steers", "controller", d.cfg.External.Addr)
	case !steers && e.steers:
		d.log.Warn("the external controller does not answer: traffic follows OLSR", "controller", d.cfg.External.Addr)
	}
	e.steers = steers
}

func (d *datapath) planExternal() []rule.Rule {
	e := &d.external
	e.seen, e.settled = d.mesh.time, closed(d.router.Settled())
	e.rules = d.routes.ExternalRules(d.cfg.External.Addr, func(iface string, addr netip.Addr) bool {
		// Just after a start, a link that OLSR does not know may only not be known yet.
		return !e.settled || d.mesh.symmetric[linkEnd{iface, addr}]
	})
	return e.rules
}

// externalRules returns all that the switch should hold for the controller.
func (d *datapath) externalRules() []rule.Rule {
	switch {
	case !d.hasExternal():
		return nil
	case d.external.offered.IsZero():
		return d.planExternal()
	}
	return slices.Concat(d.planExternal(), o2o.OfferRules())
}

// linkEnd is a neighbour's interface address, as one of ours hears it.
type linkEnd struct {
	iface string
	addr  netip.Addr
}

func (d *datapath) symmetricIn(snap *olsr.Snapshot) map[linkEnd]bool {
	if !d.hasExternal() {
		return nil
	}
	ends := map[linkEnd]bool{}
	for _, l := range snap.Links {
		if l.Status == wire.LinkSymmetric && !l.Dead {
			ends[linkEnd{l.Interface, l.Remote}] = true
		}
	}
	return ends
}
