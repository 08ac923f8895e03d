// Package dashboard is the web page that shows a mesh, and the gate between
// that page and the REST API. The page's modules are in page/.
package dashboard

import (
	"context"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/time/rate"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rest"
)

// The page may load its own files and call its own server. No text can become markup or script.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// guestRate is how many requests a second all who have not logged in share.
const guestRate = 50

var (
	clientsFull = limit.New("dashboard_clients")
	guestsFull  = limit.New("dashboard_guests")
)

// Config says what a Dashboard shows.
type Config struct {
	// API is given the route /v1/plan, and answers the page.
	API *rest.Server
	// Folder has the password. Without one, nobody can log in.
	Folder Folder
	// Source is set if there is no controller, and names what stands in for it.
	Source string
	Log    *slog.Logger
}

// Dashboard serves the page. Paths under /ui/ are the page's own, and no API.
type Dashboard struct {
	cfg    Config
	mux    *http.ServeMux
	logins *logins
	guests *rate.Limiter
}

// New returns a dashboard, whose work in the background ends with ctx.
func New(ctx context.Context, cfg Config) *Dashboard {
	d := &Dashboard{cfg: cfg, mux: http.NewServeMux(), logins: newLogins(cfg.Folder), guests: rate.NewLimiter(guestRate, guestRate)}
	d.mux.HandleFunc("GET /", serveFile)
	d.mux.HandleFunc("GET /ui/session", d.describeSession)
	d.mux.HandleFunc("POST /ui/session", d.logIn)
	d.mux.HandleFunc("DELETE /ui/session", d.logOut)
	d.addStudies(ctx)
	d.addGates()
	return d
}

func (d *Dashboard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", contentPolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	switch {
	case onLoopback(r) && !rest.NamesLoopback(r):
		// Another site could otherwise read the mesh through a name of its own for 127.0.0.1.
		rest.Reply(w, nil, rest.Forbidden.Errorf("call the dashboard localhost, or by its loopback address"))
	case new(http.CrossOriginProtection).Check(r) != nil:
		rest.Reply(w, nil, rest.Forbidden.Errorf("the request comes from another site"))
	default:
		d.mux.ServeHTTP(w, r)
	}
}

// onLoopback reports whether a request is plain HTTP that has not left this host.
func onLoopback(r *http.Request) bool {
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return r.TLS == nil && local != nil && local.IP.IsLoopback()
}

// Limit bounds the connections of a listener that is meant for Serve.
func Limit(l net.Listener) net.Listener { return rest.Limit(l, clientsFull) }

// Serve answers on a listener until ctx ends, and closes it.
func (d *Dashboard) Serve(ctx context.Context, l net.Listener) {
	server := &http.Server{
		Handler:        d,
		BaseContext:    func(net.Listener) context.Context { return ctx },
		MaxHeaderBytes: 16 << 10,
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   2 * rest.MaxHandling,
		IdleTimeout:    30 * time.Second,
		// Each browser that has yet to accept the certificate fails a handshake.
		ErrorLog: log.New(io.Discard, "", 0),
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	_ = server.Serve(l) // it retries by itself until it is closed
}
