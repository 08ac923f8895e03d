package authority

import (
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

const day = 24 * time.Hour

var roofAddrs = []netip.Addr{netip.MustParseAddr("10.0.0.7")}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// site is one controller, on a virtual clock.
type site struct {
	*Authority
	t  *testing.T
	ca *pki.CA
}

func onSite(t *testing.T, test func(site)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		test(site{t: t, ca: must(pki.NewCA("mesh", time.Now()))}.member(store.Memory()))
	})
}

// member returns another controller of the same CA.
func (s site) member(st *store.Store) site {
	id := s.issue(pki.Request{Role: pki.Controller, Name: "main"})
	s.Authority = New(id, st, netip.MustParseAddrPort("10.0.254.1:6980"), slog.New(slog.DiscardHandler))
	return s
}

func (s site) issue(req pki.Request) *pki.Identity {
	dir := s.t.TempDir()
	s.want(s.ca.Issue(dir, req, time.Now()), "")
	return must(pki.Load(dir, req.Role))
}

func (s site) want(err error, text string) {
	s.t.Helper()
	if (err == nil) != (text == "") || err != nil && !strings.Contains(err.Error(), text) {
		s.t.Fatalf("got %v, want %q", err, text)
	}
}

func (s site) token() pki.Token {
	return must(pki.ParseToken(must(s.invite(s.t.Context(), TokenRequest{Name: "roof", Addrs: roofAddrs})).Token))
}

// enrol runs both ends. With lose set, the answer does not reach the router.
func (s site) enrol(token pki.Token, dir string, lose bool) error {
	router, controller := net.Pipe()
	var serving sync.WaitGroup
	defer serving.Wait()
	defer router.Close()
	serving.Go(func() {
		defer controller.Close()
		conn := tls.Server(controller, s.id.EnrolConfig())
		var to io.Writer = conn
		if lose {
			to = io.Discard
		}
		if r, err := pki.ReadEnrolRequest(conn); err == nil {
			_ = s.Enrol(s.t.Context(), r, to) // the router's error is the one that counts
		}
	})
	_, err := pki.Enrol(router, token, dir)
	return err
}

func (s site) enrolled() *pki.Identity {
	s.t.Helper()
	dir := s.t.TempDir()
	s.want(s.enrol(s.token(), dir, false), "")
	return must(pki.Load(dir, pki.Router))
}

// connect returns the controller's end of a router's connection, and its verdict.
func (s site) connect(router *pki.Identity) (*tls.Conn, error) {
	near, far := net.Pipe()
	s.t.Cleanup(func() { near.Close() })
	go func() { _, _ = io.Copy(io.Discard, tls.Client(far, router.ClientConfig(api.ALPN))) }()
	conn := tls.Server(near, s.id.ServerConfig(api.ALPN, time.Now))
	return conn, conn.Handshake()
}

func (s site) admits(router *pki.Identity, refusal string) {
	s.t.Helper()
	_, err := s.connect(router)
	s.want(err, refusal)
}

// attend returns what the controller sends a router from now on.
func (s site) attend(router *pki.Identity) <-chan *api.Trust {
	sent := make(chan *api.Trust, 100)
	conn := must(s.connect(router))
	go s.Attend(s.t.Context(), conn, func(m api.Message) { sent <- m.Trust })
	synctest.Wait()
	return sent
}

func TestTokenEnrolsOneRouterAsTheAdminNamedIt(t *testing.T) {
	onSite(t, func(s site) {
		token, dir := s.token(), s.t.TempDir()
		s.want(s.enrol(token, dir, false), "")
		router := must(pki.Load(dir, pki.Router))
		if router.Name != "roof" || !slices.Equal(router.Addrs, roofAddrs) || len(s.list().Tokens) != 0 {
			s.t.Errorf("got %+v, and the list %+v", router.Holder, s.list())
		}
		s.admits(router, "")
		s.want(s.enrol(token, s.t.TempDir(), false), "has been used")
		s.want(s.enrol(token, dir, false), "has been used")
		s.admits(must(pki.Load(dir, pki.Router)), "")
	})
}

func TestTokenEnds(t *testing.T) {
	onSite(t, func(s site) {
		early, late, withdrawn, rewound := s.token(), s.token(), s.token(), s.token()
		must(s.withdraw(s.t.Context(), withdrawn.ID().String()))
		s.want(s.enrol(withdrawn, s.t.TempDir(), false), "unknown, withdrawn or expired")
		s.want(s.enrol(s.id.NewToken(nil), s.t.TempDir(), false), "unknown, withdrawn or expired")
		time.Sleep(DefaultTokenLife - time.Second)
		s.want(s.enrol(early, s.t.TempDir(), false), "")
		time.Sleep(time.Second)
		s.want(s.enrol(late, s.t.TempDir(), false), "unknown, withdrawn or expired")

		s.now = func() time.Time { return time.Unix(0, 0) }
		s.want(s.enrol(rewound, s.t.TempDir(), false), "unknown, withdrawn or expired")
		s.admits(s.enrolled(), "") // a clock that was never set stops no enrolment
		if n := tokens.Len(s.store.Content()); n != 1 {
			s.t.Errorf("%d tokens are kept", n)
		}
	})
}

func TestTokenPinsTheCA(t *testing.T) {
	onSite(t, func(s site) {
		foreign := site{t: s.t, ca: must(pki.NewCA("mesh", time.Now()))}.member(s.store)
		token, dir := s.token(), s.t.TempDir()
		s.want(foreign.enrol(token, dir, false), "does not have the CA that the token names")
		posing := site{t: s.t, Authority: New(s.enrolled(), s.store, netip.AddrPort{}, s.log)}
		s.want(posing.enrol(token, dir, false), "the certificate of \"roof\"")
		if files := must(os.ReadDir(dir)); len(files) != 0 {
			s.t.Errorf("the router wrote %v", files)
		}
		s.want(s.enrol(token, dir, false), "")
	})
}

func TestEnrolmentThatWasCutShort(t *testing.T) {
	onSite(t, func(s site) {
		token, dir := s.token(), s.t.TempDir()
		s.want(s.enrol(token, dir, true), "no answer")
		s.want(s.enrol(token, dir, false), "")

		// Here the admin revokes what came of the first try, and makes a new token.
		token, dir = s.token(), s.t.TempDir()
		s.want(s.enrol(token, dir, true), "no answer")
		used, _ := tokens.Get(s.store.Content(), token.ID().String())
		must(s.revoke(s.t.Context(), Revocation{Holder: pki.Holder{Key: used.UsedBy}}))
		s.want(s.enrol(token, dir, false), "is revoked")
		s.want(s.enrol(s.token(), dir, false), "")
		if keys := must(filepath.Glob(dir + "/*.key")); len(keys) != 1 {
			s.t.Errorf("the folder has the keys %v", keys)
		}
	})
}

func TestBadTokenRequests(t *testing.T) {
	onSite(t, func(s site) {
		for want, r := range map[string]TokenRequest{
			"printable text":   {Name: "a\x1b[2J", Addrs: roofAddrs},
			"1 to 64 bytes":    {Name: strings.Repeat("a", maxName+1), Addrs: roofAddrs},
			"main address":     {Name: "a"},
			"16 addresses":     {Name: "a", Addrs: slices.Repeat(roofAddrs, maxAddrs+1)},
			"90 days":          {Name: "a", Addrs: roofAddrs, ValidSeconds: 1 << 62},
			"address and port": {Name: "a", Addrs: roofAddrs, Controllers: []netip.AddrPort{{}}},
		} {
			_, err := s.invite(s.t.Context(), r)
			s.want(err, want)
		}
		plain := New(s.issue(pki.Request{Role: pki.Controller, NoIssuer: true}), s.store, s.addr, s.log)
		_, err := plain.invite(s.t.Context(), TokenRequest{Name: "a", Addrs: roofAddrs})
		s.want(err, "cannot sign")
	})
}

func TestConnectedRouterIsRenewedBeforeItExpires(t *testing.T) {
	onSite(t, func(s site) {
		router := s.enrolled()
		sent, expires := s.attend(router), router.Expires
		for range 2 {
			renewed := must(router.Adopt((<-sent).Chain))
			if left := time.Until(expires); left < 100*day || left > 130*day || renewed.Key != router.Key {
				s.t.Errorf("renewed with %v left, to %+v", left, renewed)
			}
			expires = renewed.Expires
			if got := (ledger{Content: s.store.Content()}).Issued(router.Key); !got.Expires.Equal(expires) {
				s.t.Errorf("on record is %+v", got)
			}
		}
	})
}

func TestRevocationOutlivesRenewalAndRestart(t *testing.T) {
	onSite(t, func(s site) {
		// No name is too long, and no list of addresses.
		big := s.issue(pki.Request{Role: pki.Router, Name: "a" + strings.Repeat("é", 99), Addrs: slices.Repeat(roofAddrs, 40)})
		for _, router := range []*pki.Identity{s.enrolled(), big} {
			conn := must(s.connect(router))
			must(s.revoke(s.t.Context(), Revocation{Holder: pki.Holder{Key: router.Key}}))
			s.admits(router, "is revoked")
			s.member(s.store).admits(router, "is revoked")
			time.Sleep(9 * 365 * day)
			if s.renew(s.t.Context(), conn.ConnectionState()) != nil {
				s.t.Error("a revoked router was renewed")
			}
		}
	})
}

func TestRevokedControllerTakesOnlyItsUnrecordedRoutersWithIt(t *testing.T) {
	onSite(t, func(s site) {
		stolen := s.member(s.store)
		recorded := stolen.enrolled()
		unrecorded := site{New(stolen.id, store.Memory(), s.addr, s.log), s.t, s.ca}.enrolled()
		s.admits(unrecorded, "")
		sent := s.attend(recorded)

		// Without the CA, it cannot shut another controller out.
		revocation := Revocation{Holder: s.id.Holder}
		_, err := stolen.revoke(s.t.Context(), revocation)
		s.want(err, "only the CA can revoke")
		revocation.Notice = must(s.ca.Revoke(stolen.id.Key))
		_, err = stolen.revoke(s.t.Context(), revocation)
		s.want(err, "not this mesh's CA's word")

		revocation.Key = stolen.id.Key
		must(s.revoke(s.t.Context(), revocation))
		s.admits(unrecorded, "not on record")
		s.admits(recorded, "")
		if told := (<-sent).Revoked; len(told) != 1 || pki.Notice(told[0]).Key() != stolen.id.Key {
			s.t.Errorf("the router was told %x", told)
		}
		before := time.Now()
		if must(recorded.Adopt((<-sent).Chain)); time.Since(before) > 0 {
			s.t.Error("the router was not moved to another issuer at once")
		}
	})
}

func TestHeardNoticeHoldsWithOrWithoutAStore(t *testing.T) {
	onSite(t, func(s site) {
		router, other := s.enrolled(), s.enrolled()
		forged := must(must(pki.NewCA("mesh", time.Now())).Revoke(other.Key))
		go s.Keep(s.t.Context())
		s.Hear(&api.Trust{Revoked: [][]byte{must(s.ca.Revoke(router.Key)), forged, nil}})
		synctest.Wait()
		restarted := s.member(s.store)
		restarted.admits(router, "is revoked")
		restarted.admits(other, "")

		s.want(s.store.Update(s.t.Context(), func(tx *store.Tx) error {
			for i := range pki.MaxNotices {
				notices.Put(tx, pki.KeyID{1, byte(i)}.String(), pki.Notice{1})
			}
			return nil
		}), "")
		s.Hear(&api.Trust{Revoked: [][]byte{must(s.ca.Revoke(other.Key))}})
		s.admits(other, "is revoked")
	})
}
