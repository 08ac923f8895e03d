package controller

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestAStandbyCopiesTheIslandOfItsRouter(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3})
	w.upgrade(1, 2, 3)
	g := newArchipelago(w, 3)
	west, east, standby := g.isles[0], g.isles[1], g.isles[2]
	standby.cfg.StandbyWait = standbyWait
	standby.cfg.TrustsTopology = func(netip.Addr) bool { return true }
	g.bootAll()
	standby.closeFeed(netip.Addr{})
	standby.openFeed(addr(2))
	stores := map[*isle]*store.Store{west: store.Memory(), east: store.Memory()}
	set := func(i *isle, to *api.Settings) {
		if err := stores[i].Update(t.Context(), func(tx *store.Tx) error { copySettings(tx, to, g.now); return nil }); err != nil {
			t.Fatal(err)
		}
		i.takeStored(g.now, stores[i].Content())
	}
	want := func(copies ...*api.Settings) {
		t.Helper()
		if g.run(5 * time.Second); !reflect.DeepEqual(standby.copies, copies) {
			t.Fatalf("the stand-by got %+v, want %+v", standby.copies, copies)
		}
	}
	first := &api.Settings{Policies: map[string]string{"gateway": "nearest"}, Drained: map[netip.Addr]string{addr(3): "mast"}}
	second := &api.Settings{Policies: map[string]string{"link-cost": "1"}, Drained: map[netip.Addr]string{}}
	set(west, first)
	set(east, first)
	g.settle(west, 1, 2)
	g.settle(east, 3)
	want(first)
	set(east, second)
	want(first)
	g.settle(east, 2)
	want(first, second)

	before := stores[east].Content()
	if set(east, second); stores[east].Content() != before {
		t.Error("the same settings are written again")
	}
}
