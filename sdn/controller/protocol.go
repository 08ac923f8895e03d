package controller

import (
	"context"
	"crypto/tls"
)

// protocol shares the agents' port, under an ALPN name of its own.
type protocol struct {
	tls *tls.Config
	// serve has the connection until it returns, or the peer is revoked.
	serve func(ctx context.Context, conn *tls.Conn)
}

// addProtocol serves the one name in cfg.NextProtos. Call it before accept.
func (s *server) addProtocol(cfg *tls.Config, serve func(ctx context.Context, conn *tls.Conn)) {
	if s.protocols == nil {
		s.protocols = map[string]protocol{}
	}
	s.protocols[cfg.NextProtos[0]] = protocol{cfg, serve}
	s.tls.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		for _, name := range hello.SupportedProtos {
			if p, ok := s.protocols[name]; ok {
				return p.tls, nil
			}
		}
		return nil, nil // an agent
	}
}

// serveOther serves a connection unless it is an agent's, and reports whether it did.
func (s *server) serveOther(ctx context.Context, conn *tls.Conn) bool {
	p, ok := s.protocols[conn.ConnectionState().NegotiatedProtocol]
	if ok {
		defer conn.Close()
		p.serve(ctx, conn)
	}
	return ok
}

// watchPeer ends the connection if its peer is revoked.
func (s *server) watchPeer(conn *tls.Conn) (stop func()) {
	state := conn.ConnectionState()
	if len(state.PeerCertificates) == 0 {
		return func() {} // a router that is enrolling
	}
	return s.id.OnRevoked(state, func() {
		s.log.Warn("connection ended", "from", conn.RemoteAddr(), "error", s.id.Check(state))
		conn.NetConn().Close()
	})
}
