package rest

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
)

// ForwardALPN names the protocol in which one controller passes a request on to another.
const ForwardALPN = "olsdn-forward"

// callerHeader is believed on such a connection only.
const callerHeader = "Olsdn-Caller"

type forwardedCaller struct{}

// Forward has requests answered by the server whose ServeForwarded dial reaches. If dial
// returns neither a connection nor an error, this one answers. Call it before Serve.
func (s *Server) Forward(dial func(context.Context) (net.Conn, error)) { s.forward = dial }

// Local marks routes that are about this very controller, and are never forwarded.
func Local(s *Server, patterns ...string) {
	for _, pattern := range patterns {
		s.endpoint(pattern).local = true
	}
}

// Large lets a route take a body of up to limit bytes, and as long to arrive as a handler has.
func Large(s *Server, pattern string, limit int64) { s.endpoint(pattern).maxBody = limit }

// forwarded reports whether it has dealt with a request, which has been permitted.
func (s *Server) forwarded(w http.ResponseWriter, r *http.Request) bool {
	handler, _ := s.mux.Handler(r)
	if rt, is := handler.(route); s.forward == nil || is && (rt[r.Method] == nil || rt[r.Method].local) {
		return false
	}
	conn, err := s.forward(r.Context())
	if err != nil {
		reply(w, nil, err)
	}
	if conn == nil {
		return err != nil
	}
	defer conn.Close()
	caller, _ := json.Marshal(CallerOf(r)) // a string and booleans cannot fail
	proxy := httputil.ReverseProxy{
		Transport: &http.Transport{
			DisableKeepAlives: true, ResponseHeaderTimeout: MaxHandling + readTimeout,
			DialContext: func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		},
		Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(&url.URL{Scheme: "http", Host: "localhost"})
			p.Out.URL.RawQuery = p.In.URL.RawQuery // the other end refuses a bad one
			p.Out.Header.Set(callerHeader, url.QueryEscape(string(caller)))
		},
		ErrorLog: log.New(io.Discard, "", 0),
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			reply(w, nil, Unavailable.Errorf("the controller that steers did not answer (%v). A change may have been made: look before you repeat it", err))
		},
	}
	proxy.ServeHTTP(w, r)
	return true
}

// ServeForwarded answers the one request of another controller, whose certificate
// the caller has checked, as if it had come from whom that controller names.
func (s *Server) ServeForwarded(ctx context.Context, conn net.Conn) {
	l := &oneConn{conn: make(chan net.Conn, 1), done: make(chan struct{}), addr: conn.LocalAddr()}
	l.conn <- struct{ net.Conn }{conn} // so that net/http takes it for no TLS of its own
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var caller Caller
			text, _ := url.QueryUnescape(r.Header.Get(callerHeader)) // the next line reports it
			if json.Unmarshal([]byte(text), &caller) != nil {
				reply(w, nil, Forbidden.Errorf("a forwarded request must name its caller"))
				return
			}
			s.mux.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), forwardedCaller{}, caller)))
		}),
		BaseContext: func(net.Listener) context.Context { return ctx },
		ConnState: func(_ net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				l.Close()
			}
		},
		MaxHeaderBytes: 2 * maxHeader, ReadTimeout: idleTimeout, WriteTimeout: writeTimeout, ErrorLog: log.New(io.Discard, "", 0),
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	_ = server.Serve(l) // it ends with the connection
}

// oneConn is a listener that has one connection to give.
type oneConn struct {
	conn chan net.Conn
	addr net.Addr
	done chan struct{}
	once sync.Once
}

func (l *oneConn) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conn:
		return conn, nil
	case <-l.done:
		return nil, net.ErrClosed
	}
}

func (l *oneConn) Close() error   { l.once.Do(func() { close(l.done) }); return nil }
func (l *oneConn) Addr() net.Addr { return l.addr }
