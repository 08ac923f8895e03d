package smartgw

import (
	"math/big"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/wire"
)

const period = 10 * time.Second

var defaults = Settings{
	AllowNAT: true, Period: period, StableCount: 6,
	WeightExitLinkUp: 1, WeightExitLinkDown: 1, WeightETX: 1, MaxCostMaxETX: 2560,
}

// Router n of a test mesh is 10.0.0.n, and router 1 is the one that chooses.
func addr(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(n)}) }

func speed(up, down uint32) wire.Gateway {
	return wire.Gateway{IPv4: true, Uplink: up, Downlink: down}
}

// announcement is a gateway and its distance in hops. At zero it is out of reach.
type announcement struct {
	hops olsr.Cost
	wire.Gateway
}

// world is a mesh on a virtual clock.
type world struct {
	t        *testing.T
	now      time.Time
	selector *Selector
	routers  int
	gateways map[int]announcement
	uplink   bool
}

func newWorld(t *testing.T, settings Settings, adopted netip.Addr) *world {
	w := &world{t: t, now: time.Unix(0, 0), routers: 20}
	w.gateways = map[int]announcement{2: {3, speed(1000, 1000)}, 3: {2, speed(1000, 1000)}}
	w.selector = NewSelector(w.now, settings, adopted)
	return w
}

func (w *world) snapshot() *olsr.Snapshot {
	mesh := &olsr.Snapshot{MainAddr: addr(1)}
	for n := 1; n <= w.routers; n++ {
		gw, announced := w.gateways[n]
		mesh.Topology = append(mesh.Topology, olsr.Node{Addr: addr(n), Reachable: gw.hops > 0, PathCost: gw.hops * olsr.CostUnit})
		if announced {
			mesh.Gateways = append(mesh.Gateways, olsr.Gateway{Originator: addr(n), Gateway: gw.Gateway})
		}
	}
	if w.uplink {
		mesh.Networks = []olsr.Network{{Originator: addr(1), Prefix: internet(false)}}
	}
	return mesh
}

// after runs for a time, in steps of a second, and checks the choice. Zero means none.
func (w *world) after(d time.Duration, want int) {
	w.t.Helper()
	got := w.selector.Step(w.now, w.snapshot())
	for end := w.now.Add(d); w.now.Before(end); {
		w.now = w.now.Add(time.Second)
		got = w.selector.Step(w.now, w.snapshot())
	}
	if got.IsValid() != (want != 0) || want != 0 && got != addr(want) {
		w.t.Fatalf("at %ds the gateway is %v, want router %d", w.now.Unix(), got, want)
	}
}

// firstChoice is one look to learn the size of the mesh, and six that confirm it.
const firstChoice = 7 * period

func TestFirstChoiceWaitsForASteadyMesh(t *testing.T) {
	w := newWorld(t, defaults, netip.Addr{})
	w.after(4*period, 0)
	w.routers = 23 // over a tenth more: count again
	w.after(3*period, 0)
	w.routers = 25 // under a tenth more: count on
	w.after(4*period-time.Second, 0)
	w.after(time.Second, 3)
}

func TestWithoutThresholdAGatewayIsKeptWhileItLives(t *testing.T) {
	w := newWorld(t, defaults, netip.Addr{})
	w.after(firstChoice, 3)
	w.gateways[4] = announcement{1, speed(1000, 1000)}
	w.gateways[3] = announcement{30, speed(1000, 1000)}
	w.after(time.Hour, 3)
}

func TestThreshold(t *testing.T) {
	settings := defaults
	settings.Threshold = 50
	w := newWorld(t, settings, netip.Addr{})
	w.after(0, 3)
	w.gateways[3] = announcement{6, speed(1000, 1000)}
	w.after(time.Minute, 3) // exactly half is not enough
	w.gateways[3] = announcement{7, speed(1000, 1000)}
	w.after(0, 2)
}

func TestALostGatewayIsReplacedAtOnce(t *testing.T) {
	settings := defaults
	settings.AllowNAT = false
	for name, lose := range map[string]func(*world){
		"withdrawn":    func(w *world) { delete(w.gateways, 3) },
		"out of reach": func(w *world) { w.gateways[3] = announcement{0, speed(1000, 1000)} },
		"no speed":     func(w *world) { w.gateways[3] = announcement{2, speed(0, 1000)} },
		"now with NAT": func(w *world) {
			w.gateways[3] = announcement{2, wire.Gateway{IPv4: true, NAT: true, Uplink: 1, Downlink: 1}}
		},
		"now only IPv6": func(w *world) { w.gateways[3] = announcement{2, wire.Gateway{IPv6: true, Uplink: 1, Downlink: 1}} },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, settings, netip.Addr{})
			w.after(firstChoice, 3)
			lose(w)
			w.after(0, 2)
		})
	}
}

func TestAfterBeingCutOff(t *testing.T) {
	w := newWorld(t, defaults, netip.Addr{})
	w.after(firstChoice, 3)
	both := w.gateways
	w.gateways = nil
	w.after(0, 0)
	w.gateways = both
	w.after(0, 3) // the last gateway comes back without a wait

	w.gateways = nil
	w.after(0, 0)
	w.gateways = map[int]announcement{2: both[2]}
	w.after(6*period-time.Second, 0) // another must wait for a steady mesh
	w.after(time.Second, 2)
}

func TestAnAdoptedGatewayIsKept(t *testing.T) {
	w := newWorld(t, defaults, addr(4))
	w.after(3*period, 4) // not heard yet
	w.gateways[4] = announcement{9, speed(1000, 1000)}
	w.after(period, 4)
	delete(w.gateways, 4)
	w.after(0, 3) // once heard, it is lost like any other

	w = newWorld(t, defaults, addr(4))
	w.after(6*period-time.Second, 4)
	w.after(time.Second, 3) // never heard
}

func TestAGatewayNeedsNoGateway(t *testing.T) {
	w := newWorld(t, defaults, netip.Addr{})
	w.uplink = true
	w.after(time.Hour, 0)
	w.uplink = false
	w.after(period, 3)
	w.uplink = true
	w.after(0, 0)
}

func TestWeightsPreferAFastGateway(t *testing.T) {
	settings := defaults
	settings.DividerETX = 4096
	w := newWorld(t, settings, netip.Addr{})
	w.gateways[2] = announcement{3, speed(10_000, 10_000)}
	w.after(firstChoice, 2)
}

func TestCost(t *testing.T) {
	weighted := defaults
	weighted.WeightExitLinkDown, weighted.WeightETX, weighted.DividerETX = 2, 3, 4096
	for _, tt := range []struct {
		name     string
		settings Settings
		path     olsr.Cost
		gateway  wire.Gateway
		want     float64
	}{
		{"path alone", defaults, 3000, speed(1, 1), 3000},
		{"weighted", weighted, 2048, speed(500, 8000), 1/0.5 + 2/8.0 + 3*2048/4096.0},
		{"top speed and near", weighted, 2048, speed(topSpeed, topSpeed), 2048.0 / (1 << 23)},
		{"top speed and far", weighted, 4096, speed(topSpeed, topSpeed), 3 + (26+52.0)/(1<<23)},
		{"no speed", defaults, 1024, speed(1, 0), float64(Infinite)},
	} {
		if got := tt.settings.Scaled(tt.settings.Cost(tt.path, tt.gateway)); got != tt.want {
			t.Errorf("%s: cost %v, want %v", tt.name, got, tt.want)
		}
	}
}

func TestSelectableInIPv6(t *testing.T) {
	v6 := Settings{IPv6: true}
	if v6.Selectable(wire.Gateway{IPv4: true}) || !v6.Selectable(wire.Gateway{IPv6: true, NAT: true}) {
		t.Error("an IPv6 router must choose by the IPv6 flag alone")
	}
}

func TestPercentMatchesExactArithmetic(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		cost, p := rng.Int64()>>rng.IntN(63), rng.IntN(101)
		want := new(big.Int).Mul(big.NewInt(cost), big.NewInt(int64(p)))
		want.Add(want, big.NewInt(50)).Div(want, big.NewInt(100))
		if got := percent(cost, p); got != want.Int64() {
			t.Fatalf("percent(%d, %d) = %d, want %v", cost, p, got, want)
		}
	}
}
