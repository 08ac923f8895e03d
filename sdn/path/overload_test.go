package path

import (
	"net/netip"
	"slices"
	"testing"
)

// The only way round the overloaded 1-2 is by 3-4, where another flow is content. That one has a way round of its own.
func TestAFlowMakesWayForAnother(t *testing.T) {
	router := func(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, n}) }
	var links []Link
	for _, l := range [][2]byte{{1, 2}, {1, 3}, {3, 4}, {4, 2}, {5, 3}, {4, 6}, {5, 7}, {7, 8}, {8, 9}, {9, 6}} {
		links = append(links, Link{router(l[0]), router(l[1]), 1024}, Link{router(l[1]), router(l[0]), 1024})
	}
	net := Network{
		Graph: NewGraph(links), SDN: func(netip.Addr) bool { return true },
		Medium: func(from, to netip.Addr) Medium {
			if from == router(3) && to == router(5) {
				return Medium{Capacity: 1e3}
			}
			return Medium{Capacity: 10e6}
		},
	}
	demands := []Demand{
		{From: router(1), To: router(2), Rate: 7e6, Fixed: true},
		{From: router(1), To: router(2), Rate: 7e6},
		{From: router(5), To: router(6), Rate: 7e6},
	}
	paths := Balance(net, demands, DefaultPolicy)
	if paths[1] == nil || paths[2] == nil {
		t.Fatalf("the paths are %v, and both flows should have moved", paths)
	}
	demands[1].Hops, demands[2].Hops = paths[1], paths[2]
	if again := Balance(net, demands, DefaultPolicy); !slices.EqualFunc(paths, again, slices.Equal) {
		t.Errorf("a second round changes %v to %v", paths, again)
	}
}
