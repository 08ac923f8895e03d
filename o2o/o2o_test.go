package o2o_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/internal/rule/ruletest"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/olsr"
)

var (
	config = o2o.Config{ControlSubnet: netip.MustParsePrefix("10.0.0.0/30"), OLSRPort: 698, TunnelPort: 4789}
	radio  = o2o.Interface{Name: "wlan0", Mesh: 10, Host: 11, MAC: rule.MAC{2, 1}, MTU: 1500}
	cable  = o2o.Interface{Name: "eth0", Mesh: 12, Host: 13, MAC: rule.MAC{2, 2}, MTU: 1500}
	narrow = o2o.Interface{Name: "eth1", Mesh: 14, Host: 15, MAC: rule.MAC{2, 3}, MTU: 1280}
)

func address(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}) }

type link struct {
	iface string
	addr  netip.Addr
}

// router says what should become of a packet, with no rules.
type router struct {
	interfaces []o2o.Interface
	routes     map[netip.Prefix]olsr.Route
	macs       map[link]rule.MAC
	claims     []o2o.Claim
}

func (r *router) forward(in o2o.Interface, p ruletest.Packet) []ruletest.Packet {
	passed := p
	if passed.Port = in.Host; p.Port == in.Host {
		passed.Port = in.Mesh
		return []ruletest.Packet{passed}
	}
	if p.EthType == rule.EtherIPv4 && p.DstPort == config.OLSRPort && !p.Fragment && r.macs[link{in.Name, p.Src}] != p.EthSrc {
		seen := p
		seen.Port = ruletest.Agent
		return []ruletest.Packet{passed, seen}
	}
	route := r.route(p)
	out := slices.IndexFunc(r.interfaces, func(i o2o.Interface) bool { return i.Name == route.Interface })
	mac, resolved := r.macs[link{route.Interface, route.NextHop}]
	if p.EthType != rule.EtherIPv4 || p.EthDst != in.MAC || p.TTL <= 1 || p.Dst.IsMulticast() ||
		p.DstPort == config.OLSRPort && !p.Fragment || out < 0 || !resolved || r.interfaces[out].MTU < in.MTU {
		return []ruletest.Packet{passed}
	}
	p.Port, p.EthSrc, p.EthDst, p.TTL = r.interfaces[out].Mesh, r.interfaces[out].MAC, mac, p.TTL-1
	return []ruletest.Packet{p}
}

// route returns the zero Route where the kernel decides.
func (r *router) route(p ruletest.Packet) (best olsr.Route) {
	for dst, route := range r.routes {
		if dst.Contains(p.Dst) && dst.Bits() > best.Dst.Bits() {
			best = route
		}
	}
	for _, c := range r.claims {
		if c.Dst.Contains(p.Dst) && (c.Overrides && c.Src.Contains(p.Src) || !c.Overrides && c.Dst.Bits() >= best.Dst.Bits()) {
			return olsr.Route{}
		}
	}
	return best
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func randomPrefix(rng *rand.Rand) netip.Prefix {
	return netip.PrefixFrom(address(rng.IntN(16)), pick(rng, 0, 16, 29, 30, 31, 32, 32, 32)).Masked()
}

// change makes the same random change to the model and the table.
func (r *router) change(rng *rand.Rand, table *o2o.Table) {
	switch n := rng.IntN(20); {
	case n < 8:
		route := olsr.Route{Dst: randomPrefix(rng), NextHop: address(rng.IntN(3)), Interface: pick(rng, "wlan0", "wlan0", "eth0", "eth1", "wg0")}
		r.routes[route.Dst] = route
		table.SetRoute(route)
	case n < 11:
		dst := randomPrefix(rng)
		delete(r.routes, dst)
		table.Withdraw(dst)
	case n < 17:
		via, addr, mac := pick(rng, r.interfaces...), address(rng.IntN(3)), rule.MAC{6, byte(rng.IntN(3))}
		r.macs[link{via.Name, addr}] = mac
		table.Hear(via.Mesh, addr, mac)
	case n < 19:
		r.claims = nil
		for range rng.IntN(3) {
			r.claims = append(r.claims, o2o.Claim{Src: randomPrefix(rng), Dst: randomPrefix(rng), Overrides: rng.IntN(2) == 0})
		}
		table.SetClaims(r.claims)
	default:
		r.interfaces = []o2o.Interface{radio, cable, narrow}[:1+rng.IntN(3)]
		for l := range r.macs {
			if !slices.ContainsFunc(r.interfaces, func(i o2o.Interface) bool { return i.Name == l.iface }) {
				delete(r.macs, l)
			}
		}
		table.SetInterfaces(r.interfaces)
	}
}

func TestRulesForwardAsARouterDoes(t *testing.T) {
	forwarded := 0
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		model := &router{interfaces: []o2o.Interface{radio, cable, narrow}, routes: map[netip.Prefix]olsr.Route{}, macs: map[link]rule.MAC{}}
		table, sw := o2o.New(config), ruletest.Switch{}
		table.SetInterfaces(model.interfaces)
		for range 100 {
			model.change(rng, table)
			sw.Apply(table.Changes())
			sw.Expect(t, table.Rules())
			for range 10 {
				in := pick(rng, model.interfaces...)
				p := ruletest.Packet{
					Port: pick(rng, in.Mesh, in.Mesh, in.Mesh, in.Host), EthSrc: rule.MAC{6, byte(rng.IntN(3))},
					EthDst:  pick(rng, in.MAC, in.MAC, in.MAC, in.MAC, rule.MAC{0xff, 0xff}, rule.MAC{6, 9}),
					EthType: pick[uint16](rng, rule.EtherIPv4, rule.EtherIPv4, rule.EtherIPv4, rule.EtherIPv4, 0x0806, 0x86dd),
					Src:     address(rng.IntN(16)), Dst: pick(rng, address(rng.IntN(16)), address(rng.IntN(16)), netip.MustParseAddr("224.0.0.5"), netip.MustParseAddr("192.0.2.1")),
					Proto: rule.ProtoUDP, TTL: pick[uint8](rng, 0, 1, 2, 64, 64, 64), DstPort: pick[uint16](rng, 53, 53, 4789, 698), Fragment: rng.IntN(5) == 0,
				}
				got, want := sw.Send(t, p), model.forward(in, p)
				if !slices.Equal(got, want) {
					t.Fatalf("seed %d: %+v\nleaves as %+v,\nnot as    %+v", seed, p, got, want)
				}
				if got[0].TTL != p.TTL {
					forwarded++
				}
			}
		}
	}
	if forwarded < 500 {
		t.Errorf("only %d packets were forwarded by the switch, so little was tested", forwarded)
	}
}

// mesh returns a table with routes through one neighbour.
func mesh(routes int) (*o2o.Table, ruletest.Switch) {
	table, sw := o2o.New(config), ruletest.Switch{}
	table.SetInterfaces([]o2o.Interface{radio})
	table.Hear(radio.Mesh, address(1), rule.MAC{6, 1})
	table.SetRoute(olsr.Route{Dst: netip.MustParsePrefix("0.0.0.0/0"), NextHop: address(1), Interface: radio.Name})
	for i := range routes {
		table.SetRoute(hostRoute(i, 1))
	}
	sw.Apply(table.Changes())
	return table, sw
}

func hostRoute(dst, via int) olsr.Route {
	return olsr.Route{Dst: rule.Host(address(dst)), NextHop: address(via), Interface: radio.Name}
}

func TestChangesAreAsSmallAsTheirCause(t *testing.T) {
	table, _ := mesh(1000)
	for _, c := range []struct {
		cause string
		do    func()
		want  int
	}{
		{"the same route", func() { table.SetRoute(hostRoute(7, 1)) }, 0},
		{"another next hop", func() { table.SetRoute(hostRoute(7, 2)) }, 1},
		{"a withdrawal", func() { table.Withdraw(rule.Host(address(7))) }, 1},
		{"the same MAC", func() { table.Hear(radio.Mesh, address(1), rule.MAC{6, 1}) }, 0},
		{"a group MAC", func() { table.Hear(radio.Mesh, address(1), rule.MAC{1, 1}) }, 0},
		{"a new MAC for every route's next hop", func() { table.Hear(radio.Mesh, address(1), rule.MAC{6, 2}) }, 5},
	} {
		if c.do(); len(table.Changes()) != c.want {
			t.Errorf("%s does not change %d rules", c.cause, c.want)
		}
	}
}

func TestTiers(t *testing.T) {
	_, sw := mesh(5)
	got := map[o2o.Tier][]string{}
	for k, r := range sw {
		if tier, _, _ := o2o.SplitCookie(r.Cookie); k.Table == o2o.RouteTable && tier != o2o.Rest {
			got[tier] = append(got[tier], fmt.Sprint(k.Match.Dst))
		}
	}
	if len(got[o2o.Control]) != 4 || len(got[o2o.Emergency]) != 2 || !slices.Contains(got[o2o.Emergency], "10.0.0.4/32") {
		t.Errorf("want the control subnet's four routes apart from the other two: %v", got)
	}
}

func TestAdoptionChangesNothingUntilOLSRHasSettled(t *testing.T) {
	_, sw := mesh(10)
	successor := o2o.New(config)
	successor.SetInterfaces([]o2o.Interface{radio})
	for k, r := range sw {
		successor.Adopt(k, r.Cookie)
	}
	successor.Reset([]olsr.Route{hostRoute(3, 1)})
	sw.Expect(t, successor.Rules())
	successor.Settle()
	if !successor.Reaches(address(3)) || successor.Reaches(address(4)) {
		t.Error("only the route that OLSR confirmed should stay")
	}
}

func TestNeighborsAreBoundedAndExpire(t *testing.T) {
	table, sw := mesh(0)
	before := len(sw)
	for i := range 2 * o2o.MaxNeighbors {
		table.Hear(radio.Mesh, address(i+2), rule.MAC{6, 7})
	}
	// Three rules for each address, and one for the MAC that they share.
	if sw.Apply(table.Changes()); len(sw) != before+3*(o2o.MaxNeighbors-1)+1 {
		t.Fatalf("%d rules grew to %d", before, len(sw))
	}
	for k, r := range sw {
		if r.Idle > 0 && k.Match.Src.Addr() != address(1) {
			table.Expired(k)
		}
	}
	if sw.Apply(table.Changes()); len(sw) != before {
		t.Errorf("%d rules are left of %d", len(sw), before)
	}
}

func BenchmarkRouteChange(b *testing.B) {
	table, _ := mesh(5000)
	for i := 0; b.Loop(); i++ {
		table.SetRoute(hostRoute(7, i%2))
		table.Changes()
	}
}
