package authority

import (
	"crypto/tls"
	"testing"
	"testing/synctest"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

func shown(id *pki.Identity) tls.ConnectionState {
	return must(pki.AsShown(id.PeerConfig("").Certificates[0].Certificate))
}

func TestAnotherIslandsWordBarsOnlyRoutersAndEndsWithIt(t *testing.T) {
	onSite(t, func(s site) {
		other := s.member(store.Memory())
		early, late, admin := s.enrolled(), s.enrolled(), s.issue(pki.Request{Role: pki.Admin})
		revoke := func(at site, key pki.KeyID, notice pki.Notice) {
			must(at.revoke(s.t.Context(), Revocation{Holder: pki.Holder{Key: key}, Notice: notice}))
			synctest.Wait()
		}
		revoke(other, early.Key, nil)
		go other.Share(s.t.Context(), func(m api.Message) { s.HearPeer(shown(other.id), m.Trust) })
		synctest.Wait()
		s.admits(early, "is revoked")
		s.admits(late, "")
		revoke(other, late.Key, nil)
		revoke(other, admin.Key, nil)
		s.admits(late, "is revoked")
		s.want(s.id.Check(shown(admin)), "")

		revoke(s, other.id.Key, must(s.ca.Revoke(other.id.Key)))
		s.HearPeer(shown(other.id), &api.Trust{Barred: []string{late.Key.String()}})
		s.admits(early, "")
		s.admits(late, "")
	})
}

func TestHearsayIsBounded(t *testing.T) {
	onSite(t, func(s site) {
		barred := []string{"no key"}
		for i := range maxRevoked + 10 {
			barred = append(barred, pki.KeyID{byte(i >> 8), byte(i)}.String())
		}
		s.HearPeer(shown(s.id), &api.Trust{Barred: barred})
		keys := s.hearsay[s.id.Key]
		if len(keys) != maxRevoked {
			s.t.Errorf("%d keys are kept", len(keys))
		}
		full := hearsay{}
		for i := range maxHearsay / maxRevoked {
			full[pki.KeyID{byte(i)}] = keys
		}
		if known, unknown := full.room(pki.KeyID{1}), full.room(pki.KeyID{99}); known != maxRevoked || unknown != 0 {
			s.t.Errorf("when all is full, there is room for %d and %d", known, unknown)
		}
	})
}
