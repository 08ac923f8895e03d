package trust

import (
	"io"
	"os"
	"regexp"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
)

func (s *site) lists(row string) {
	s.Helper()
	if list := s.pki("list"); !regexp.MustCompile(`(?m)^` + row).MatchString(list) {
		s.Errorf("no row is like %q in\n%s", row, list)
	}
}

func TestEnrolCommand(t *testing.T) {
	t.Parallel()
	s, foreign := newSite(t), newSite(t)
	enrol := s.pki("token roof --address " + home.String())
	s.lists(`token +roof +10.0.0.1 .* unused`)
	s.fails(enrol[:len(enrol)-3]+" -identity roof", "mistyped or cut short")
	s.fails(enrol+" -identity roof -controller "+foreign.agents, "does not have the CA that the token names")
	s.fails(enrol+" -identity home", "already holds an identity")
	s.do(enrol + " -identity roof")
	s.joins("roof")
	s.lists(`router +roof +10.0.0.1 .* good`)
	s.fails(enrol+" -identity second", "has been used")

	info, err := os.Stat(s.path("roof", "identity.key"))
	if err != nil || info.Mode() != 0o600 {
		t.Fatalf("the key is %v, %v", info, err)
	}

	withdrawn := s.pki("token shed --address 10.0.0.8")
	s.pki("revoke shed")
	s.fails(withdrawn+" -identity shed", "withdrawn")
}

func TestRevocationEndsASessionAndOutlivesACrash(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	session := s.joins("home")
	s.fails("olsdn pki revoke hmoe --controller api.sock", "is no name, address or id")
	s.pki("revoke " + home.String())
	if _, err := io.Copy(io.Discard, session); os.IsTimeout(err) {
		t.Error("the session goes on")
	}
	s.kill()
	s.start()
	s.do("olsdn pki renew home")
	s.getsNothing(s.as("home", api.ALPN), "a revoked router with a new certificate")
	s.lists(`router +home .* revoked`)
}

func TestOnlyTheCARevokesAControllerOrEverywhere(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.do("olsdn pki issue controller spare")
	s.do("olsdn pki issue router lost --address 10.0.0.9")
	for _, what := range []string{"./spare", "spare/issuer.crt", s.key("spare").String(), "./lost --everywhere"} {
		s.fails("olsdn pki revoke "+what+" --ca elsewhere --controller api.sock", "Only the CA can revoke")
	}
	s.pki("revoke spare")
	s.pki("revoke lost --everywhere")
	s.lists(`controller +spare .* revoked`)

	told, conn := map[pki.KeyID]bool{}, s.greet(s.as("home", api.ALPN), home, "10.0.0.2")
	for len(told) == 0 {
		m, err := api.ReadMessage(conn)
		labtest.Must(t, err)
		if m.Trust != nil {
			for _, notice := range m.Trust.Revoked {
				told[pki.Notice(notice).Key()] = true
			}
		}
	}
	if len(told) != 2 || !told[s.key("spare")] || !told[s.key("lost")] {
		t.Errorf("a router is told of %v", told)
	}
}
