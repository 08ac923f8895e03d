// Package authority is the controller's part in trust: it keeps tokens and
// revocations in the store, enrols and renews routers, and serves /v1/pki.
package authority

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

// The tables are keyed by pki.KeyID.
const (
	issued  = store.Table[pki.Holder]("pki/issued")
	revoked = store.Table[Revocation]("pki/revoked")
	notices = store.Table[pki.Notice]("pki/notices")
	tokens  = store.Table[Invitation]("pki/tokens")
)

const (
	maxIssued  = 8192
	maxRevoked = 8192
	maxTokens  = 1024

	renewEvery = time.Hour
)

var recordsFull = limit.New("trust_records")

// Authority is safe for concurrent use.
type Authority struct {
	id    *pki.Identity
	store *store.Store
	log   *slog.Logger
	now   func() time.Time

	mu      sync.Mutex
	content *store.Content
	hearsay hearsay
	// news is closed and replaced when a key is revoked.
	news chan struct{}
	// addr is where routers reach this controller, as far as is known.
	addr netip.AddrPort
}

// New returns an authority that has put the store's revocations into force.
// The controller listens at addr, which may be every address.
func New(id *pki.Identity, st *store.Store, addr netip.AddrPort, log *slog.Logger) *Authority {
	a := &Authority{id: id, store: st, log: log, now: time.Now, news: make(chan struct{}), addr: addr}
	a.Refresh()
	return a
}

// Refresh puts into force what has changed in the store.
func (a *Authority) Refresh() {
	a.mu.Lock()
	defer a.mu.Unlock()
	before, content := a.content, a.store.Content()
	a.content = content
	if issued.Changed(before, content) || revoked.Changed(before, content) {
		a.id.SetLedger(ledger{content, a.hearsay})
	}
	if revoked.Changed(before, content) {
		a.announce()
	}
	if !notices.Changed(before, content) {
		return
	}
	for _, n := range notices.All(content) {
		_, _ = a.learn(n) // one of another CA, from a restored backup, means nothing
	}
}

// learn needs the lock.
func (a *Authority) learn(n pki.Notice) (news bool, err error) {
	if news, err = a.id.Learn(n); news {
		a.setHearsay(n.Key(), nil)
		a.announce()
	}
	return news, err
}

func (a *Authority) announce() {
	close(a.news)
	a.news = make(chan struct{})
}

func (a *Authority) nextNews() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.news
}

// update returns once a change is in force.
func (a *Authority) update(ctx context.Context, change func(*store.Tx) error) error {
	defer a.Refresh()
	return a.store.Update(ctx, change)
}

type ledger struct {
	*store.Content
	hearsay hearsay
}

func (l ledger) Revoked(h pki.Holder) bool {
	_, is := revoked.Get(l.Content, h.Key.String())
	return is || l.hearsay.bars(h)
}

func (l ledger) Issued(key pki.KeyID) pki.Holder {
	h, _ := issued.Get(l.Content, key.String())
	return h
}

// Attend tells a router of the CA's notices and renews its certificate, until ctx ends.
func (a *Authority) Attend(ctx context.Context, conn *tls.Conn, send func(api.Message)) {
	a.reachedAt(conn)
	peer, told := conn.ConnectionState(), 0
	for {
		news := a.nextNews()
		if all := a.id.Notices(); len(all) > told {
			told = len(all)
			send(api.Message{Trust: &api.Trust{Revoked: all}})
		}
		if chain := a.renew(ctx, peer); chain != nil {
			send(api.Message{Trust: &api.Trust{Chain: chain}})
			peer, _ = pki.AsShown(chain) // which renew has read already
		}
		select {
		case <-ctx.Done():
			return
		case <-news:
		case <-time.After(renewEvery):
		}
	}
}

func (a *Authority) reachedAt(conn *tls.Conn) {
	if local, err := netip.ParseAddrPort(conn.LocalAddr().String()); err == nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.addr = local
	}
}

// renew returns nil if nothing is due, or the store cannot record it now. The old certificate works meanwhile.
func (a *Authority) renew(ctx context.Context, peer tls.ConnectionState) [][]byte {
	chain, err := a.id.Renewal(peer, a.now())
	if chain != nil && err == nil {
		err = a.update(ctx, func(tx *store.Tx) error { return record(tx, chain) })
	}
	if err != nil {
		a.log.Warn("cannot renew a certificate now", "name", pki.Peer(peer).Name, "error", err)
		return nil
	}
	return chain
}

func record(tx *store.Tx, chain [][]byte) error {
	shown, err := pki.AsShown(chain)
	if err != nil {
		return err
	}
	h := pki.Peer(shown)
	if _, is := revoked.Get(tx, h.Key.String()); is {
		return rest.Forbidden.Errorf("the key %v is revoked", h.Key)
	}
	if _, known := issued.Get(tx, h.Key.String()); !known && recordsFull.If(issued.Len(tx) >= maxIssued) {
		return rest.Conflict.Errorf("%d routers are on record: revoke those that are gone", maxIssued)
	}
	issued.Put(tx, h.Key.String(), h)
	return nil
}
