package report

import (
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr"
)

type fakeReader struct{ dropped bool }

func (r *fakeReader) Drop() { r.dropped = true }

func TestSlowReadersShareALargeSnapshotAndThenGiveWay(t *testing.T) {
	var s shelf
	now, router := time.Now(), new(config.Instance)
	large := func() *olsr.Snapshot { return &olsr.Snapshot{Routes: make([]olsr.Route, 40_000)} }
	first, slow, second, late := large(), new(fakeReader), new(fakeReader), new(fakeReader)
	s.lend(now, router, first, slow)

	if s.lend(now.Add(time.Second), router, large(), second) != first {
		t.Error("a second copy is held")
	}
	if s.lend(now, new(config.Instance), nil, late) != nil {
		t.Error("one family's client got the other's tables")
	}
	s.giveBack(second)
	if fresh := large(); s.lend(now.Add(shareTime), router, fresh, late) != fresh || !slow.dropped || second.dropped {
		t.Errorf("stale tables are served, or the wrong reader is dropped: slow %v, finished %v", slow.dropped, second.dropped)
	}
	if s.giveBack(late); len(s.loans) != 0 {
		t.Errorf("%d snapshots are held for nobody", len(s.loans))
	}
}

func TestReadersOfASmallMeshAreLeftAlone(t *testing.T) {
	var s shelf
	now, router, slow := time.Now(), new(config.Instance), new(fakeReader)
	s.lend(now, router, &olsr.Snapshot{Routes: make([]olsr.Route, 2000)}, slow)
	for _, later := range []time.Duration{time.Second, time.Minute} {
		fresh := &olsr.Snapshot{Routes: make([]olsr.Route, 2000)}
		if s.lend(now.Add(later), router, fresh, new(fakeReader)) != fresh || slow.dropped {
			t.Errorf("after %v, a client got old tables or another was dropped", later)
		}
	}
}
