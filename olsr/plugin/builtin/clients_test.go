package builtin

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"
)

const linksTable = "Table: Links\nLocal IP\tRemote IP\tHyst.\tLQ\tNLQ\tCost\n10.0.0.1\t10.0.0.2\t0.000\t0.497\t1.000\t2.008\n\n"

// parseHTTP reads a response as a real client does, and fails on a wrong length.
func parseHTTP(t *testing.T, answer string) (status int, body string) {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(strings.NewReader(answer)), nil)
	if err != nil {
		t.Fatalf("%v in %.200q", err, answer)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if _, sent, _ := strings.Cut(answer, "\r\n\r\n"); err != nil || sent != string(text) {
		t.Fatalf("Content-Length %d does not fit %d bytes: %v", response.ContentLength, len(sent), err)
	}
	return response.StatusCode, string(text)
}

func TestEveryWayOfAsking(t *testing.T) {
	r := start(t, "txtinfo")
	for _, request := range []string{
		"/links\n", "/links", "/lin\r\n", "/link/\n", "  //lin \n", "/lin/links\n", "GET /plain/lin HTTP/1.0\r\n\r\n",
	} {
		if got := r.ask(request); got != linksTable {
			t.Errorf("%q got %q", request, got)
		}
	}
	for _, request := range []string{
		"/http/lin\n", "get /lin http/1.0\n",
		"GET /links HTTP/1.1\r\nCookie: " + strings.Repeat("x", 8000) + "\r\n\r\n",
	} {
		if status, body := parseHTTP(t, r.ask(request)); status != 200 || body != linksTable {
			t.Errorf("%.40q got %d %q", request, status, body)
		}
	}
	for request, want := range map[string]string{
		"/li\n":                   "error: 404 Not Found\n",
		"links\n":                 "error: 404 Not Found\n",
		"/lin/nonsense\n":         "error: 404 Not Found\n",
		"/counters\n":             "error: 404 Not Found\n",
		strings.Repeat("a", 5000): "error: 413 Request Entity Too Large\n",
		"":                        "error: 408 Request Timeout\n",
	} {
		if got := r.ask(request); got != want {
			t.Errorf("%.40q got %q, want %q", request, got, want)
		}
	}
}

func TestAnEmptyRequestGetsEverything(t *testing.T) {
	r := start(t, "txtinfo")
	all := r.ask("/all\n")
	mute := r.dial("")
	_ = mute.CloseWrite()
	if !strings.Contains(all, linksTable) || r.ask("\r\n") != all || r.ask("/\n") != all || r.finish(mute, "") != all {
		t.Errorf("an empty request differs from /all:\n%s", all)
	}
}

func TestAnHTTPRequestMayComeInPieces(t *testing.T) {
	r := start(t, "txtinfo", "requesttimeout", "30000")
	conn := r.dial("")
	_, _ = io.WriteString(conn, "GET /li")
	r.ask("/ver\n") // time for the first piece to be read
	if _, body := parseHTTP(t, r.finish(conn, "n HTTP/1.1\r\n\r\n")); body != linksTable {
		t.Errorf("got %q", body)
	}
}

func TestAccessRules(t *testing.T) {
	const local, other, third = "127.0.0.1", "127.0.0.2", "127.0.0.3"
	for _, tt := range []struct {
		params []string
		served string
	}{
		{nil, local},
		{[]string{"accept", other}, other},
		{[]string{"accept", other, "accept", third}, other},
		{[]string{"accept", other, "allowlocalhost", "yes"}, local + other},
		{[]string{"accept", "0.0.0.0"}, local + other + third},
	} {
		r := start(t, "txtinfo", tt.params...)
		for _, from := range []string{local, other, third} {
			want := "error: 403 Forbidden\n"
			if strings.Contains(tt.served, from) {
				want = linksTable
			}
			if got := r.askFrom(from, "/lin\n"); got != want {
				t.Errorf("%v: %s got %q, want %q", tt.params, from, got, want)
			}
		}
	}
}

func TestAllowLocalhostHoldsForIPv6(t *testing.T) {
	for allow, want := range map[string]string{"yes": linksTable, "no": "error: 403 Forbidden\n"} {
		r := newRouter(t, true).run("txtinfo", "accept", "fd00::1", "allowlocalhost", allow)
		if got := r.ask("/lin\n"); got != want {
			t.Errorf("allowlocalhost %s: got %q", allow, got)
		}
	}
}

func TestPollingSharesOneSnapshot(t *testing.T) {
	for timeout, want := range map[string]int32{"600000": 1, "0": 5} {
		r := start(t, "jsoninfo", "cachetimeout", timeout)
		for range 5 {
			r.ask("/links\n")
		}
		if got := r.asked.Load(); got != want {
			t.Errorf("cachetimeout %s: %d snapshots, want %d", timeout, got, want)
		}
	}
}

func TestAStuckRouterIsNotReportedWell(t *testing.T) {
	r := start(t, "txtinfo")
	r.tables.Store(nil)
	if got := r.ask("/lin\n"); got != "error: 503 Service Unavailable\n" {
		t.Errorf("got %q", got)
	}
}

func TestStrangersAreBoundedAndCannotCrowdOutLocalScripts(t *testing.T) {
	r := start(t, "txtinfo", "requesttimeout", "60000")
	for range 64 {
		r.dial("127.0.0.2")
	}
	if got := r.askFrom("127.0.0.2", ""); got != "" {
		t.Errorf("the client past the limit got %q, want a closed connection", got)
	}
	if got := r.ask("/lin\n"); got != linksTable {
		t.Errorf("got %q", got)
	}
}

func TestClientsThatStallAreBoundedAndDoNotDelayTheEnd(t *testing.T) {
	r := start(t, "jsoninfo", "pretty", "yes")
	r.tables.Store(bigMesh(8000)) // more than the kernel buffers
	var stalled []io.Closer
	for range 8 {
		conn := r.dial("")
		_ = conn.SetReadBuffer(4096)
		_, _ = io.WriteString(conn, "/all\n")
		if _, err := conn.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		stalled = append(stalled, conn)
	}
	if got := r.ask("/version\n"); !strings.Contains(got, `"error": "503 Service Unavailable"`) {
		t.Errorf("a ninth client got %q", got)
	}
	stalled[0].Close()
	if got := r.ask("/version\n"); !strings.Contains(got, `"releaseVersion"`) {
		t.Errorf("once a place was free, got %q", got)
	}
	r.stop()
}
