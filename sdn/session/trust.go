package session

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// retellEvery is how often revocations are passed on, for those who were off.
	retellEvery      = 30 * time.Second
	noticesPerAdvert = 4
	// forgeryPause bounds the processor time that false notices can take.
	forgeryPause = 200 * time.Millisecond
	// renewalGap spares the flash if controllers' clocks disagree.
	renewalGap = 30 * time.Minute
	// lookEvery is how soon a router that has enrolled anew uses its new key.
	lookEvery = 2 * time.Second
)

var errReplaced = errors.New("sdn.identity has a new key, which is taken into use")

func loadIdentity(dir string) (*pki.Identity, error) {
	id, err := pki.Load(dir, pki.Router)
	switch {
	case err == nil:
		return id, nil
	case !pki.HasIdentity(dir):
		return nil, fmt.Errorf(`sdn.identity: %w. Run "olsdnd enrol" with a token from "olsdn pki token"`, err)
	}
	return nil, fmt.Errorf("sdn.identity: %w", err)
}

// keeper keeps the router's identity up to date: its certificate, and which controllers are revoked.
type keeper struct {
	*Session
	id   *pki.Identity
	host Host
	news chan struct{}
	// renewed is guarded by the session's lock.
	renewed time.Time
}

func (s *Session) startKeeper(ctx context.Context, id *pki.Identity, host Host, background contain.Group) {
	k := &keeper{Session: s, id: id, host: host, news: make(chan struct{}, 1)}
	s.keeper = k
	adverts := host.Messages(ctx, api.AdvertType)
	background.Go(func() error { k.run(ctx, adverts); return nil })
	background.Go(func() error {
		for sleep(ctx, lookEvery) {
			if id.Replaced() {
				return errReplaced
			}
		}
		return nil
	})
}

// guard closes a connection if its controller is revoked.
func (k *keeper) guard(conn net.Conn) (stop func()) {
	secure := conn.(*tls.Conn)
	return k.id.OnRevoked(secure.ConnectionState(), func() { secure.NetConn().Close() })
}

// run reads notices from adverts too: a revoked controller will not tell its routers.
func (k *keeper) run(ctx context.Context, adverts <-chan olsr.Message) {
	var told uint64 // the connection that has had every notice
	retell := time.After(0)
	for {
		select {
		case <-ctx.Done():
			return
		case msg, open := <-adverts:
			if !open {
				return
			}
			advert, _ := api.ParseAdvert(msg.Body) // the finder complains
			if k.learn(advert.Revoked) != nil {
				sleep(ctx, forgeryPause)
			}
		case <-k.news:
			told, retell = 0, time.After(0)
		case <-retell:
			if notices := k.id.Notices(); len(notices) > 0 {
				told, retell = k.tell(notices, told), time.After(retellEvery)
			}
		}
	}
}

// tell passes the notices to our controller, which may be of another island than
// the one that had them first. Beside a controller, it floods them too.
func (k *keeper) tell(notices [][]byte, told uint64) uint64 {
	if k.cfg.LocalController.IsValid() {
		rand.Shuffle(len(notices), func(i, j int) { notices[i], notices[j] = notices[j], notices[i] })
		body := api.Advert{Revoked: notices[:min(len(notices), noticesPerAdvert)]}.Marshal()
		k.host.Flood(olsr.Message{Type: api.AdvertType, Validity: retellEvery, Body: body})
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.link == nil || k.epoch == told {
		return told
	}
	k.link.Send(api.Message{Trust: &api.Trust{Revoked: notices}})
	return k.epoch
}

// learn stops at the first notice that is false.
func (k *keeper) learn(notices [][]byte) (err error) {
	learnt := false
	for _, n := range notices {
		var news bool
		if news, err = k.id.Learn(n); err != nil {
			break
		} else if news {
			learnt = true
			k.host.Log().Warn("the CA has revoked a key", "key", pki.Notice(n).Key())
		}
	}
	if learnt {
		if err := k.id.SaveNotices(); err != nil {
			k.host.Log().Warn("cannot save a revocation: it holds until olsdnd restarts", "error", err)
		}
		select {
		case k.news <- struct{}{}:
		default:
		}
	}
	return err
}

func (k *keeper) hear(t *api.Trust) {
	if err := k.learn(t.Revoked); err != nil {
		k.host.Log().Debug("revocation ignored", "error", err)
	}
	if t.Chain == nil || !k.mayRenew() {
		return
	}
	if holder, err := k.id.Adopt(t.Chain); err != nil {
		k.host.Log().Warn("cannot take a renewed certificate: the old one still works", "error", err)
	} else {
		k.host.Log().Info("certificate renewed", "expires", holder.Expires.Format(time.DateOnly))
	}
}

func (k *keeper) mayRenew() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if time.Since(k.renewed) < renewalGap {
		return false
	}
	k.renewed = time.Now()
	return true
}
