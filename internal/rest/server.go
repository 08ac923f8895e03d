// Package rest is the frame of the controller's REST API, and its client. It
// decides who may do what, bounds what they can cost, and knows no route.
package rest

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/pki"
)

// MaxHandling is how long a handler has before its request's context ends.
const MaxHandling = 40 * time.Second

const (
	maxHeader    = 8 << 10
	readTimeout  = 5 * time.Second
	idleTimeout  = 15 * time.Second
	writeTimeout = MaxHandling + 10*time.Second

	alpn = "http/1.1"
)

// Server answers on the listeners that it is given.
type Server struct {
	mux       *http.ServeMux
	routes    map[string]route
	listeners []net.Listener
	id        *pki.Identity // nil without a TLS listener
	page      http.Handler
	forward   func(context.Context) (net.Conn, error)
}

// NewServer returns a server with no listener and no route.
func NewServer() *Server {
	s := &Server{mux: http.NewServeMux(), routes: map[string]route{}}
	s.mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		reply(w, nil, NotFound.Errorf("there is no route %.100q; the routes of this version begin with /v1/", r.URL.Path))
	})
	return s
}

// ListenLoopback lets anyone on this host read, in plain HTTP.
func (s *Server) ListenLoopback(address netip.AddrPort) (net.Addr, error) {
	if !address.Addr().IsLoopback() {
		return nil, fmt.Errorf("%v is not a loopback address, and clients do not authenticate here", address.Addr())
	}
	l, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, err
	}
	s.listeners = append(s.listeners, Limit(l, clientsFull))
	return l.Addr(), nil
}

// ListenTLS lets applications read and admins change, by their certificates.
func (s *Server) ListenTLS(address netip.AddrPort, id *pki.Identity) (net.Addr, error) {
	l, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, err
	}
	s.id = id
	s.listeners = append(s.listeners, tls.NewListener(Limit(l, clientsFull), id.APIConfig(alpn, time.Now)))
	return l.Addr(), nil
}

// ListenSocket lets root and this process's user do anything, through a Unix socket.
func (s *Server) ListenSocket(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if conn, err := net.Dial("unix", path); err == nil {
			conn.Close()
			return fmt.Errorf("another program is listening on %s", path)
		} else if errors.Is(err, unix.ECONNREFUSED) {
			os.Remove(path) // left by a crash
		}
	}
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return err
	}
	s.listeners = append(s.listeners, Limit(ownersOnly{l}, clientsFull))
	return os.Chmod(path, 0o600)
}

// ownersOnly asks the kernel who is calling, since the socket's mode is set
// only once it exists.
type ownersOnly struct{ *net.UnixListener }

func (l ownersOnly) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptUnix()
		if err != nil {
			return nil, err
		}
		if fromOwner(conn) {
			return conn, nil
		}
		conn.Close()
	}
}

func fromOwner(conn *net.UnixConn) (owner bool) {
	raw, err := conn.SyscallConn()
	return err == nil && raw.Control(func(fd uintptr) {
		peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
		owner = err == nil && (peer.Uid == 0 || int(peer.Uid) == os.Geteuid())
	}) == nil && owner
}

// Serve answers until ctx ends, and then closes the listeners.
func (s *Server) Serve(ctx context.Context) {
	server := &http.Server{
		Handler:        http.HandlerFunc(s.answer),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		MaxHeaderBytes: maxHeader,
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		// Anyone can fail a handshake, as often as they like.
		ErrorLog: log.New(io.Discard, "", 0),
	}
	server.Handler = s.untilRevoked(server.Handler)
	var serving sync.WaitGroup
	for _, l := range s.listeners {
		serving.Go(func() { _ = server.Serve(l) }) // it retries by itself until it is closed
	}
	<-ctx.Done()
	server.Close()
	serving.Wait()
}

func (s *Server) answer(w http.ResponseWriter, r *http.Request) {
	if s.isPage(r) {
		s.page.ServeHTTP(w, r)
		return
	}
	if err := permit(r); err != nil {
		reply(w, nil, err)
		return
	}
	if !s.forwarded(w, r) {
		s.mux.ServeHTTP(w, r)
	}
}

// Close closes the listeners of a server that will not serve.
func (s *Server) Close() {
	for _, l := range s.listeners {
		l.Close()
	}
}
