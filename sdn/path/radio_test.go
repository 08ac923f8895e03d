package path

import (
	"math"
	"net/netip"
	"slices"
	"testing"
)

const mcs5, mcs7 = 57.8e6, 72.2e6

// The two tables of Syrigos et al. A, B, C and D are 1 to 4.
var radioTables = map[string]struct {
	links []radioRow
	via   int
}{
	"t = 0": {[]radioRow{
		{1, 2, mcs5, 0.90, 0.27, 0.026}, {2, 3, mcs7, 0.78, 0.12, 0.020},
		{1, 4, mcs7, 1.00, 0.27, 0.019}, {4, 3, mcs5, 0.91, 0.25, 0.025},
	}, 4},
	"t = 15 s": {[]radioRow{
		{1, 2, mcs5, 0.82, 0.38, 0.034}, {2, 3, mcs7, 0.72, 0.14, 0.022},
		{1, 4, mcs7, 0.98, 0.38, 0.023}, {4, 3, mcs5, 0.80, 0.40, 0.036},
	}, 2},
}

type radioRow struct {
	from, to                     int
	rate, delivery, busy, weight float64
}

func TestThePapersWeightsAndPaths(t *testing.T) {
	for name, table := range radioTables {
		var simple, full []Link
		for _, row := range table.links {
			better := Radio{mcs7, 1, 0}
			weight := 1e6 / better.Worse(Radio{row.rate, row.delivery, row.busy}).available()
			if math.Abs(weight-row.weight) > 0.0005 {
				t.Errorf("%s: %d-%d weighs %.4f, and %.3f in the paper", name, row.from, row.to, weight, row.weight)
			}
			simple = append(simple, Link{addr(row.from), addr(row.to), uint32(weight * 1e6)})
			weight = 1e6 / Radio{Throughput(row.rate), row.delivery, row.busy}.Worse(better).available()
			full = append(full, Link{addr(row.from), addr(row.to), uint32(weight * 1e6)})
		}
		for _, links := range [][]Link{simple, full} {
			if got := NewGraph(links).Shortest(addr(1), addr(3)); got[1] != addr(table.via) {
				t.Errorf("%s: the lightest path is %v", name, got)
			}
		}
	}
}

// Whichever way OLSR goes, a flow that crowds it ends up on the paper's path.
// The two paths are within a few per cent, so the hysteresis must be off.
func TestBalancePicksThePapersPath(t *testing.T) {
	for name, table := range radioTables {
		for _, usual := range []int{2, 4} {
			var links []Link
			media := map[[2]netip.Addr]Medium{}
			for _, row := range table.links {
				a, b, cost := addr(row.from), addr(row.to), uint32(1100)
				if row.from == usual || row.to == usual {
					cost = 1024
				}
				r := Radio{Throughput(row.rate), row.delivery, row.busy}
				m := Medium{Capacity: r.Capacity(), Load: r.Capacity() - r.available()}
				links, media[[2]netip.Addr{a, b}], media[[2]netip.Addr{b, a}] = append(links, Link{a, b, cost}, Link{b, a, cost}), m, m
			}
			net := Network{
				Graph: NewGraph(links), SDN: func(netip.Addr) bool { return true },
				Medium: func(from, to netip.Addr) Medium { return media[[2]netip.Addr{from, to}] },
			}
			got := Balance(net, []Demand{{From: addr(1), To: addr(3), Rate: 20e6, Tunnelled: true}}, Policy{Threshold: 0.5})[0]
			if (got == nil) != (usual == table.via) || got != nil && !slices.Contains(got, addr(table.via)) {
				t.Errorf("%s: with OLSR going by %d, the flow takes %v", name, usual, got)
			}
		}
	}
}

func TestThroughput(t *testing.T) {
	for rate, want := range map[float64]float64{
		0:     0,
		1e6:   12000 / (269e-6 + 12352/1e6),           // one frame, though it takes over 4 ms
		mcs5:  18 * 12000 / (269e-6 + 18*12352/mcs5),  // what fits 4 ms
		300e6: 42 * 12000 / (269e-6 + 42*12352/300e6), // what fits 64 KiB
	} {
		if got := Throughput(rate); math.Abs(got-want) > 1 {
			t.Errorf("at %v bit/s: got %v, want %v", rate, got, want)
		}
	}
}
