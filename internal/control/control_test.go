package control

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

var (
	self     = netip.MustParseAddr("10.0.0.1")
	far      = netip.MustParseAddr("10.0.0.2")
	internet = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}
	public   = netip.MustParsePrefix("198.18.0.0/23")
	ours     = netip.MustParsePrefix("198.18.0.0/24")
	theirs   = netip.MustParsePrefix("198.18.1.0/24")
)

type fakeRouter struct{ announced chan []netip.Prefix }

func newFakeRouter() fakeRouter { return fakeRouter{make(chan []netip.Prefix, 64)} }

func (fakeRouter) Snapshot(context.Context) (*olsr.Snapshot, error) {
	return &olsr.Snapshot{
		MainAddr: self,
		Networks: []olsr.Network{{Originator: self, Prefix: ours}, {Originator: far, Prefix: netip.MustParsePrefix("198.18.1.128/25")}},
		Routes:   []olsr.Route{{Dst: internet[0], Originator: far}, {Dst: theirs, Originator: far, Cost: 2048}},
	}, nil
}

func (fakeRouter) Changes(context.Context) <-chan struct{} { return make(chan struct{}) }

func (r fakeRouter) Announce(_ string, networks []netip.Prefix) { r.announced <- networks }

func serve(t *testing.T) (path string, router fakeRouter, c *Client) {
	path, router = filepath.Join(t.TempDir(), "s"), newFakeRouter()
	l, err := Listen(path)
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error)
	go func() { done <- Serve(t.Context(), l, router) }()
	t.Cleanup(func() {
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
		if _, err := os.Lstat(path); err == nil {
			t.Error("the socket is left behind")
		}
	})
	if c, err = Dial(path); err != nil {
		t.Fatal(err)
	}
	return path, router, c
}

func TestNetworksAreThoseReachableWithin(t *testing.T) {
	_, _, c := serve(t)
	resp, err := c.Do(t.Context(), Request{Networks: &Query{Within: []netip.Prefix{public}}})
	if want := []Network{{ours, self, 0}, {theirs, far, 2048}}; err != nil || !slices.Equal(resp.Networks, want) {
		t.Errorf("got %v, %v; want %v", resp.Networks, err, want)
	}
}

func TestSocketIsPrivateAndNotStolen(t *testing.T) {
	path, _, _ := serve(t)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
	if _, err := Listen(path); err == nil {
		t.Error("a second daemon took the socket")
	}
}

func TestLeaseEndsWithItsConnection(t *testing.T) {
	_, router, c := serve(t)
	if _, err := c.Do(t.Context(), Request{Lease: &Lease{Name: "x", Networks: internet}}); err != nil {
		t.Fatal(err)
	}
	c.Close()
	if first, second := <-router.announced, <-router.announced; !slices.Equal(first, internet) || second != nil {
		t.Errorf("announced %v, then %v", first, second)
	}
}

func TestLeaseLingersForASuccessor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		router := newFakeRouter()
		l, first, second := &leases{router: router}, &visit{}, &visit{}
		_, _ = l.take(first, Lease{Name: "x", Networks: internet, Linger: time.Minute})
		<-router.announced
		l.leave(first)
		time.Sleep(59 * time.Second)
		if resp, _ := l.take(second, Lease{Name: "x", Keep: true, Linger: time.Minute}); !resp.Resumed || !slices.Equal(resp.Leased, internet) {
			t.Errorf("the successor got %+v", resp)
		}
		time.Sleep(time.Hour)
		if len(router.announced) > 0 {
			t.Fatal("the first holder's timer ended the successor's lease")
		}
		l.leave(second)
		left := time.Now()
		if got := <-router.announced; got != nil || time.Since(left) != time.Minute {
			t.Errorf("announced %v after %v", got, time.Since(left))
		}
		if resp, _ := l.take(first, Lease{Name: "x", Keep: true}); resp.Resumed {
			t.Error("a lease that had ended was resumed")
		}
	})
}

func TestBadRequestsAreRefused(t *testing.T) {
	_, _, c := serve(t)
	for _, test := range [][2]string{
		{`hello`, "malformed"},
		{`{"version":2}`, "speaks version 1"},
		{`{"version":1,"future":{}}`, "does not know"},
		{`{"version":1,"lease":{}}`, "needs a name"},
		{`{"version":1,"lease":{"name":"x","networks":["10.0.0.1/8"]}}`, "not a network"},
		{strings.Repeat(" ", maxRequest), "longer than"},
	} {
		_, _ = c.conn.Write([]byte(test[0] + "\n"))
		if !c.answers.Scan() || !strings.Contains(c.answers.Text(), test[1]) {
			t.Errorf("%.60s: got %q, want %q", test[0], c.answers.Text(), test[1])
		}
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(`{"version":1,"lease":{"name":"x","networks":["0.0.0.0/0"]}}`))
	f.Add([]byte(`{"version":1,"networks":{"within":["::/0"]}}`))
	f.Fuzz(func(t *testing.T, line []byte) {
		router := newFakeRouter()
		v := &visit{router: router, leases: &leases{router: router}}
		if _, err := v.answer(t.Context(), line); err != nil && len(router.announced) > 0 {
			t.Error("a refused request changed the announcements")
		}
	})
}
