package node

import (
	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/olsr"
)

var (
	inboxFull  = limit.New("plugin_messages")
	feedFull   = limit.New("route_changes")
	tablesFull = func() (counters [len(olsr.Refusals{})]*limit.Counter) {
		for i := range counters {
			counters[i] = limit.New(olsr.Table(i).String())
		}
		return counters
	}()
)

func countRefusals(refused *olsr.Refusals) {
	for i, n := range refused {
		if n > 0 {
			tablesFull[i].Add(uint64(n))
		}
	}
}
