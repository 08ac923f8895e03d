package o2o_test

import (
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
)

func TestLimitOfNeighbours(t *testing.T) {
	table, _ := mesh(0)
	rose := limittest.Watch(t, "switch_neighbours")
	for i := range o2o.MaxNeighbors {
		table.Hear(radio.Mesh, address(i+2), rule.MAC{6, 7})
	}
	table.Hear(radio.Mesh, address(1), rule.MAC{6, 9})
	rose(1)
	for r := range table.Rules() {
		if r.Match.EthSrc == (rule.MAC{6, 9}) && r.Match.Src.Addr() == address(1) {
			return
		}
	}
	t.Error("a known neighbour's new MAC has no rule")
}
