package rest

import (
	"context"
	"net/http"
)

// untilRevoked refuses a revoked certificate on a connection from before its
// revocation, and ends a request that is waiting at that moment.
func (s *Server) untilRevoked(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 || s.id == nil {
			next.ServeHTTP(w, r)
			return
		}
		if err := s.id.Check(*r.TLS); err != nil {
			w.Header().Set("Connection", "close")
			reply(w, nil, Forbidden.Errorf("%v", err))
			return
		}
		ctx, end := context.WithCancel(r.Context())
		defer end()
		defer s.id.OnRevoked(*r.TLS, end)()
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}
