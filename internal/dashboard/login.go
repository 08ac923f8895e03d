package dashboard

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"log/slog"
	"maps"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rest"
)

const (
	sessionLife = 12 * time.Hour
	maxSessions = 64

	// Each address has a few tries, and earns them back slowly. Addresses are
	// free in a mesh, so all but this host share a second allowance.
	triesEach, tryEachEvery = 5, time.Minute
	triesAll, tryAllEvery   = 30, 5 * time.Second
)

var (
	sessionsFull = limit.New("dashboard_sessions")
	triesFull    = limit.New("dashboard_tries")
)

// logins holds the sessions, and rations guesses. It is safe for concurrent use.
type logins struct {
	folder  Folder
	hashing chan struct{} // one at a time, which leaves the controller its CPU

	mu sync.Mutex
	// sessions are by the digest of their token, so a lookup's time tells nothing.
	sessions map[[sha256.Size]byte]login
	all      *rate.Limiter
	// each stays small: an address enters only with a try from all, and leaves once it has its own back.
	each map[netip.Addr]*rate.Limiter
}

type login struct {
	until    time.Time
	password passwordHash // a new one ends the session
}

func newLogins(folder Folder) *logins {
	return &logins{
		folder: folder, hashing: make(chan struct{}, 1), sessions: map[[sha256.Size]byte]login{},
		all: rate.NewLimiter(rate.Every(tryAllEvery), triesAll), each: map[netip.Addr]*rate.Limiter{},
	}
}

func sourceOf(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	if peer.Addr().IsLoopback() {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1}) // there are millions, for anyone on this host
	}
	return peer.Addr().Unmap()
}

// open returns a new session's token.
func (l *logins) open(ctx context.Context, now time.Time, from netip.Addr, password string, log *slog.Logger) (string, error) {
	if triesFull.If(!l.mayTry(now, from)) {
		return "", rest.Forbidden.Errorf("too many tries: wait a minute")
	}
	hash, err := l.folder.password()
	if err != nil {
		return "", err
	}
	select {
	case l.hashing <- struct{}{}:
		defer func() { <-l.hashing }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if !hash.matches(password) {
		log.Warn("a wrong password at the dashboard", "from", from)
		return "", rest.Forbidden.Errorf("the password is wrong")
	}
	log.Info("a login at the dashboard", "from", from)
	return l.admit(now, from, hash), nil
}

func (l *logins) mayTry(now time.Time, from netip.Addr) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.each, func(_ netip.Addr, own *rate.Limiter) bool { return own.TokensAt(now) >= triesEach })
	own := l.each[from]
	if own == nil {
		own = rate.NewLimiter(rate.Every(tryEachEvery), triesEach)
	}
	if own.TokensAt(now) < 1 || !from.IsLoopback() && !l.all.AllowN(now, 1) {
		return false
	}
	l.each[from] = own
	return own.AllowN(now, 1)
}

func (l *logins) admit(now time.Time, from netip.Addr, hash passwordHash) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.each, from)
	if sessionsFull.If(len(l.sessions) >= maxSessions) {
		var oldest [sha256.Size]byte
		for key, s := range l.sessions {
			if held, ok := l.sessions[oldest]; !ok || s.until.Before(held.until) {
				oldest = key
			}
		}
		delete(l.sessions, oldest)
	}
	token := rand.Text()
	l.sessions[sha256.Sum256([]byte(token))] = login{now.Add(sessionLife), hash}
	return token
}

func (l *logins) valid(now time.Time, token string) bool {
	l.mu.Lock()
	s, known := l.sessions[sha256.Sum256([]byte(token))]
	l.mu.Unlock()
	if !known || !now.Before(s.until) {
		return false
	}
	current, err := l.folder.password()
	return err == nil && current == s.password
}

func (l *logins) close(token string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.sessions, sha256.Sum256([]byte(token)))
}
