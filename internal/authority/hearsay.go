package authority

import (
	"context"
	"crypto/tls"
	"maps"
	"slices"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	maxInformants = 256
	// maxHearsay is for all informants, each of which gets maxRevoked at most.
	maxHearsay    = 16 * maxRevoked
	barredPerPart = 2048
)

var informantsFull = limit.New("revocation_informants")

// hearsay has, by the key of another controller, the keys that its cluster has
// revoked. Without it a revoked router would just join the next island or
// stand-by. Such a controller may be stolen, so its word is never stored or
// passed on, bars no admin, and ends when the CA revokes it.
//
// A ledger reads it without the lock, so it is replaced and never changed.
type hearsay map[pki.KeyID]map[pki.KeyID]bool

func (h hearsay) bars(holder pki.Holder) bool {
	for _, keys := range h {
		if keys[holder.Key] {
			return holder.Role == pki.Router
		}
	}
	return false
}

// room returns how many keys an informant may have.
func (h hearsay) room(informant pki.KeyID) int {
	if h[informant] == nil && len(h) >= maxInformants {
		return 0
	}
	left := maxHearsay + len(h[informant])
	for _, keys := range h {
		left -= len(keys)
	}
	return min(left, maxRevoked)
}

// setHearsay needs the lock.
func (a *Authority) setHearsay(informant pki.KeyID, keys map[pki.KeyID]bool) {
	next := hearsay{}
	maps.Copy(next, a.hearsay)
	if next[informant] = keys; len(keys) == 0 {
		delete(next, informant)
	}
	a.hearsay = next
	a.id.SetLedger(ledger{a.content, next})
}

// Share tells another controller what is revoked here, until ctx ends.
func (a *Authority) Share(ctx context.Context, send func(api.Message)) {
	toldNotices, toldKeys := 0, map[string]bool{}
	for {
		news := a.nextNews()
		if all := a.id.Notices(); len(all) > toldNotices {
			toldNotices = len(all)
			send(api.Message{Trust: &api.Trust{Revoked: all}})
		}
		fresh := slices.DeleteFunc(revoked.Keys(a.store.Content()), func(key string) bool { return toldKeys[key] })
		for _, key := range fresh {
			toldKeys[key] = true
		}
		for part := range slices.Chunk(fresh, barredPerPart) {
			send(api.Message{Trust: &api.Trust{Barred: part}})
		}
		select {
		case <-ctx.Done():
			return
		case <-news:
		}
	}
}

// HearPeer takes what another controller shares.
func (a *Authority) HearPeer(peer tls.ConnectionState, heard *api.Trust) {
	a.Hear(heard)
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(heard.Barred) == 0 || a.id.Check(peer) != nil {
		return
	}
	informant, keys := pki.Peer(peer), map[pki.KeyID]bool{}
	maps.Copy(keys, a.hearsay[informant.Key])
	room := a.hearsay.room(informant.Key)
	for _, text := range heard.Barred {
		var key pki.KeyID
		if key.UnmarshalText([]byte(text)) != nil || keys[key] {
			continue
		}
		if informantsFull.If(len(keys) >= room) {
			a.log.Warn("too many revocations of other controllers: revoke routers here too", "from", informant.Name)
			break
		}
		keys[key] = true
	}
	a.setHearsay(informant.Key, keys)
}
