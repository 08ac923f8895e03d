package path

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"
)

// network has links of cost 1 and 10 bit/s along each chain, which edit may change.
func network(sdn []int, edit func(from, to netip.Addr, m *Medium), chains ...[]int) Network {
	var links []Link
	for _, chain := range chains {
		for i := 1; i < len(chain); i++ {
			links = append(links, Link{addr(chain[i-1]), addr(chain[i]), 1}, Link{addr(chain[i]), addr(chain[i-1]), 1})
		}
	}
	return Network{
		Graph: NewGraph(links),
		SDN:   func(a netip.Addr) bool { return slices.Contains(sdn, int(a.As4()[3])) },
		Medium: func(from, to netip.Addr) Medium {
			m := Medium{Capacity: 10}
			if edit != nil {
				edit(from, to, &m)
			}
			return m
		},
	}
}

// From 1 to 2, OLSR goes by 3. The ways by 4 and by 5 are as long, but lose the tie.
func TestChoiceOfDetour(t *testing.T) {
	by4 := func(edit func(*Medium)) func(from, to netip.Addr, m *Medium) {
		return func(from, _ netip.Addr, m *Medium) {
			if from == addr(4) {
				edit(m)
			}
		}
	}
	for name, c := range map[string]struct {
		edit   func(*Medium)
		probes []Probe
		want   int
	}{
		"no difference":          {edit: func(*Medium) {}, want: 4},
		"less bandwidth":         {edit: func(m *Medium) { m.Capacity = 8 }, want: 5},
		"more delay":             {edit: func(m *Medium) { m.Delay = time.Millisecond }, want: 5},
		"counters show a load":   {edit: func(m *Medium) { m.Counted = 2 }, want: 5},
		"the radio's air is hot": {edit: func(m *Medium) { m.Busy = 0.3 }, want: 5},
		"probes are slow": {
			edit: func(*Medium) {}, want: 5,
			probes: []Probe{{[]netip.Addr{addr(1), addr(4), addr(2)}, 20 * time.Millisecond}},
		},
	} {
		net := network([]int{1, 2, 4, 5}, by4(c.edit), []int{1, 3, 2}, []int{1, 4, 2}, []int{1, 5, 2})
		net.Probes = c.probes
		got := Balance(net, []Demand{{From: addr(1), To: addr(2), Rate: 6}, {From: addr(1), To: addr(2), Rate: 4}}, DefaultPolicy)
		if got[0] != nil || !slices.Equal(got[1], []netip.Addr{addr(1), addr(c.want), addr(2)}) {
			t.Errorf("%s: got %v, want the smaller flow by %d", name, got, c.want)
		}
	}
}

func TestBothByteOrdersAreExpected(t *testing.T) {
	from, to := addr(1), addr(2)
	little, big, neither := netip.MustParseAddr("10.0.2.3"), netip.MustParseAddr("10.0.1.4"), netip.MustParseAddr("10.0.3.5")
	var links []Link
	for _, via := range []netip.Addr{little, big, neither} {
		links = append(links, Link{from, via, 1}, Link{via, to, 1})
	}
	g := NewGraph(links)
	var got []netip.Addr
	for _, link := range g.predictions().route(g.index[from], g.index[to]) {
		got = append(got, g.addrs[g.predictions().ends[link]])
	}
	if want := []netip.Addr{little, big, to, to}; !slices.Equal(got, want) {
		t.Errorf("the load falls on the links to %v, want %v", got, want)
	}
}

// Ten small flows are stuck on one link. The large one, elsewhere, has a way out.
func TestEveryFlowGetsItsTurn(t *testing.T) {
	net := network([]int{1, 2, 4, 6}, nil, []int{1, 3, 2}, []int{1, 4, 2}, []int{6, 7})
	demands := slices.Repeat([]Demand{{From: addr(6), To: addr(7), Rate: 0.9}}, 10)
	demands = append(demands, Demand{From: addr(1), To: addr(2), Rate: 4}, Demand{From: addr(1), To: addr(2), Rate: 5, Fixed: true})
	policy := DefaultPolicy
	for policy.MaxSearches = 3; Balance(net, demands, policy)[10] == nil; policy.Turn++ {
		if policy.Turn == 4 {
			t.Fatal("the large flow is never looked at")
		}
	}
}

// Under steady traffic flows come to rest, and the model carries no less than with OLSR alone.
func TestBalanceSettlesAndNeverLoses(t *testing.T) {
	gains := 0
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		chains := [][]int{rng.Perm(12), rng.Perm(12)[:8]}
		net := network(rng.Perm(12)[:3+rng.IntN(9)], func(_, _ netip.Addr, m *Medium) { m.Radio = seed%2 == 0 }, chains...)
		demands := make([]Demand, 8)
		for i := range demands {
			demands[i] = Demand{From: addr(rng.IntN(12)), To: addr(rng.IntN(12)), Rate: rng.Float64() * float64(2+7*(seed%2))}
		}
		for call, moved := 0, true; moved; call++ {
			if moved = false; call > 4 {
				t.Fatalf("seed %d: flows still move", seed)
			}
			for i, hops := range Balance(net, demands, DefaultPolicy) {
				moved = moved || !slices.Equal(hops, demands[i].Hops)
				demands[i].Hops = hops
			}
		}
		b := newBalancer(net, demands, DefaultPolicy)
		plain := b.carried()
		for i := range b.flows {
			b.resume(&b.flows[i])
		}
		if steered := b.carried(); steered < plain*(1-1e-6) {
			t.Fatalf("seed %d: %v arrives, and %v with OLSR alone", seed, steered, plain)
		} else if steered > plain*1.01 {
			gains++
		}
	}
	if gains < 50 {
		t.Errorf("only %d meshes gained", gains)
	}
}
