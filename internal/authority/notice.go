package authority

import (
	"context"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
)

// storeAgain is the pause before notices that the store refused are offered again.
const storeAgain = time.Minute

// Hear puts the notices that another has from elsewhere into force, up to the first false one.
func (a *Authority) Hear(heard *api.Trust) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, n := range heard.Revoked {
		if _, err := a.learn(n); err != nil {
			return
		}
	}
}

// Keep stores the notices that are in force, until ctx ends. They hold
// even while the store cannot take them, as without a quorum.
func (a *Authority) Keep(ctx context.Context) {
	for {
		news := a.nextNews()
		var again <-chan time.Time
		if err := a.storeNotices(ctx); err != nil && ctx.Err() == nil {
			a.log.Warn("a revocation is in force, but cannot be stored yet", "error", err)
			again = time.After(storeAgain)
		}
		select {
		case <-ctx.Done():
			return
		case <-news:
		case <-again:
		}
	}
}

func (a *Authority) storeNotices(ctx context.Context) error {
	for _, n := range a.id.Notices() {
		key := pki.Notice(n).Key()
		if _, stored := notices.Get(a.store.Content(), key.String()); stored {
			continue
		}
		if _, err := a.revoke(ctx, Revocation{Holder: pki.Holder{Key: key}, Notice: n}); err != nil {
			return err
		}
	}
	return nil
}
