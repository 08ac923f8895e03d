package session

import (
	"context"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/olsdn/olsdn/olsr"
)

// faulty is a router that panics in its first calls from the session's goroutines.
type faulty struct {
	*router
	floods, watches atomic.Int32
}

func (f *faulty) Flood(msg olsr.Message) {
	if f.floods.Add(1) == 1 {
		panic("in an advert")
	}
	f.router.Flood(msg)
}

func (f *faulty) Changes(ctx context.Context) <-chan struct{} {
	if f.watches.Add(1) == 1 {
		panic("in the topology feed")
	}
	return f.router.Changes(ctx)
}

func TestPanicCostsOnlyTheConnection(t *testing.T) {
	m := newMesh(t)
	f := &faulty{router: m.newRouter(hub)}
	m.spawn(func(ctx context.Context) error { return f.Run(ctx, f) })
	m.await("another connection", func() bool { return f.floods.Load() > 1 && f.watches.Load() > 1 })
}

type unannouncing struct{ *router }

func (unannouncing) Announce(string, []netip.Prefix) { panic("in an HNA") }

func TestPanicOutsideAConnectionIsReturned(t *testing.T) {
	r := newMesh(t).newRouter(hub)
	if err := r.Run(t.Context(), unannouncing{r}); err == nil || !strings.Contains(err.Error(), "in an HNA") {
		t.Errorf("got %v", err)
	}
}
