package authority

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

// aloneOnSite is onSite for a test that reads the process's counters.
func aloneOnSite(t *testing.T, test func(site)) {
	synctest.Test(t, func(t *testing.T) {
		test(site{t: t, ca: must(pki.NewCA("mesh", time.Now()))}.member(store.Memory()))
	})
}

func numberedKey(n int) pki.KeyID { return pki.KeyID{1, byte(n >> 8), byte(n)} }

func TestLimitOfRecords(t *testing.T) {
	aloneOnSite(t, func(s site) {
		ctx, rose := s.t.Context(), limittest.Watch(s.t, "trust_records")
		known, stranger := s.enrolled(), s.issue(pki.Request{Role: pki.Router, Name: "new", Addrs: roofAddrs})
		s.want(s.update(ctx, func(tx *store.Tx) error {
			for n := issued.Len(tx); n < maxIssued; n++ {
				issued.Put(tx, numberedKey(n).String(), pki.Holder{})
			}
			for n := range maxRevoked {
				revoked.Put(tx, numberedKey(maxIssued+n).String(), Revocation{})
			}
			for n := tokens.Len(tx); n < maxTokens; n++ {
				tokens.Put(tx, numberedKey(n).String(), Invitation{Expires: time.Now().Add(time.Hour)})
			}
			return nil
		}), "")

		for id, refusal := range map[*pki.Identity]string{known: "", stranger: "on record"} {
			s.want(s.update(ctx, func(tx *store.Tx) error { return record(tx, id.PeerConfig("").Certificates[0].Certificate) }), refusal)
		}
		rose(1)
		for key, refusal := range map[pki.KeyID]string{numberedKey(maxIssued): "", stranger.Key: "keys are revoked"} {
			s.want(s.update(ctx, Revocation{Holder: pki.Holder{Key: key}}.write), refusal)
		}
		rose(1)
		_, err := s.invite(ctx, TokenRequest{Name: "roof", Addrs: roofAddrs})
		s.want(err, "have not expired")
		rose(1)
		s.admits(known, "")
	})
}

func TestLimitOfInformants(t *testing.T) {
	aloneOnSite(t, func(s site) {
		rose, other := limittest.Watch(s.t, "revocation_informants"), s.member(store.Memory())
		tell := func(from site, n int) {
			s.HearPeer(shown(from.id), &api.Trust{Barred: []string{numberedKey(n).String()}})
		}
		tell(s, 0)
		for n := range maxInformants - 1 {
			s.hearsay[numberedKey(n)] = map[pki.KeyID]bool{{}: true}
		}
		tell(other, 1)
		if rose(1); len(s.hearsay[other.id.Key]) > 0 || len(s.hearsay) != maxInformants {
			s.t.Errorf("one informant too many is believed, or %d are held", len(s.hearsay))
		}
		tell(s, 2)
		if rose(0); len(s.hearsay[s.id.Key]) != 2 {
			s.t.Error("a known informant is no longer heard")
		}
	})
}
