package steer

import (
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestLimitOfOrphans(t *testing.T) {
	var o Orphans
	rose, k := limittest.Watch(t, "orphaned_flows"), key
	for k.SrcPort = 0; k.SrcPort <= api.MaxFlows; k.SrcPort++ {
		o.Adopt(api.Flow{Key: k, Gateway: gateway})
	}
	k.SrcPort = 0
	o.Adopt(api.Flow{Key: k, Gateway: gateway}) // one that it holds needs no room
	rose(1)
	for port, want := range map[uint16]Fate{0: Restore, api.MaxFlows: Anew} {
		k.SrcPort = port
		if _, fate := o.Hear(Header{Key: k, Running: true}, always(Working)); fate != want {
			t.Errorf("port %d has the fate %d, want %d", port, fate, want)
		}
	}
}
