package cluster

import (
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/authority"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
)

func (p *process) awaitOutput(pattern string, args ...string) {
	p.Helper()
	labtest.Eventually(p, labtest.Patience, func() error {
		if output, _ := p.try(args...); !regexp.MustCompile(pattern).MatchString(output) {
			return fmt.Errorf("olsdn %v says %q, want %q", args, output, pattern)
		}
		return nil
	})
}

func (p *process) refuses(text string, args ...string) {
	p.Helper()
	_, err := p.try(args...)
	wantError(p.T, err, text)
}

func TestAnAdminBuildsBacksUpAndRescuesACluster(t *testing.T) {
	t.Parallel()
	ca := newCA(t)
	host := func(i byte) netip.Addr { return netip.AddrFrom4([4]byte{127, 76, i, 1}) }
	a, b, c := startProcess(t, ca, "a", host(1), host(1)), startProcess(t, ca, "b", host(2), host(2)), startProcess(t, ca, "c", host(3), host(3))
	a.run("policy", "set", "gateway", "nearest")
	a.refuses("has settings of its own (policies)", "cluster", "join", b.addr.String())
	b.refuses("is not an address", "cluster", "join", "a")
	startProcess(t, newCA(t), "stranger", host(4), host(4)).refuses("not from this mesh's CA", "cluster", "join", a.addr.String())
	b.run("cluster", "join", a.addr.String())
	c.run("cluster", "join", b.addr.String())
	c.awaitOutput(`a +\S+ +leader.*\nb +\S+ +follower.*\nc \(this one\) +\S+ +follower`, "cluster", "status")

	// A follower passes a request on, with no more rights than it came with.
	web, err := rest.NewClient("http://"+c.web.String(), "")
	labtest.Must(t, err)
	labtest.Must(t, web.Get(t.Context(), "/v1/policies", nil))
	wantError(t, web.Do(t.Context(), http.MethodPost, "/v1/policies/gateway/rollback", nil, nil), "needs an admin's")
	wantError(t, web.Get(t.Context(), "/v1/backup", nil), "needs an admin's")

	backup := c.path("backup.json")
	c.run("backup", backup)
	c.run("policy", "set", "gateway", "round-robin")
	admin, err := rest.NewClient(b.path("api"), "")
	labtest.Must(t, err)
	revoked := authority.Revocation{Holder: pki.Holder{Key: pki.KeyID{7}, Role: pki.Router}}
	labtest.Must(t, admin.Do(t.Context(), http.MethodPost, "/v1/pki/revocations", revoked, nil))
	b.run("restore", backup)
	a.awaitOutput(`gateway +nearest`, "policy", "show")
	a.run("backup", backup)
	if text, _ := os.ReadFile(backup); !strings.Contains(string(text), revoked.Key.String()) {
		t.Error("the restore has undone a revocation")
	}
	b.refuses("is not from", "restore", "c.yaml")

	c.refuses("no member is called", "cluster", "leave", "d")
	c.run("cluster", "leave", "a")
	a.awaitOutput(`REVISION\na \(this one\) +- +leader +\d+\n$`, "cluster", "status")
	b.kill()
	c.awaitOutput(`(?s)b +\S+ +unreachable.*caretaker.*no quorum`, "cluster", "status")
	c.refuses("no quorum", "restore", backup)
	c.run("cluster", "leave", "--force")
	c.awaitOutput(`gateway +nearest`, "policy", "show")
	c.run("policy", "set", "gateway", "weighted")
}
