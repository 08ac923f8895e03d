package trust

import (
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
)

// call returns a status and a body, or zero if there is no answer.
func (s *site) call(folder, method, url, body string) (int, string) {
	request, err := http.NewRequestWithContext(s.Context(), method, url, strings.NewReader(body))
	labtest.Must(s.T, err)
	transport := &http.Transport{TLSClientConfig: s.as(folder, "http/1.1"), DisableKeepAlives: true}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	labtest.Must(s.T, err)
	return response.StatusCode, string(text)
}

func (s *site) topology() string {
	_, text := s.call("", http.MethodGet, "http://"+s.plain+"/v1/topology", "")
	return text
}

// Each stranger claims to be the router whose word on the topology counts, and all but one have its address in their certificate.
func TestStrangersGetNothingAndChangeNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.do("olsdn pki init mesh --ca foreign-ca")
	for _, line := range []string{
		"router foreign --ca foreign-ca", "router revoked", "admin admin", "application application", "controller controller",
	} {
		s.do("olsdn pki issue " + line + " --address " + home.String())
	}
	s.do("olsdn pki issue router neighbour --address 10.0.0.2")
	s.pki("revoke revoked")
	s.joins("home")
	before := s.topology()
	if !strings.Contains(before, "10.0.0.2") {
		t.Fatalf("the true router's report is not in %s", before)
	}

	for _, folder := range []string{"", "foreign", "revoked", "admin", "application", "controller", "neighbour"} {
		s.getsNothing(s.as(folder, api.ALPN), fmt.Sprintf("%q", folder))
	}
	s.getsNothing(s.as("", pki.EnrolALPN), "one who came to enrol")
	s.getsNothing(s.as("home", api.IslandALPN), "a router that came as an island's controller")
	for _, feeder := range []netip.Addr{home, netip.MustParseAddr("10.0.0.2")} {
		feed := api.Message{Feed: &api.Hello{Version: api.Version, Router: feeder}}
		if _, err := state(s.open(s.as("neighbour", api.ALPN), feed, feeder, "10.6.6.6")); err == nil || os.IsTimeout(err) {
			t.Errorf("another router's feed as %v goes on", feeder)
		}
	}
	if _, err := state(s.greet(s.as("neighbour", api.ALPN), netip.MustParseAddr("10.0.0.2"), "10.6.6.6")); err == nil {
		t.Error("a router that told of others' links kept its session")
	}
	if after := s.topology(); after != before {
		t.Errorf("the topology changed from %s to %s", before, after)
	}
}

func TestOnlyAnAdminChangesAnythingByREST(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.do("olsdn pki init mesh --ca foreign-ca")
	for _, line := range []string{"admin foreign --ca foreign-ca", "admin fired", "admin alice", "application map"} {
		s.do("olsdn pki issue " + line)
	}
	s.pki("revoke fired")
	secure := "https://" + s.rest
	changes := map[string]string{
		"/v1/pki/tokens":      `{"name": "intruder", "addresses": ["10.6.6.6"]}`,
		"/v1/pki/revocations": fmt.Sprintf(`{"key": "%v"}`, s.key("home")),
	}
	for path, body := range changes {
		for folder, want := range map[string]int{"": 0, "foreign": 0, "fired": 0, "home": 0, "main": 0, "map": http.StatusForbidden} {
			if status, text := s.call(folder, http.MethodPost, secure+path, body); status != want {
				t.Errorf("%q at %s got %d: %s", folder, path, status, text)
			}
		}
	}
	// The refusal comes before the route is looked up, and so holds for every route.
	changes["/v1/a-later-route"] = "{}"
	for path, body := range changes {
		for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
			if status, text := s.call("", method, "http://"+s.plain+path, body); status != http.StatusForbidden {
				t.Errorf("%s %s without a certificate got %d: %s", method, path, status, text)
			}
		}
	}
	if list := s.pki("list"); strings.Contains(list, "intruder") {
		t.Errorf("a token was made:\n%s", list)
	}
	s.joins("home")

	s.do("olsdn pki revoke home --identity alice --controller " + secure)
	s.getsNothing(s.as("home", api.ALPN), "a router that an admin revoked")
}
