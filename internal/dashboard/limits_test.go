package dashboard

import (
	"net"
	"net/http"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfSessions(t *testing.T) {
	l, now, rose := newVisitor(t).logins, time.Now(), limittest.Watch(t, "dashboard_sessions")
	hash, _ := l.folder.password()
	var tokens []string
	for n := range time.Duration(maxSessions + 1) {
		tokens = append(tokens, l.admit(now.Add(n), netip.Addr{}, hash))
	}
	for n, token := range tokens {
		if l.valid(now, token) != (n > 0) {
			t.Errorf("session %d: only the oldest should end", n)
		}
	}
	rose(1)
}

func TestLimitOfTries(t *testing.T) {
	v, rose := newVisitor(t).loggedIn(), limittest.Watch(t, "dashboard_tries")
	now := time.Now().Add(tryAllEvery) // that login's try is earned back
	try := func(from netip.Addr, password string) bool {
		_, err := v.logins.open(t.Context(), now, from, password, quiet)
		return err == nil
	}
	from := netip.MustParseAddr("10.0.0.1")
	for range triesEach + 1 {
		try(from, "wrong")
	}
	rose(1)
	for range triesAll - triesEach + 1 {
		from = from.Next()
		try(from, "wrong")
	}
	if !try(netip.MustParseAddr("127.0.0.1"), secret) || v.ask(drain, "").Code != http.StatusOK {
		t.Error("this host cannot log in, or an open session has ended")
	}
	rose(1)
}

// busyDoor always has another client.
type busyDoor struct{ net.Listener }

func (busyDoor) Close() error { return nil }

func (busyDoor) Accept() (net.Conn, error) { return new(net.TCPConn), nil }

func TestLimitOfClients(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, rose := Limit(busyDoor{}), limittest.Watch(t, "dashboard_clients")
		defer l.Close()
		go func() {
			for _, err := l.Accept(); err == nil; {
				_, err = l.Accept()
			}
		}()
		synctest.Wait()
		rose(1)
	})
}
