package pki

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

var day0 = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func load(t *testing.T, ca *CA, role Role) *Identity {
	return must(Load(issue(t, ca, role, day0), role))
}

func shown(id *Identity) tls.ConnectionState { return must(AsShown(id.cert.Load().Certificate)) }

// signedBy returns a router whose certificate the controller has signed on the given day.
func signedBy(t *testing.T, ca *CA, controller *Identity, when time.Time) *Identity {
	router := load(t, ca, Router)
	must(router.Adopt(must(controller.signRouter(router.request(), router.key.Public(), when))))
	return router
}

func wantError(t *testing.T, what string, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", what, err, want)
	}
}

func TestOnlyAnIssuerSignsAndOnlyForRouters(t *testing.T) {
	ca := must(NewCA("mesh", day0))
	controller, router := load(t, ca, Controller), load(t, ca, Router)
	foreign := load(t, must(NewCA("mesh", day0)), Controller)
	for name, c := range map[string]struct {
		signer *Identity
		under  *x509.Certificate
		role   Role
		want   string
	}{
		"an issuer, for a router":     {controller, controller.issuer, Router, ""},
		"an issuer, for an admin":     {controller, controller.issuer, Admin, "not from this mesh's CA"},
		"an issuer, for a controller": {controller, controller.issuer, Controller, "not from this mesh's CA"},
		"a controller as such":        {controller, controller.cert.Load().Leaf, Router, "not from this mesh's CA"},
		"a router":                    {router, router.cert.Load().Leaf, Router, "not from this mesh's CA"},
		"another CA's issuer":         {foreign, foreign.issuer, Router, "not from this mesh's CA"},
	} {
		template := must(Request{Role: c.role, Addrs: router.Addrs}.template(day0))
		der := must(x509.CreateCertificate(rand.Reader, template, c.under, router.key.Public(), c.signer.key))
		wantError(t, name, verify(ca.cert, must(parseChain([][]byte{der, c.under.Raw})), c.role), c.want)
	}
}

func TestRenewalIsDue(t *testing.T) {
	ca := must(NewCA("mesh", day0))
	controller := load(t, ca, Controller)
	for name, c := range map[string]struct {
		signed, now time.Time
		due         bool
	}{
		"young":                      {day0, day0.AddDate(0, 7, 0), false},
		"in its last third":          {day0, day0.AddDate(0, 9, 0), true},
		"off for years":              {day0, day0.AddDate(9, 0, 0), true},
		"signed on a clock ahead":    {day0.AddDate(20, 0, 0), day0, true},
		"signed on a clock not set":  {time.Unix(0, 0), day0.AddDate(0, 1, 0), false},
		"the clock is not set":       {day0, time.Unix(0, 0), false},
		"the clock is a century out": {day0, day0.AddDate(100, 0, 0), false},
	} {
		router := signedBy(t, ca, controller, c.signed)
		chain := must(controller.Renewal(shown(router), c.now))
		if (chain != nil) != c.due {
			t.Errorf("%s: renewed is %v", name, chain != nil)
		}
		if chain != nil {
			must(router.Adopt(chain))
			if got := must(Load(router.dir, Router)); got.Key != router.Key || !got.Expires.Equal(c.now.AddDate(1, 0, 0)) {
				t.Errorf("%s: the folder now holds %+v", name, got.Holder)
			}
		}
		_, err := handshake(router, controller, c.now)
		wantError(t, name, err, "")
	}
}

func TestRouterAdoptsOnlyItsOwnCertificate(t *testing.T) {
	ca := must(NewCA("mesh", day0))
	controller, router, other := load(t, ca, Controller), load(t, ca, Router), load(t, ca, Router)
	foreign := load(t, must(NewCA("mesh", day0)), Controller)
	moved := Request{Name: router.Name, Addrs: []netip.Addr{routerAddr.Next()}}
	before := must(os.ReadFile(filepath.Join(router.dir, certFile)))
	for name, chain := range map[string][][]byte{
		"another key":     must(controller.signRouter(router.request(), other.key.Public(), day0)),
		"another address": must(controller.signRouter(moved, router.key.Public(), day0)),
		"another CA":      must(foreign.signRouter(router.request(), router.key.Public(), day0)),
		"no certificate":  {[]byte("x")},
		"nothing":         {},
	} {
		if _, err := router.Adopt(chain); err == nil || !slices.Equal(before, must(os.ReadFile(filepath.Join(router.dir, certFile)))) {
			t.Errorf("%s was adopted: %v", name, err)
		}
	}
}

func TestRenewalLeavesANewIdentityAlone(t *testing.T) {
	ca := must(NewCA("mesh", day0))
	controller, router, successor := load(t, ca, Controller), load(t, ca, Router), load(t, ca, Router)
	for _, name := range []string{certFile, keyFile} {
		wantError(t, name, os.Rename(filepath.Join(successor.dir, name), filepath.Join(router.dir, name)), "")
	}
	_, err := router.Adopt(must(controller.signRouter(router.request(), router.key.Public(), day0)))
	wantError(t, "renewal", err, "holds another identity")
	_, err = Load(router.dir, Router)
	wantError(t, "the new identity", err, "")
}

func TestOnlyTheCAsNoticeRevokesAndItIsKept(t *testing.T) {
	ca := must(NewCA("mesh", day0))
	controller, router := load(t, ca, Controller), load(t, ca, Router)
	notice := must(ca.Revoke(controller.Key))
	forged := []Notice{nil, notice[:noticeSize-1], must(must(NewCA("mesh", day0)).Revoke(controller.Key))}
	for i := range notice {
		forged = append(forged, slices.Concat(notice[:i], Notice{notice[i] ^ 1}, notice[i+1:]))
	}
	for _, n := range forged {
		if news, err := router.Learn(n); news || err == nil {
			t.Fatalf("%x passed", n)
		}
	}
	ended := make(chan struct{})
	defer router.OnRevoked(shown(controller), func() { close(ended) })()
	if !must(router.Learn(notice)) || must(router.Learn(notice)) {
		t.Error("a notice is news once")
	}
	<-ended
	wantError(t, "saving", router.SaveNotices(), "")
	_, err := handshake(must(Load(router.dir, Router)), controller, day0)
	wantError(t, "after a restart", err, "is revoked")
}

func TestNoticesAreBoundedAndFitTheirFile(t *testing.T) {
	ca := must(NewCA("mesh", day0))
	router := load(t, ca, Router)
	router.notices = map[KeyID]Notice{}
	for i := range MaxNotices {
		key := KeyID{1, byte(i)}
		router.notices[key] = slices.Concat(Notice{noticeVersion}, key[:], make(Notice, noticeSize-noticeSigned))
	}
	_, err := router.Learn(must(ca.Revoke(KeyID{2})))
	wantError(t, "one too many", err, "make a new CA")
	wantError(t, "saving", router.SaveNotices(), "")
	if got := len(must(readBlocks(filepath.Join(router.dir, noticeFile), noticeBlock))); got != MaxNotices {
		t.Errorf("read %d notices", got)
	}
}

func TestDamagedNoticesKeepNoRouterOut(t *testing.T) {
	dir := issue(t, must(NewCA("mesh", day0)), Router, day0)
	for _, content := range []string{"", "-----BEGIN " + noticeBlock + "-----\nAAAA", strings.Repeat("\x00", 4096), "\xff\xfe\x01"} {
		wantError(t, "writing", os.WriteFile(filepath.Join(dir, noticeFile), []byte(content), 0o600), "")
		_, err := Load(dir, Router)
		wantError(t, "loading", err, "")
	}
}

func TestCARenewsWithoutTheKey(t *testing.T) {
	ca, later := must(NewCA("mesh", day0)), day0.AddDate(9, 0, 0)
	for _, role := range roles {
		old := load(t, ca, role)
		key, aside := filepath.Join(old.dir, keyFile), filepath.Join(t.TempDir(), keyFile)
		wantError(t, "moving the key", os.Rename(key, aside), "")
		must(ca.Renew(old.dir, false, later))
		wantError(t, "moving the key back", os.Rename(aside, key), "")
		if got := must(Load(old.dir, role)); !got.sameAs(old.Holder) || !got.Expires.After(old.Expires) || got.CanIssue() != (role == Controller) {
			t.Errorf("%+v became %+v", old.Holder, got.Holder)
		}
	}
	_, err := must(NewCA("mesh", day0)).Renew(issue(t, ca, Admin, day0), false, later)
	wantError(t, "another CA", err, "not from this mesh's CA")
}

func TestOnlyNewKeysCountAgainstAFullListOfThoseSeen(t *testing.T) {
	var s standing
	before := seenFull.Hits()
	for i := range maxSeen + 1 {
		s.see(Holder{Key: KeyID{byte(i), byte(i >> 8)}})
	}
	s.see(Holder{Name: "renamed"})
	if hits := seenFull.Hits() - before; len(s.Seen()) != maxSeen || hits != 1 || s.seen[KeyID{}].Name != "renamed" {
		t.Errorf("%d are listed, the first as %q, and %d counted", len(s.Seen()), s.seen[KeyID{}].Name, hits)
	}
}
