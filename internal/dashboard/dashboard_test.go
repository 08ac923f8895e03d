package dashboard

import (
	"compress/gzip"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
)

const secret = "up on the roof"

var quiet = slog.New(slog.DiscardHandler)

// visitor calls a dashboard whose API answers each gated route, and one that is not.
type visitor struct {
	*Dashboard
	t      *testing.T
	remote bool // by HTTPS from another host, and not on the loopback address
	token  string
}

func newVisitor(t *testing.T) visitor {
	t.Helper()
	api, folder := rest.NewServer(), Folder(t.TempDir())
	for route := range gates {
		rest.Handle(api, route, func(*http.Request) (string, error) { return "answered", nil })
	}
	rest.Handle(api, "POST /v1/pki/tokens", func(*http.Request) (string, error) { return "answered", nil })
	if err := folder.setPassword(secret, 1); err != nil {
		t.Fatal(err)
	}
	return visitor{Dashboard: New(t.Context(), Config{API: api, Folder: folder, Log: quiet}), t: t}
}

func (v visitor) ask(route, body string, change ...func(*http.Request)) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(route, " ")
	server, local := "http://localhost", net.IPv4(127, 0, 0, 1)
	if v.remote {
		server, local = "https://10.0.0.9", net.IPv4(10, 0, 0, 9)
	}
	ctx := context.WithValue(v.t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: local})
	r, w := httptest.NewRequestWithContext(ctx, method, server+path, strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Authorization", "Bearer "+v.token)
	for _, apply := range change {
		apply(r)
	}
	v.ServeHTTP(w, r)
	return w
}

func (v visitor) loggedIn() visitor {
	var granted credentials
	answer := v.ask("POST /ui/session", `{"password": "`+secret+`"}`)
	if json.Unmarshal(answer.Body.Bytes(), &granted) != nil || granted.Token == "" {
		v.t.Fatalf("no login: %s", answer.Body)
	}
	v.token = granted.Token
	return v
}

const drain = "PUT /ui/v1/gateways/10.0.0.1/drain"

func TestWhoMayDoWhat(t *testing.T) {
	local := newVisitor(t)
	remote := local
	remote.remote = true
	forged := remote
	forged.token = "made up"
	for route, want := range map[string]string{ // for a guest, a forged token, this host and an admin
		"GET /ui/v1/topology":            "200 200 200 200",
		"GET /ui/v1/traffic":             "403 403 200 200",
		"GET /ui/v1/events":              "403 403 200 200",
		drain:                            "403 403 403 200",
		"PUT /ui/v1/policies/routing":    "403 403 403 200",
		"POST /ui/v1/traffic/watch":      "403 403 403 200",
		"POST /ui/v1/pki/tokens":         "405 405 405 405",
		"GET /ui/v1/measurements/a/flow": "404 404 404 404",
	} {
		got := fmt.Sprint(remote.ask(route, "").Code, forged.ask(route, "").Code, local.ask(route, "").Code, remote.loggedIn().ask(route, "").Code)
		if got != want {
			t.Errorf("%s: got %s, want %s", route, got, want)
		}
	}
}

func TestOtherSitesAndPlainHTTPAreRefused(t *testing.T) {
	v := newVisitor(t).loggedIn()
	if got := v.ask(drain, "", func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") }); got.Code != http.StatusForbidden {
		t.Errorf("from another site: %d", got.Code)
	}
	if got := v.ask("GET /ui/v1/traffic", "", func(r *http.Request) { r.Host = "rebound.example" }); got.Code != http.StatusForbidden {
		t.Errorf("by another name: %d", got.Code)
	}
	v.remote = true
	if got := v.ask("POST /ui/session", `{"password": "`+secret+`"}`, func(r *http.Request) { r.TLS = nil }); !strings.Contains(got.Body.String(), "needs HTTPS") {
		t.Errorf("a password in the clear: %s", got.Body)
	}
}

func TestASessionEnds(t *testing.T) {
	v := newVisitor(t)
	first, second := v.loggedIn(), v.loggedIn()
	first.ask("DELETE /ui/session", "")
	if first.ask(drain, "").Code != http.StatusForbidden || second.ask(drain, "").Code != http.StatusOK {
		t.Error("logging out does not end just its own session")
	}
	if v.logins.valid(time.Now().Add(sessionLife), second.token) {
		t.Error("a session outlives its time")
	}
	hash, _ := v.cfg.Folder.password()
	for range maxSessions {
		first.token = v.logins.admit(time.Now(), netip.Addr{}, hash)
	}
	if len(v.logins.sessions) != maxSessions || second.ask(drain, "").Code != http.StatusForbidden {
		t.Errorf("there are %d sessions, or the oldest has stayed", len(v.logins.sessions))
	}
	if err := v.cfg.Folder.setPassword("another password", 1); err != nil || first.ask(drain, "").Code != http.StatusForbidden {
		t.Errorf("a session outlives its password (%v)", err)
	}
}

func TestGuessesAreRationed(t *testing.T) {
	l, now := newVisitor(t).logins, time.Now()
	allowed := func(from func(n int) netip.Addr) (tries int) {
		for n := range 200 {
			if l.mayTry(now, from(n)) {
				tries++
			}
		}
		return tries
	}
	one := func(int) netip.Addr { return netip.MustParseAddr("10.0.0.1") }
	many := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 1, 0, byte(n)}) }
	local := func(int) netip.Addr { return netip.MustParseAddr("127.0.0.1") }
	if got := fmt.Sprint(allowed(one), allowed(many), allowed(local)); got != "5 25 5" {
		t.Errorf("one address, many, and then this host get %s tries", got)
	}
	if now = now.Add(time.Minute); allowed(one) != 1 {
		t.Error("a minute does not earn one try")
	}
}

func TestADamagedPasswordLetsNobodyIn(t *testing.T) {
	v := newVisitor(t)
	for _, text := range []string{"", "{}", `{"version": 2}`, `{"version": 1, "rounds": 1, "pbkdf2_sha256": ""}`} {
		if err := os.WriteFile(v.cfg.Folder.path(passwordFile), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		err := v.cfg.Folder.CheckPassword()
		if err == nil || !strings.Contains(err.Error(), passwordFile) || v.ask("POST /ui/session", `{}`).Code != http.StatusForbidden {
			t.Errorf("%q: %v", text, err)
		}
	}
	if v.cfg.Folder.SetPassword("too short") == nil {
		t.Error("a short password is taken")
	}
}

func TestHTTPSShowsTheCertificateOfTheFingerprint(t *testing.T) {
	v, loopback := newVisitor(t), netip.MustParseAddrPort("127.0.0.1:0")
	if _, err := v.cfg.Folder.ListenTLS(loopback); err == nil || !strings.Contains(err.Error(), "olsdn dashboard password") {
		t.Errorf("with no certificate: %v", err)
	}
	fingerprint, _ := v.cfg.Folder.EnsureCertificate(time.Now())
	if again, err := v.cfg.Folder.EnsureCertificate(time.Now()); err != nil || again != fingerprint {
		t.Fatalf("the certificate is not kept (%v)", err)
	}
	l, err := v.cfg.Folder.ListenTLS(loopback)
	if err != nil {
		t.Fatal(err)
	}
	go v.Serve(t.Context(), l)
	client := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}} // it is pinned below
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprintf("https://%v/ui/v1/topology", l.Addr()), http.NoBody)
	answer, err := client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer answer.Body.Close()
	body, _ := io.ReadAll(answer.Body)
	if fmt.Sprintf("% X", sha256.Sum256(answer.TLS.PeerCertificates[0].Raw)) != fingerprint || !answer.Uncompressed || string(body) != "\"answered\"\n" {
		t.Errorf("another certificate, no compression, or another answer: %q", body)
	}
}

// The digest is that of dist/cytoscape.esm.min.mjs in the npm release that package.json names.
func TestTheGraphLibraryIsServedAsReleased(t *testing.T) {
	const library, digest = "GET /third_party/cytoscape/cytoscape.esm.min.mjs", "cddcd342a18b4242c29a3dfefd3aaf26997f1fa99cd4324dca9141cac7bb4321"
	v := newVisitor(t)
	answer := v.ask(library, "", func(r *http.Request) { r.Header.Set("Accept-Encoding", "gzip") })
	unpacked, err := gzip.NewReader(answer.Body)
	if err != nil {
		t.Fatal(err)
	}
	text, _ := io.ReadAll(unpacked)
	if got := fmt.Sprintf("%x", sha256.Sum256(text)); got != digest {
		t.Errorf("its SHA-256 is %s", got)
	}
	if again := v.ask(library, "", func(r *http.Request) { r.Header.Set("If-None-Match", answer.Header().Get("ETag")) }); again.Code != http.StatusNotModified {
		t.Errorf("it is sent again: %d", again.Code)
	}
	if licence := v.ask("GET /third_party/cytoscape/LICENSE", ""); !strings.Contains(licence.Body.String(), "The Cytoscape Consortium") {
		t.Error("its licence is missing")
	}
}

func TestGuestsWhoMustWaitAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v, before := newVisitor(t), guestsFull.Hits()
		v.remote = true
		for range guestRate + 3 {
			if answer := v.ask("GET /ui/v1/gateways", ""); answer.Code != http.StatusOK {
				t.Fatal(answer.Body)
			}
		}
		if got := guestsFull.Hits() - before; got != 3 {
			t.Errorf("%d are counted", got)
		}
	})
}

func FuzzPasswordFile(f *testing.F) {
	f.Add(`{"version":1,"rounds":1,"salt":"s","pbkdf2_sha256":"` + strings.Repeat("0", 2*sha256.Size) + `"}`)
	folder := Folder(f.TempDir())
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(folder.path(passwordFile), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if h, err := folder.password(); err == nil && (h.Rounds > maxRounds || h.Rounds < 100 && h.matches("")) {
			t.Errorf("accepted %+v", h)
		}
	})
}
