package report

import (
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/olsr"
)

func TestLimitOfSnapshots(t *testing.T) {
	var s shelf
	now, router, rose := time.Now(), new(config.Instance), limittest.Watch(t, "info_snapshots")
	large := func() *olsr.Snapshot { return &olsr.Snapshot{Routes: make([]olsr.Route, 40_000)} }
	first, slow := large(), new(fakeReader)
	s.lend(now, router, first, slow)
	rose(0)
	if s.lend(now, router, large(), new(fakeReader)) != first || slow.dropped {
		t.Error("a second copy is held, or the first reader is dropped early")
	}
	rose(1)
	s.lend(now.Add(shareTime), router, large(), new(fakeReader))
	rose(2) // once for each reader that is dropped
}
