package controller

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/authority"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

// startAuthority puts the stored revocations into force. Call it before accept.
func (s *server) startAuthority(listener net.Listener) {
	addr, _ := netip.ParseAddrPort(listener.Addr().String())
	s.authority = authority.New(s.id, s.store, addr, s.log)
	s.addProtocol(s.id.EnrolConfig(), s.enrol)
}

func (s *server) enrol(ctx context.Context, conn *tls.Conn) {
	ctx, stop := context.WithTimeout(ctx, pki.EnrolTimeout)
	defer stop()
	_ = conn.SetDeadline(time.Now().Add(pki.EnrolTimeout)) // the read reports a closed connection
	s.lobby.enter(conn.NetConn())                          // it is still a stranger's
	defer s.lobby.leave(conn.NetConn())
	request, err := pki.ReadEnrolRequest(conn)
	if err == nil {
		err = s.authority.Enrol(ctx, request, conn)
	}
	if err != nil {
		s.complain("enrolment refused", "from", conn.RemoteAddr(), "error", err)
	}
}

// attend looks after a router's identity for as long as its session lasts.
func (s *server) attend(ctx context.Context, conn *tls.Conn, link *channel.Channel) (stop func()) {
	return alongside(ctx, func(ctx context.Context) { s.authority.Attend(ctx, conn, link.Send) })
}

// shareRevocations keeps another controller told of them.
func (s *server) shareRevocations(ctx context.Context, link *channel.Channel) (stop func()) {
	return alongside(ctx, func(ctx context.Context) { s.authority.Share(ctx, link.Send) })
}

func alongside(ctx context.Context, job func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		job(ctx)
	}()
	return func() { cancel(); <-done }
}
