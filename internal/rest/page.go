package rest

import (
	"context"
	"net"
	"net/http"
	"strings"
)

// SetPage has the loopback listener answer all but /v1/ with a web page. Call it before Serve.
func (s *Server) SetPage(page http.Handler) { s.page = page }

// ServeAsAdmin answers a request of this process as if it had come by the
// socket. The caller has decided who may make it.
func (s *Server) ServeAsAdmin(w http.ResponseWriter, r *http.Request) {
	r = r.WithContext(context.WithValue(r.Context(), http.LocalAddrContextKey, &net.UnixAddr{}))
	r.TLS = nil
	s.answer(w, r)
}

func (s *Server) isPage(r *http.Request) bool {
	_, byTCP := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return s.page != nil && byTCP && r.TLS == nil && !strings.HasPrefix(r.URL.Path, "/v1/")
}

// Reply writes an answer or an error as the API does.
func Reply(w http.ResponseWriter, answer any, err error) { reply(w, answer, err) }

// NamesLoopback reports whether a request calls the server localhost, or by a loopback address.
func NamesLoopback(r *http.Request) bool { return namesLoopback(r.Host) }
