package authority

import (
	"context"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
)

// Revocation ends a key's access for ever. Of the holder only the key is needed.
type Revocation struct {
	pki.Holder
	// Notice is the CA's signature, which a controller's revocation needs. With it, any reaches other clusters too.
	Notice pki.Notice `json:"notice,omitempty"`
	At     time.Time  `json:"revoked_at,omitzero"`
}

func (a *Authority) revoke(ctx context.Context, r Revocation) (Revocation, error) {
	if r.Notice != nil {
		if err := a.id.CheckNotice(r.Notice); err != nil || r.Notice.Key() != r.Key {
			return r, rest.BadRequest.Errorf("the notice is not this mesh's CA's word on the key %v", r.Key)
		}
	}
	if h, ok := a.holders()[r.Key]; ok {
		r.Holder = h
	}
	switch {
	case r.Key == pki.KeyID{}:
		return r, rest.BadRequest.Errorf("the key is missing")
	case r.Role == pki.Controller && r.Notice == nil:
		return r, rest.BadRequest.Errorf("%q is a controller, which only the CA can revoke: name its folder with --ca", r.Name)
	}
	// The rest is only a reminder, and its size must not make a certificate irrevocable.
	r.Name, r.Role, r.Addrs = clip(r.Name), pki.Role(clip(string(r.Role))), r.Addrs[:min(len(r.Addrs), maxAddrs)]
	r.At = a.now().UTC().Truncate(time.Second)
	if err := a.update(ctx, r.write); err != nil {
		return r, err
	}
	a.log.Info("certificate revoked", "role", r.Role, "name", r.Name, "key", r.Key)
	return r, nil
}

func clip(text string) string { return strings.ToValidUTF8(text[:min(len(text), maxName)], "") }

func (r Revocation) write(tx *store.Tx) error {
	key := r.Key.String()
	_, again := revoked.Get(tx, key)
	if !again && recordsFull.If(revoked.Len(tx) >= maxRevoked) {
		return rest.Conflict.Errorf("%d keys are revoked: make a new CA", maxRevoked)
	}
	if _, known := notices.Get(tx, key); !known && r.Notice != nil {
		if notices.Len(tx) >= pki.MaxNotices {
			return rest.Conflict.Errorf("the CA has revoked %d keys: make a new CA", pki.MaxNotices)
		}
		notices.Put(tx, key, r.Notice)
	}
	if !again {
		revoked.Put(tx, key, Revocation{Holder: r.Holder, At: r.At})
	}
	issued.Delete(tx, key)
	return nil
}
