package bgp

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/server"

	"github.com/olsdn/olsdn/internal/config"
)

const (
	connectRetry = 3 // seconds, and up to as many again at random
	// deferral is how long, in seconds, a restarting speaker waits for End-of-RIB
	// before it announces. What it announces does not depend on what it hears.
	deferral = 1
	// limitPause is how long a neighbour that sent too much stays shut out.
	limitPause = 5 * time.Minute
	// firstSession is how long a session may take before the admin is told.
	firstSession = 30 * time.Second
)

// neighbor is a session, and what was last seen of it.
type neighbor struct {
	config.Neighbor
	port uint32
	// server is GoBGP for this neighbour alone. One that is shared ends our graceful
	// restart at the first End-of-RIB, and those whom it dials later drop our routes.
	server *server.BgpServer
	// endOfRIB is set by the first. GoBGP's own flag is also set for a neighbour
	// that only says that it is restarting.
	endOfRIB atomic.Bool

	up bool
	// synced says that it has once sent all its routes.
	synced bool
	// trustedUntil ends the use of its stale routes.
	trustedUntil time.Time
	shutOutUntil time.Time
	overdueAt    time.Time
}

// counts reports whether a route of its may be used. GoBGP sets no limit on a
// stale one once the session is back.
func (n *neighbor) counts(now time.Time, stale bool) bool {
	return n.shutOutUntil.IsZero() && (n.up && !stale || now.Before(n.trustedUntil))
}

func (s *speaker) connect(passwords map[netip.Addr]string, restarting bool) error {
	// Rounded up, since GoBGP reads 0 as the hold time.
	restartTime := uint32((s.cfg.GracefulRestart + time.Second - 1) / time.Second)
	for _, n := range s.neighbors {
		family, graceful := familyOf(n.Address), s.cfg.GracefulRestart > 0
		hold := uint64(n.HoldTime.Seconds())
		peer := &api.Peer{
			Conf:      &api.PeerConf{NeighborAddress: n.Address.String(), PeerAsn: n.AS, AuthPassword: passwords[n.Address]},
			Timers:    &api.Timers{Config: &api.TimersConfig{ConnectRetry: connectRetry, HoldTime: hold, KeepaliveInterval: hold / 3}},
			Transport: &api.Transport{RemotePort: n.port},
			GracefulRestart: &api.GracefulRestart{
				Enabled: graceful, RestartTime: restartTime, DeferralTime: deferral, LocalRestarting: restarting,
			},
			AfiSafis: []*api.AfiSafi{{
				Config:            &api.AfiSafiConfig{Family: family, Enabled: true},
				MpGracefulRestart: &api.MpGracefulRestart{Config: &api.MpGracefulRestartConfig{Enabled: graceful}},
				PrefixLimits:      &api.PrefixLimit{Family: family, MaxPrefixes: n.MaxPrefixes},
			}},
		}
		if n.LocalAddress.IsValid() {
			peer.Transport.LocalAddress = n.LocalAddress.String()
		}
		if err := n.server.AddPeer(context.Background(), &api.AddPeerRequest{Peer: peer}); err != nil {
			return fmt.Errorf("neighbor %s: %w", n.Address, err)
		}
		n.overdueAt = time.Now().Add(firstSession)
	}
	return nil
}

// synced reports whether every neighbour of a family has sent all its routes.
func (s *speaker) synced(ipv6 bool) bool {
	return !slices.ContainsFunc(s.neighbors, func(n *neighbor) bool { return n.Address.Is6() == ipv6 && !n.synced })
}

// observe brings n up to date.
func (s *speaker) observe(now time.Time, n *neighbor) error {
	// Read before its routes are, so that those are complete.
	n.synced = n.endOfRIB.Load()
	var peer *api.Peer
	if err := n.server.ListPeer(context.Background(), &api.ListPeerRequest{Address: n.Address.String()}, func(p *api.Peer) { peer = p }); err != nil {
		return err
	}
	log := s.log.With("neighbor", n.Address)
	switch up := peer.GetState().GetSessionState() == api.PeerState_ESTABLISHED; {
	case up && !n.up:
		log.Info("session up")
		n.up, n.overdueAt = true, time.Time{}
	case !up && n.up:
		reason, silent := s.notes.whyDown(n.Address)
		log.Warn("session down", "reason", reason)
		n.up, n.trustedUntil, n.overdueAt = false, now.Add(s.cfg.GracefulRestart), now.Add(firstSession)
		if silent {
			// GoBGP takes silence for a restart. On an uplink it is far more often a dead line.
			n.trustedUntil = now
		}
	case !n.overdueAt.IsZero() && now.After(n.overdueAt) && n.shutOutUntil.IsZero():
		log.Warn("no session yet; check the addresses, AS numbers and password at both ends, and that the neighbor accepts connections",
			"dial_error", cmp.Or(s.notes.whyNoSession(n.Address), "none"))
		n.overdueAt = time.Time{}
	}
	return s.enforceLimit(now, n, peer.GetState().GetAdminState() == api.PeerState_PFX_CT)
}

// enforceLimit explains why GoBGP has shut a neighbour out, and lets it in again later.
func (s *speaker) enforceLimit(now time.Time, n *neighbor, exceeded bool) error {
	switch {
	case !exceeded:
		n.shutOutUntil = time.Time{}
	case n.shutOutUntil.IsZero():
		n.shutOutUntil = now.Add(limitPause)
		s.log.Error("the neighbor sent more routes than max_prefixes, so its session is closed and its routes are dropped; "+
			"ask it to send only what bgp.accept lists", "neighbor", n.Address, "max_prefixes", n.MaxPrefixes, "retry_in", limitPause)
	case now.After(n.shutOutUntil):
		n.shutOutUntil = now.Add(limitPause)
		return n.server.EnablePeer(context.Background(), &api.EnablePeerRequest{Address: n.Address.String()})
	}
	return nil
}
