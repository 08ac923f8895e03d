package authority

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestAnotherControllersNoticeIsStoredOnceTheStoreTakesIt(t *testing.T) {
	onSite(t, func(s site) {
		fill := func(each func(tx *store.Tx, key string)) {
			s.want(s.store.Update(s.t.Context(), func(tx *store.Tx) error {
				for i := range pki.MaxNotices {
					each(tx, pki.KeyID{1, byte(i)}.String())
				}
				return nil
			}), "")
		}
		stolen := s.issue(pki.Request{Role: pki.Controller, Name: "stolen"})
		fill(func(tx *store.Tx, key string) { notices.Put(tx, key, pki.Notice{1}) })
		go s.Keep(s.t.Context())
		s.HearPeer(shown(s.id), &api.Trust{Revoked: [][]byte{must(s.ca.Revoke(stolen.Key))}})
		synctest.Wait()
		fill(notices.Delete)
		time.Sleep(2 * storeAgain)
		s.want(s.member(s.store).id.Check(shown(stolen)), "is revoked")
	})
}

func TestOnlyAnAdminsRevocationIsASettingOfOnesOwn(t *testing.T) {
	onSite(t, func(s site) {
		s.Hear(&api.Trust{Revoked: [][]byte{must(s.ca.Revoke(pki.KeyID{1}))}})
		s.want(s.storeNotices(s.t.Context()), "")
		for _, table := range s.store.Content().Tables() {
			if !Learnt(s.store.Content(), table) {
				s.t.Errorf("after the CA's notice, %s would keep it from joining a cluster", table)
			}
		}
		must(s.revoke(s.t.Context(), Revocation{Holder: pki.Holder{Key: pki.KeyID{2}}}))
		if Learnt(s.store.Content(), string(revoked)) {
			s.t.Error("a join would drop an admin's revocation unasked")
		}
	})
}
