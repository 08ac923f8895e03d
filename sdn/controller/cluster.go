package controller

import (
	"context"
	"crypto/tls"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

const (
	// stewardWait is how long a router or a request waits for the members to agree on who steers.
	stewardWait = 7 * time.Second
	hangUpWait  = 2 * time.Second
	// memberKeepalive finds the idle connections of a member that has vanished.
	memberKeepalive = 15 * time.Second
)

var errStandbyMember = rest.Conflict.Errorf("a stand-by cannot be a member of a cluster: take controller.standby out of its file")

// DialMember returns the Dial of the store.Config of a controller with this identity.
func DialMember(id *pki.Identity, listen netip.Addr) func(context.Context, netip.AddrPort) (net.Conn, error) {
	return func(ctx context.Context, addr netip.AddrPort) (net.Conn, error) {
		return dialPeer(ctx, id, store.ALPN, listen, addr)
	}
}

// dialPeer dials from the address that the mesh has a route back to, if there is one such.
func dialPeer(ctx context.Context, id *pki.Identity, protocol string, from netip.Addr, to netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: memberKeepalive}
	if from.IsValid() && !from.IsUnspecified() {
		dialer.LocalAddr = &net.TCPAddr{IP: from.AsSlice()}
	}
	raw, err := channel.Hurry(ctx, func(ctx context.Context) (net.Conn, error) { return dialer.DialContext(ctx, "tcp", to.String()) })
	if err != nil {
		return nil, err
	}
	channel.Persist(raw)
	conn := tls.Client(raw, id.MemberConfig(protocol))
	if err := conn.HandshakeContext(ctx); err != nil {
		raw.Close()
		return nil, err
	}
	return peerConn{conn, id.OnRevoked(conn.ConnectionState(), func() { raw.Close() })}, nil
}

// peerConn closes at once. TLS would wait to say goodbye to a peer that may be gone.
type peerConn struct {
	*tls.Conn
	release func()
}

func (c peerConn) Close() error {
	c.release()
	return c.NetConn().Close()
}

// addCluster lets the other members in. Call it before accept and addIslands.
func (s *server) addCluster(listener net.Listener, to *rest.Server) {
	defer s.takeRole()
	if s.cfg.StandbyWait > 0 {
		// Leading a cluster, it would yield to its own followers, and nobody would steer.
		s.addProtocol(s.id.MemberConfig(store.ALPN), func(ctx context.Context, conn *tls.Conn) { s.store.Refuse(ctx, conn, errStandbyMember) })
		return
	}
	s.addProtocol(s.id.MemberConfig(store.ALPN), func(ctx context.Context, conn *tls.Conn) {
		if tcp, is := conn.NetConn().(*net.TCPConn); is {
			_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: memberKeepalive}) // it works without
		}
		s.store.Serve(ctx, peerConn{conn, func() {}})
	})
	if to != nil {
		s.addProtocol(s.id.MemberConfig(rest.ForwardALPN), func(ctx context.Context, conn *tls.Conn) { to.ServeForwarded(ctx, conn) })
		to.Forward(func(ctx context.Context) (net.Conn, error) {
			return s.dialSteward(ctx, addressOf(listener.Addr()).Addr())
		})
	}
}

// dialSteward returns nil if this member steers. Only that one knows the routers and flows.
func (s *server) dialSteward(ctx context.Context, from netip.Addr) (conn net.Conn, err error) {
	ctx, stop := context.WithTimeout(ctx, 2*stewardWait)
	defer stop()
	role, _ := s.store.Role()
	for err == nil && !role.Steers {
		if role.Steward.Address.IsValid() {
			dialling, stop := context.WithTimeout(ctx, stewardWait/2)
			conn, err = dialPeer(dialling, s.id, rest.ForwardALPN, from, role.Steward.Address)
			if stop(); err == nil {
				return conn, nil
			}
		}
		role, err = s.store.Steward(ctx)
	}
	if err != nil {
		return nil, rest.Unavailable.Errorf("this controller cannot reach the member of its cluster that steers. " +
			"Nothing was changed; see \"olsdn cluster status\"")
	}
	return nil, nil
}

// clusterNews is nil for a controller on its own.
func clusterNews(role store.Role) *api.Cluster {
	if len(role.Members) < 2 && role.Steers {
		return nil
	}
	news := &api.Cluster{ID: role.Cluster, Term: role.Term, Leads: role.Leads, Steward: role.Steward.Address, Elsewhere: !role.Steers}
	for _, m := range role.Members {
		if m.Voter {
			news.Members = append(news.Members, m.Address)
		}
	}
	return news
}

// sendOn names the member that steers to a router, and reports whether that is another.
func (s *server) sendOn(ctx context.Context, link *channel.Channel) bool {
	ctx, stop := context.WithTimeout(ctx, stewardWait)
	defer stop()
	role, _ := s.store.Steward(ctx) // with none, the router tries the others
	if role.Steers {
		return false
	}
	link.Send(api.Message{Cluster: clusterNews(role)})
	// Closing with its reports unread would reset the connection, and a lost segment would stay lost.
	defer time.AfterFunc(hangUpWait, link.Close).Stop()
	for {
		if _, err := link.Receive(); err != nil {
			return true
		}
	}
}

// admit is the last word on a session, in the goroutine that owns the core.
func (s *server) admit(link *channel.Channel) bool {
	s.takeRole()
	if news := clusterNews(s.role); news != nil {
		link.Send(api.Message{Cluster: news})
	}
	if !s.role.Steers {
		link.Close()
	}
	return s.role.Steers
}

// takeRole follows a change in the cluster.
func (s *server) takeRole() {
	before := s.role
	role, changed := s.store.Role()
	if changed == s.roleChanged {
		return
	}
	s.role, s.roleChanged = role, changed
	news := clusterNews(role)
	resign := before.Steers && (!role.Steers || role.Cluster != before.Cluster && len(before.Members) > 1)
	if resign && role.Steers { // it has left, and the routers stay with those that remain
		news = clusterNews(before)
	}
	for _, link := range s.links {
		if news != nil {
			link.Send(api.Message{Cluster: news})
		}
		if resign {
			link.Close()
		}
	}
	if resign {
		s.log.Info("another member steers", "name", role.Steward.Name)
		s.forget()
	} else if role.Steers && !before.Steers && len(role.Members) > 1 {
		s.log.Info("this member steers", "quorum", role.Leads)
	}
	if role.Cluster != "" {
		s.core.setIsland(time.Now(), role.Cluster, role.Steers)
	}
}

// forget starts a new core. What this one knows of paths and flows would be wrong by
// the time that it steers again, and it would then move them back.
func (s *server) forget() {
	clear(s.links)
	s.core, _ = NewCore(s.cfg, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))) // Serve has checked cfg
	s.core.takeStored(time.Now(), s.store.Content())
}
