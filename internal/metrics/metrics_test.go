package metrics

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
)

func TestSamplesAreGroupedAndEscaped(t *testing.T) {
	var p Page
	p.Gauge("a", "One\\\ntwo.", 0.5, "name", "x\"} 1\nb\\\xff", "k", "v")
	p.Counter("b_total", "B.", 1<<40)
	p.Flag("a", "ignored", true, "name", "y")
	want := `# HELP a One\\\ntwo.
# TYPE a gauge
a{name="x\"} 1\nb\\` + "\uFFFD" + `",k="v"} 0.5
a{name="y"} 1
# HELP b_total B.
# TYPE b_total counter
b_total 1099511627776
`
	if got := string(p.text()); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestServerAnswersOnlyAScrape(t *testing.T) {
	s, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), nil)
	if err != nil {
		t.Fatal(err)
	}
	var stuck atomic.Bool
	go func() {
		_ = s.Serve(t.Context(), func(_ context.Context, p *Page) error {
			if p.Gauge("a", "A.", 7); stuck.Load() {
				return errors.New("stuck")
			}
			return nil
		})
	}()
	for _, c := range []struct {
		method, path, body string
		status             int
	}{
		{"GET", "/metrics", "a 7\n", 200},
		{"GET", "/metrics?x=1", "a 7\n", 200},
		{"GET", "/", "/metrics\n", 404},
		{"POST", "/metrics", "GET /metrics\n", 400},
		{"GET", "/metrics?" + strings.Repeat("x", 2000), "GET /metrics\n", 400},
		{"GET", "/metrics", "stuck\n", 503},
	} {
		stuck.Store(c.status == 503)
		request, _ := http.NewRequestWithContext(t.Context(), c.method, "http://"+s.listener.Addr().String()+c.path, nil)
		answer, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(answer.Body)
		answer.Body.Close()
		if err != nil || answer.StatusCode != c.status || !strings.HasSuffix(string(body), c.body) {
			t.Errorf("%s %.20s: got %d %q, %v", c.method, c.path, answer.StatusCode, body, err)
		}
	}
}
