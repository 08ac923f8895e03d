package authority

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
)

// A token's life.
const (
	DefaultTokenLife = 24 * time.Hour
	maxTokenLife     = 90 * 24 * time.Hour
	// clockSlack is how far a member's clock may be behind that of the one that made a token.
	clockSlack = time.Hour
)

const (
	maxName  = 64
	maxAddrs = 16
)

// TokenRequest says whom a token will enrol.
type TokenRequest struct {
	Name         string       `json:"name"`
	Addrs        []netip.Addr `json:"addresses"`
	ValidSeconds int64        `json:"valid_seconds,omitempty"`
	// Controllers are where the router will ask. Unset, that is this controller.
	Controllers []netip.AddrPort `json:"controllers,omitempty"`
}

// Invitation is what is kept of a token. It holds no secret.
type Invitation struct {
	ID      pki.KeyID    `json:"id"`
	Name    string       `json:"name"`
	Addrs   []netip.Addr `json:"addresses"`
	Made    time.Time    `json:"made"`
	Expires time.Time    `json:"expires"`
	// UsedBy is the key that it enrolled.
	UsedBy pki.KeyID `json:"used_by,omitzero"`
}

// NewToken is the only place in which a token is ever shown.
type NewToken struct {
	Invitation
	Token string `json:"token"`
}

// live is false on a clock that has jumped back too, which would otherwise revive old tokens.
func (i Invitation) live(now time.Time) bool {
	return now.Before(i.Expires) && now.After(i.Made.Add(-clockSlack))
}

func (r TokenRequest) check() error {
	unusable := func(a netip.Addr) bool { return !a.IsValid() || a.IsUnspecified() || a.IsMulticast() || a.Zone() != "" }
	switch {
	case r.Name == "" || len(r.Name) > maxName || strings.ContainsFunc(r.Name, func(c rune) bool { return !unicode.IsPrint(c) }):
		return rest.BadRequest.Errorf("the name %.80q is not 1 to %d bytes of printable text", r.Name, maxName)
	case len(r.Addrs) == 0 || len(r.Addrs) > maxAddrs || slices.ContainsFunc(r.Addrs, unusable):
		return rest.BadRequest.Errorf("a token must name the router's OLSR main address, and at most %d addresses", maxAddrs)
	case r.ValidSeconds < 0 || r.ValidSeconds > int64(maxTokenLife/time.Second):
		return rest.BadRequest.Errorf("a token is valid for at most %d days", maxTokenLife/(24*time.Hour))
	case len(r.Controllers) > pki.MaxTokenAddrs ||
		slices.ContainsFunc(r.Controllers, func(c netip.AddrPort) bool { return unusable(c.Addr()) || c.Port() == 0 }):
		return rest.BadRequest.Errorf("a token names at most %d controllers, each by address and port", pki.MaxTokenAddrs)
	}
	return nil
}

func (a *Authority) invite(ctx context.Context, r TokenRequest) (NewToken, error) {
	if err := r.check(); err != nil {
		return NewToken{}, err
	}
	if !a.id.CanIssue() {
		return NewToken{}, rest.Conflict.Errorf("%v", pki.ErrNoIssuer)
	}
	if len(r.Controllers) == 0 {
		if r.Controllers = a.ownAddress(); r.Controllers == nil {
			return NewToken{}, rest.Conflict.Errorf("no router has called this controller yet, so name its address with --at")
		}
	}
	token, now := a.id.NewToken(r.Controllers), a.now().UTC()
	life := cmp.Or(time.Duration(r.ValidSeconds)*time.Second, DefaultTokenLife)
	made := NewToken{Invitation{ID: token.ID(), Name: r.Name, Addrs: r.Addrs, Made: now, Expires: now.Add(life)}, token.Text()}
	return made, a.update(ctx, func(tx *store.Tx) error {
		for key, old := range tokens.All(tx) {
			if !old.live(now) {
				tokens.Delete(tx, key)
			}
		}
		if recordsFull.If(tokens.Len(tx) >= maxTokens) {
			return rest.Conflict.Errorf("%d tokens have not expired yet: revoke some", maxTokens)
		}
		tokens.Put(tx, made.ID.String(), made.Invitation)
		return nil
	})
}

func (a *Authority) ownAddress() []netip.AddrPort {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.addr.IsValid() && !a.addr.Addr().IsUnspecified() {
		return []netip.AddrPort{a.addr}
	}
	if len(a.id.Addrs) > 0 {
		return []netip.AddrPort{netip.AddrPortFrom(a.id.Addrs[0], a.addr.Port())}
	}
	return nil
}

func (a *Authority) withdraw(ctx context.Context, id string) (old Invitation, err error) {
	err = a.update(ctx, func(tx *store.Tx) error {
		var known bool
		if old, known = tokens.Get(tx, id); !known {
			return rest.NotFound.Errorf("there is no token %.40q", id)
		}
		tokens.Delete(tx, id)
		return nil
	})
	return old, err
}

// Enrol answers a router's request, and returns why it refused.
func (a *Authority) Enrol(ctx context.Context, r pki.EnrolRequest, to io.Writer) error {
	chain, err := a.redeem(ctx, r)
	answer := pki.EnrolAnswer{Chain: chain, Revoked: a.id.Notices()}
	if err != nil {
		answer = pki.EnrolAnswer{Refusal: err.Error()}
	}
	return cmp.Or(json.NewEncoder(to).Encode(answer), err)
}

var errNoToken = errors.New(`the token is unknown, withdrawn or expired: make another with "olsdn pki token"`)

func (a *Authority) redeem(ctx context.Context, r pki.EnrolRequest) ([][]byte, error) {
	// A stranger's request ends here, and costs the cluster nothing.
	id, now := r.TokenID().String(), a.now()
	invitation, known := tokens.Get(a.store.Content(), id)
	if !known || !invitation.live(now) {
		return nil, errNoToken
	}
	chain, err := a.id.Grant(r, invitation.Name, invitation.Addrs, now)
	if err != nil {
		return nil, err
	}
	shown, err := pki.AsShown(chain)
	if err != nil {
		return nil, err
	}
	key := pki.Peer(shown).Key
	err = a.update(ctx, func(tx *store.Tx) error {
		latest, known := tokens.Get(tx, id)
		if !known {
			return errNoToken
		}
		if latest.UsedBy != (pki.KeyID{}) && latest.UsedBy != key {
			return errors.New(`the token has been used: if not by you, revoke the router that it made, as "olsdn pki list" shows it`)
		}
		latest.UsedBy = key
		tokens.Put(tx, id, latest)
		return record(tx, chain)
	})
	if err != nil {
		return nil, err
	}
	a.log.Info("router enrolled", "name", invitation.Name, "router", invitation.Addrs[0], "key", key)
	return chain, nil
}
