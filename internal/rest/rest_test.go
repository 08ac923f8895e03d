package rest

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type note struct {
	Text string `json:"text"`
}

type fixture struct {
	socket, plain, secure string
	ca                    *pki.CA
}

func issue(t *testing.T, ca *pki.CA, role pki.Role, when time.Time) string {
	t.Helper()
	dir := t.TempDir()
	if err := ca.Issue(dir, pki.Request{Role: role, Name: "x", Addrs: []netip.Addr{netip.IPv6Loopback()}}, when); err != nil {
		t.Fatal(err)
	}
	return dir
}

func start(t *testing.T) fixture {
	t.Helper()
	t.Chdir(t.TempDir()) // a socket's path must be short
	f := fixture{socket: filepath.Join("run", "api.sock"), ca: must(pki.NewCA("mesh", time.Now()))}
	s, loopback := NewServer(), netip.MustParseAddrPort("127.0.0.1:0")
	f.plain = "http://" + must(s.ListenLoopback(loopback)).String()
	id := must(pki.Load(issue(t, f.ca, pki.Controller, time.Now()), pki.Controller))
	f.secure = "https://" + must(s.ListenTLS(loopback, id)).String()
	if err := s.ListenSocket(f.socket); err != nil {
		t.Fatal(err)
	}
	Handle(s, "GET /v1/note", func(r *http.Request) (note, error) { return note{r.URL.Query().Get("text")}, nil }, "text")
	HandleBody(s, "PUT /v1/note", func(_ *http.Request, n note) (note, error) { return n, nil })
	Handle(s, "GET /v1/secret", func(*http.Request) (note, error) { return note{}, nil })
	Handle(s, "POST /v1/caller", func(r *http.Request) (Caller, error) { return CallerOf(r), nil })
	Open(s, "GET /v1/note", "POST /v1/caller")
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() { s.Serve(ctx); close(done) }()
	t.Cleanup(func() { stop(); <-done })
	return f
}

func outcome(err error) string {
	if refusal, is := errors.AsType[*Error](err); is {
		return string(refusal.Code)
	} else if err != nil {
		return "no answer"
	}
	return "ok"
}

func TestWhoMayDoWhat(t *testing.T) {
	f, now := start(t), time.Now()
	for name, c := range map[string]struct{ target, identity, read, change string }{
		"socket":        {f.socket, "", "ok", "ok"},
		"loopback":      {f.plain, "", "ok", "forbidden"},
		"admin":         {f.secure, issue(t, f.ca, pki.Admin, now), "ok", "ok"},
		"application":   {f.secure, issue(t, f.ca, pki.Application, now), "ok", "forbidden"},
		"expired admin": {f.secure, issue(t, f.ca, pki.Admin, now.AddDate(-11, 0, 0)), "no answer", "no answer"},
	} {
		client := must(NewClient(c.target, c.identity))
		var got note
		if err := client.Get(t.Context(), "/v1/note?text=a", &got); outcome(err) != c.read || err == nil && got.Text != "a" {
			t.Errorf("%s reads %+v, %v; want %s", name, got, err, c.read)
		}
		if err := client.Do(t.Context(), "PUT", "/v1/note", note{"b"}, &got); outcome(err) != c.change || err == nil && got.Text != "b" {
			t.Errorf("%s changes %+v, %v; want %s", name, got, err, c.change)
		}
	}
	if mode := must(os.Stat(f.socket)).Mode().Perm(); mode != 0o600 {
		t.Errorf("the socket's mode is %v", mode)
	}
}

func TestApplicationsReachOnlyOpenRoutes(t *testing.T) {
	f := start(t)
	client := must(NewClient(f.secure, issue(t, f.ca, pki.Application, time.Now())))
	if err := client.Get(t.Context(), "/v1/secret", nil); outcome(err) != "forbidden" {
		t.Errorf("a route that is not open: %v", err)
	}
	var got Caller
	want := Caller{Name: "x", Application: true, From: netip.MustParseAddr("127.0.0.1")}
	if err := client.Do(t.Context(), "POST", "/v1/caller", nil, &got); err != nil || got != want {
		t.Errorf("an open route sees %+v, %v", got, err)
	}
}

func TestOtherCertificatesAreRefused(t *testing.T) {
	f, now := start(t), time.Now()
	for name, dir := range map[string]string{
		"a router's":           issue(t, f.ca, pki.Router, now),
		"another mesh's admin": issue(t, must(pki.NewCA("mesh", now)), pki.Admin, now),
		"none":                 issue(t, f.ca, pki.Admin, now),
	} {
		cfg := must(pki.Load(dir, pki.Router, pki.Admin)).ClientConfig(alpn)
		cfg.VerifyConnection = nil // so that only the server can object
		if name == "none" {
			cfg.Certificates = nil
		}
		client := &Client{base: f.secure, http: &http.Client{Transport: &http.Transport{TLSClientConfig: cfg}}}
		if err := client.Get(t.Context(), "/v1/note", nil); outcome(err) != "no answer" {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func send(t *testing.T, client *http.Client, request *http.Request) (status int, body string) {
	t.Helper()
	response, err := client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body)))
}

func TestMistakesAreNamed(t *testing.T) {
	f := start(t)
	client := must(NewClient(f.socket, "")).http
	for _, c := range []struct {
		method, path, body string
		status             int
		want               string
	}{
		{"GET", "/v2/note", "", 404, `no route \"/v2/note\"`},
		{"DELETE", "/v1/note", "", 405, "only GET, PUT"},
		{"GET", "/v1/note?txet=a", "", 400, `unknown parameter \"txet\"`},
		{"GET", "/v1/note?text=a&text=b", "", 400, "more than once"},
		{"GET", "/v1/note?text=%zz", "", 400, "the query"},
		{"PUT", "/v1/note", `{"txet": "a"}`, 400, "unknown field"},
		{"PUT", "/v1/note", `{} {}`, 400, "more follows"},
		{"PUT", "/v1/note", `{"text": "` + strings.Repeat("a", maxBody) + `"}`, 413, "64 KiB"},
	} {
		status, body := send(t, client, must(http.NewRequest(c.method, "http://localhost"+c.path, strings.NewReader(c.body))))
		if status != c.status || !strings.Contains(body, c.want) {
			t.Errorf("%s %s: %d %s", c.method, c.path, status, body)
		}
	}
}

func TestLoopbackAnswersOnlyToItsOwnNames(t *testing.T) {
	f := start(t)
	for host, want := range map[string]int{"localhost:1": 200, "[::1]:1": 200, "127.0.0.1": 200, "mesh.example": 403} {
		request := must(http.NewRequest(http.MethodGet, f.plain+"/v1/note", nil))
		request.Host = host
		if status, _ := send(t, must(NewClient(f.plain, "")).http, request); status != want {
			t.Errorf("%s: %d", host, status)
		}
	}
	if _, err := NewServer().ListenLoopback(netip.AddrPort{}); err == nil || !strings.Contains(err.Error(), "not a loopback") {
		t.Errorf("with no address: %v", err)
	}
}

func TestOnlyADeadSocketIsReplaced(t *testing.T) {
	f, s := start(t), NewServer()
	defer s.Close()
	dead := must(net.ListenUnix("unix", &net.UnixAddr{Name: "dead"}))
	dead.SetUnlinkOnClose(false)
	dead.Close()
	must(os.Create("file")).Close()
	for path, want := range map[string]bool{f.socket: false, "file": false, "dead": true} {
		if err := s.ListenSocket(path); (err == nil) != want {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestOthersCannotCrowdOutTheSocket(t *testing.T) {
	f := start(t)
	for range maxClients {
		defer must(net.Dial("tcp", strings.TrimPrefix(f.plain, "http://"))).Close()
	}
	if err := must(NewClient(f.socket, "")).Get(t.Context(), "/v1/note", nil); err != nil {
		t.Error(err)
	}
}
