package rest

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
)

const maxBody = 64 << 10

// route is one path, with a handler for each method.
type route map[string]*endpoint

type endpoint struct {
	parameters []string
	handle     func(*http.Request) (any, error)
	// body is nil for a route that takes none.
	body, answer reflect.Type
	open         bool // to applications
	summary      string
	local        bool  // never forwarded
	maxBody      int64 // zero for the usual
}

// Handle adds a route such as "GET /v1/routers/{router}/{metric}", whose answer
// is what handle returns, as JSON. Any method but GET is for admins only, and
// applications are kept out: see Open. Query parameters other than those named
// are refused. Call it before Serve.
func Handle[T any](s *Server, pattern string, handle func(*http.Request) (T, error), parameters ...string) {
	method, path, _ := strings.Cut(pattern, " ")
	if s.routes[path] == nil {
		s.routes[path] = route{}
		s.mux.Handle(path, s.routes[path])
	}
	s.routes[path][method] = &endpoint{
		parameters: parameters, answer: reflect.TypeFor[T](),
		handle: func(r *http.Request) (any, error) { return handle(r) },
	}
}

// HandleBody is Handle for a route that takes a JSON body.
func HandleBody[B, T any](s *Server, pattern string, handle func(*http.Request, B) (T, error), parameters ...string) {
	Handle(s, pattern, func(r *http.Request) (answer T, err error) {
		var body B
		if err := Decode(r, &body); err != nil {
			return answer, err
		}
		return handle(r, body)
	}, parameters...)
	s.endpoint(pattern).body = reflect.TypeFor[B]()
}

// Open lets applications call routes that have been added. Their handlers must
// keep one application from another's flows, by CallerOf.
func Open(s *Server, patterns ...string) {
	for _, pattern := range patterns {
		s.endpoint(pattern).open = true
	}
}

func (s *Server) endpoint(pattern string) *endpoint {
	method, path, _ := strings.Cut(pattern, " ")
	return s.routes[path][method]
}

func (rt route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	e, ok := rt[r.Method]
	if !ok {
		allowed := strings.Join(slices.Sorted(maps.Keys(rt)), ", ")
		w.Header().Set("Allow", allowed)
		reply(w, nil, WrongMethod.Errorf("this route takes only %s", allowed))
		return
	}
	if CallerOf(r).Application && !e.open {
		reply(w, nil, Forbidden.Errorf("this route is not for applications: it needs an admin's certificate"))
		return
	}
	if err := e.checkQuery(r.URL.RawQuery); err != nil {
		reply(w, nil, err)
		return
	}
	ctx, stop := context.WithTimeout(r.Context(), MaxHandling)
	defer stop()
	r = r.WithContext(ctx)
	if e.maxBody > 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(MaxHandling)) // or else the usual one holds
	}
	r.Body = http.MaxBytesReader(w, r.Body, cmp.Or(e.maxBody, maxBody))
	answer, err := e.handle(r)
	reply(w, answer, err)
}

// checkQuery keeps a misspelt parameter from being answered as if it were absent.
func (e *endpoint) checkQuery(raw string) error {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return BadRequest.Errorf("the query: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if !slices.Contains(e.parameters, name) {
			return BadRequest.Errorf("unknown parameter %.40q: this route takes %v", name, e.parameters)
		}
		if len(query[name]) > 1 {
			return BadRequest.Errorf("%s is given more than once", name)
		}
	}
	return nil
}

// Caller is who made a request. One who is neither an admin nor an application
// reads on the loopback address.
type Caller struct {
	Name               string // on the certificate, if there is one
	Admin, Application bool
	From               netip.Addr // of an application
}

// CallerOf tells by the way that a request came.
func CallerOf(r *http.Request) Caller {
	if caller, is := r.Context().Value(forwardedCaller{}).(Caller); is {
		return caller
	}
	if _, bySocket := r.Context().Value(http.LocalAddrContextKey).(*net.UnixAddr); bySocket || r.TLS == nil {
		return Caller{Admin: bySocket}
	}
	peer := pki.Peer(*r.TLS)
	if peer.Role == pki.Admin {
		return Caller{Name: peer.Name, Admin: true}
	}
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // an unset address is at no flow's end
	return Caller{Name: peer.Name, Application: true, From: from.Addr().Unmap().WithZone("")}
}

// permit decides what a request may do by the way that it came.
func permit(r *http.Request) error {
	switch caller := CallerOf(r); {
	case caller.Admin, caller.Application: // each route says whether it is open to the latter
		return nil
	case r.Method != http.MethodGet:
		return Forbidden.Errorf("a change needs an admin's certificate, or the controller's Unix socket")
	case r.TLS == nil && !namesLoopback(r.Host):
		// A web page could otherwise read the mesh through a name of its own for 127.0.0.1.
		return Forbidden.Errorf("without a certificate, call the controller localhost or by its loopback address")
	}
	return nil
}

func namesLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	addr, _ := netip.ParseAddr(host)
	return addr.IsLoopback() || strings.EqualFold(host, "localhost")
}

// Decode reads a request's body, which must be one JSON value with no unknown field.
func Decode(r *http.Request, into any) error {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = errors.New("more follows the first value")
		}
	}
	if long, is := errors.AsType[*http.MaxBytesError](err); is {
		return TooLarge.Errorf("the body is longer than %d KiB", long.Limit>>10)
	}
	return BadRequest.Errorf("the body is not the JSON that this route takes: %.200s", err)
}

func reply(w http.ResponseWriter, answer any, err error) {
	var body []byte
	if err == nil {
		body, err = json.Marshal(answer)
	}
	status := http.StatusOK
	if err != nil {
		refusal := asError(err)
		status = statusOf[refusal.Code]
		body, _ = json.Marshal(errorBody{refusal}) // strings and addresses cannot fail
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // the client may have gone
}

func asError(err error) *Error {
	if refusal, is := errors.AsType[*Error](err); is {
		whole := *refusal
		whole.Message = err.Error() // with what was wrapped around it
		return &whole
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return &Error{Code: Unavailable, Message: "the controller is stopping, or could not answer in time"}
	}
	return &Error{Code: Internal, Message: err.Error()}
}
