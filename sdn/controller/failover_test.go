package controller

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// paperWorld is the example of Poularakis et al.: 1-2-3 and 1-4-5-3.
func paperWorld(t *testing.T, cfg Failover) *world {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3}, [2]int{1, 4}, [2]int{4, 5}, [2]int{5, 3})
	w.upgrade(1, 2, 3, 4, 5)
	cfg.Backups = 2
	w.cfg.Failover = cfg
	w.start()
	w.run(2 * protectInterval)
	return w
}

var oneAndThree = Failover{Pairs: [][2]netip.Addr{{addr(1), clientsOf(3).Addr().Next()}}}

func (w *world) wantRanked(router int, want ...string) {
	w.Helper()
	var got []string
	for _, p := range w.agent(router).paths {
		if p.Rank > 0 {
			got = append(got, strings.ReplaceAll(fmt.Sprint(p.Rank, p.Hops), "10.0.0.", ""))
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		w.Fatalf("router %d holds %q, want %q", router, got, want)
	}
}

var paperPaths = []string{"1 [1 2 3]", "1 [3 2 1]", "2 [1 4 5 3]", "2 [3 5 4 1]"}

func TestACriticalPairHoldsBackupsBothWays(t *testing.T) {
	w := paperWorld(t, oneAndThree)
	w.wantRanked(1, paperPaths...)
	w.wantRanked(2, paperPaths[:2]...)
	w.wantRanked(5, paperPaths[2:]...)

	before := slices.Sorted(maps.Keys(w.agent(1).paths))
	w.start()
	w.run(2 * protectSettle)
	if after := slices.Sorted(maps.Keys(w.agent(1).paths)); !slices.Equal(before, after) {
		t.Errorf("a new controller has replaced the paths %v by %v", before, after)
	}
	w.cfg.Failover = Failover{}
	w.start()
	w.run(2 * sessionGrace)
	w.wantRanked(1)
}

func TestABackupOutlivesTheFailureThatItIsFor(t *testing.T) {
	w := paperWorld(t, oneAndThree)
	w.link(2, 3, 0)
	w.feed()
	w.disconnect(w.agent(3))
	w.run(protectSettle - 2*protectInterval)
	w.wantRanked(1, paperPaths...)
	w.connect(w.agent(3))
	w.run(protectSettle)
	w.wantRanked(1) // there is no second way now
	w.link(2, 3, 1024)
	w.feed()
	w.run(2 * protectInterval)
	w.wantRanked(1, paperPaths...)
}

func TestPairsAreChosenByTraffic(t *testing.T) {
	w := paperWorld(t, Failover{Busiest: 1})
	w.wantRanked(1)
	send := func(to int, rate uint64) {
		key := api.FlowKey{Src: clientsOf(1).Addr().Next(), Dst: clientsOf(to).Addr().Next()}
		w.agent(1).say(api.Message{Report: &api.Report{Flows: []api.Flow{{Key: key}}}})
		w.agent(1).say(api.Message{Readings: &api.Readings{List: []api.Reading{{Meter: api.Meter{Flow: key}, Rate: rate}}}})
		w.run(protectSettle + 20*time.Second)
	}
	send(3, 1e6)
	w.wantRanked(1, paperPaths...)
	send(5, 1.5e6)
	w.wantRanked(1, paperPaths...)
	send(5, 3e6)
	w.wantRanked(1, "1 [1 4 5]", "1 [5 4 1]", "2 [1 2 3 5]", "2 [5 3 2 1]")
}

func TestAPairWithoutABackupIsWarnedOfOnce(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3})
	w.upgrade(1, 3)
	w.cfg.Failover = Failover{Pairs: [][2]netip.Addr{{addr(1), addr(3)}, {addr(1), addr(2)}}, Backups: 1}
	w.start()
	var got []string
	for range 100 {
		w.now = w.now.Add(time.Second)
		for _, e := range w.core.Advance(w.now).Events {
			got = append(got, e.What)
		}
	}
	if len(got) != 2 || !strings.Contains(got[0], "no other way") || !strings.Contains(got[1], "not at two SDN routers") {
		t.Errorf("events: %q", got)
	}
}
