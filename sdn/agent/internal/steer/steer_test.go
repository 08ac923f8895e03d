package steer

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/internal/rule/ruletest"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

var (
	addr = netip.MustParseAddr

	ingress, waypoint, gateway = addr("10.0.0.1"), addr("10.0.0.2"), addr("10.0.0.3")
	client, server             = addr("192.168.1.10"), addr("198.51.100.1")

	radio = o2o.Interface{Name: "wlan0", Mesh: 10, Host: 11, MAC: rule.MAC{2, 1}, MTU: 1500}
	key   = api.FlowKey{Src: client, Dst: server, Proto: rule.ProtoTCP, SrcPort: 4000, DstPort: 80}
	pair  = api.FlowKey{Src: client, Dst: server}

	detour = api.Path{ID: 7, Hops: []netip.Addr{ingress, waypoint, gateway}}
	direct = api.Path{ID: 8, Hops: []netip.Addr{ingress, gateway}}
	home   = api.Path{ID: api.MaxPathID, Hops: []netip.Addr{gateway, ingress}}
)

// router is the rules and tunnels of one router in a network.
type router struct {
	*Table
	routes  *o2o.Table
	sw      ruletest.Switch
	tunnels Tunnels
}

type network struct {
	*testing.T
	routers map[netip.Addr]*router
	broken  map[netip.Addr]bool // drops what it is sent
	gone    map[netip.Addr]bool // OLSR cannot reach it
	now     time.Time
}

func newNetwork(t *testing.T, flows ...api.Flow) *network {
	n := &network{T: t, routers: map[netip.Addr]*router{}, broken: map[netip.Addr]bool{}, gone: map[netip.Addr]bool{}, now: time.Unix(1e9, 0)}
	for _, self := range detour.Hops {
		r := &router{Table: New(rule.IPv4), sw: ruletest.Switch{}, routes: o2o.New(o2o.Config{ControlSubnet: netip.MustParsePrefix("10.0.0.0/16"), OLSRPort: 698, TunnelPort: 4789})}
		r.routes.SetInterfaces([]o2o.Interface{radio})
		r.routes.SetRoute(olsr.Route{Dst: netip.MustParsePrefix("0.0.0.0/0"), NextHop: addr("10.0.0.9"), Interface: radio.Name})
		state := api.State{Paths: []api.Path{detour, direct, home}}
		for _, f := range flows {
			if self == ingress && !f.Reply || self == gateway && f.Reply {
				state.Flows = append(state.Flows, f)
			}
		}
		r.SetState(state)
		n.routers[self] = r
	}
	n.plan()
	return n
}

func (n *network) plan() {
	for self, r := range n.routers {
		r.tunnels = r.Plan(Mesh{Self: self, Arrival: radio, Reaches: func(a netip.Addr) bool { return !n.gone[a] }})
		r.sw.Apply(append(r.routes.Changes(), r.Changes()...))
		r.sw.Expect(n, r.routes.Rules(), r.Rules())
	}
}

// carry follows what left a switch through the tunnels. It returns the routers
// that it came to, and how it left the last.
func (n *network) carry(at netip.Addr, out []ruletest.Packet) (via []netip.Addr, last ruletest.Packet) {
	for len(out) == 1 && out[0].Port == TunnelOut {
		to := n.routers[at].tunnels.Out[out[0].EthDst]
		if n.broken[to.Addr] || !slices.Contains(n.routers[to.Addr].tunnels.In, Peer{at, to.Path}) {
			return via, last
		}
		out[0].Port = TunnelIn
		at, via, out = to.Addr, append(via, to.Addr), n.routers[to.Addr].sw.Send(n, out[0])
	}
	if len(out) == 1 {
		last = out[0]
	}
	return via, last
}

func packet(in rule.Port, k api.FlowKey) ruletest.Packet {
	return ruletest.Packet{Port: in, EthDst: radio.MAC, EthType: rule.EtherIPv4, TTL: 64, Src: k.Src, Dst: k.Dst, Proto: k.Proto, SrcPort: k.SrcPort, DstPort: k.DstPort}
}

// expect sends a packet from a router's kernel. With no routers it must be left to OLSR.
func (n *network) expect(from netip.Addr, k api.FlowKey, want ...netip.Addr) {
	n.Helper()
	via, last := n.carry(from, n.routers[from].sw.Send(n, packet(radio.Host, k)))
	port := radio.Host
	if len(want) == 0 {
		port = radio.Mesh
	}
	if !slices.Equal(via, want) || last.Port != port || last.EthDst != radio.MAC || last.TTL != 64 {
		n.Fatalf("%v went by %v and left as %+v; want it by %v to port %d", k, via, last, want, port)
	}
}

// run lets time pass, and returns how many probes the ingress sent.
func (n *network) run(d time.Duration) (sent int) {
	for end := n.now.Add(d); n.now.Before(end); n.now = n.now.Add(ProbeTick) {
		frames, lost := n.routers[ingress].Probe(n.now)
		changed := len(lost) > 0
		for _, frame := range frames {
			sent++
			probe := ruletest.Packet{Port: TunnelOut, EthDst: rule.MAC(frame), EthType: be.Uint16(frame[12:])}
			if _, last := n.carry(ingress, []ruletest.Packet{probe}); last.Port == ruletest.Agent {
				changed = n.routers[ingress].Answer(append(last.EthDst[:], frame[6:]...)) || changed
			}
		}
		if changed {
			n.plan()
		}
	}
	return sent
}

var flows = []api.Flow{
	{Key: key, Gateway: gateway, Path: detour.ID},
	{Key: pair, Gateway: gateway},
	{Key: key.Reverse(), Gateway: gateway, Path: home.ID, Reply: true},
}

func TestFlowsFollowTheirPaths(t *testing.T) {
	n := newNetwork(t, flows...)
	n.run(time.Second)
	n.expect(ingress, key, waypoint, gateway)
	n.expect(gateway, key.Reverse(), ingress)
	n.expect(ingress, api.FlowKey{Src: client, Dst: server, Proto: rule.ProtoICMP}, waypoint, gateway)
	n.expect(ingress, api.FlowKey{Src: client, Dst: addr("192.0.2.1")})
	if _, last := n.carry(ingress, n.routers[ingress].sw.Send(t, packet(radio.Mesh, key))); last.TTL != 63 {
		t.Errorf("a packet from the mesh left the path as %+v", last)
	}
}

func TestControlAndTunnelTrafficCannotBeSteered(t *testing.T) {
	control := api.FlowKey{Src: ingress, Dst: addr("10.0.254.1")}
	tunnel := api.FlowKey{Src: client, Dst: server, Proto: rule.ProtoUDP, DstPort: 4789}
	n := newNetwork(t, api.Flow{Key: control, Gateway: gateway, Path: direct.ID}, api.Flow{Key: tunnel, Gateway: gateway, Path: direct.ID})
	n.expect(ingress, control)
	n.expect(ingress, tunnel)
}

func TestAPathCarriesTrafficOnlyWhileProbesComeThrough(t *testing.T) {
	n := newNetwork(t, flows...)
	n.run(time.Second)
	if sent := n.run(10 * time.Second); sent != 20 {
		t.Errorf("two busy paths sent %d probes in 10 s", sent)
	}
	n.broken[waypoint] = true
	n.run(2 * time.Second)
	n.broken[waypoint] = false
	n.expect(ingress, key, waypoint, gateway) // a short loss is forgiven
	n.run(time.Second)

	n.broken[waypoint] = true
	n.run(5 * time.Second)
	n.expect(ingress, key, gateway)
	n.broken[gateway] = true
	n.run(5 * time.Second)
	n.expect(ingress, key)
	if !n.routers[ingress].CutOff(gateway) || n.routers[ingress].CutOff(waypoint) {
		t.Error("only the gateway should be cut off")
	}
	clear(n.broken)
	n.run(2 * time.Second)
	n.expect(ingress, key, waypoint, gateway)
}

// A successor needs over a second to find that a saved link has died.
func TestAnInheritedPathIsForgivenAShortLoss(t *testing.T) {
	n := newNetwork(t)
	n.routers[ingress].Inherit(api.State{Paths: []api.Path{detour, direct, home}, Flows: []api.Flow{{Key: key, Gateway: gateway, Path: detour.ID}}})
	n.plan()
	n.broken[gateway] = true
	n.run(2 * time.Second)
	if n.routers[ingress].CutOff(gateway) {
		t.Fatal("its flows have lost their gateway")
	}
	if answering, _ := n.routers[ingress].Verdicts(); len(answering) > 0 {
		t.Errorf("%v are said to answer", answering)
	}
	n.run(2 * time.Second)
	n.expect(ingress, key)
}

func TestRoutersThatOLSRLostAreSkipped(t *testing.T) {
	n := newNetwork(t, flows...)
	n.gone[waypoint] = true
	n.plan()
	n.expect(ingress, key, gateway)
	n.gone[gateway] = true
	n.plan()
	n.expect(ingress, key)
	if got := n.routers[ingress].Stranded(func(g netip.Addr) bool { return n.gone[g] }); len(got) != 2 {
		t.Errorf("stranded: %v", got)
	}
}

func TestOnlyFirstPacketsReachTheAgent(t *testing.T) {
	sw := newNetwork(t, flows...).routers[ingress].sw
	var punt rule.Batch
	punt.Replace(nil, New(rule.IPv4).PuntRules())
	sw.Apply(punt)
	another := key
	another.SrcPort++
	for _, c := range []struct {
		key   api.FlowKey
		first []rule.Action
		want  rule.Port
	}{
		{key, nil, TunnelOut},
		{another, nil, ruletest.Agent}, // though its two addresses have a flow
		{api.FlowKey{Src: client, Dst: addr("192.0.2.1")}, nil, ruletest.Agent},
		{api.FlowKey{Src: client, Dst: addr("192.0.2.1")}, Release(), radio.Mesh},
	} {
		if out := sw.Send(t, packet(radio.Host, c.key), c.first...); len(out) != 1 || out[0].Port != c.want {
			t.Errorf("%v left as %+v, not by port %d", c.key, out, c.want)
		}
	}
}

func TestStateIsRecoveredFromTheRules(t *testing.T) {
	want := api.State{Paths: []api.Path{detour, direct, home}, Flows: slices.Clone(flows)}
	table := New(rule.IPv4)
	table.SetState(want)
	table.Plan(Mesh{Self: ingress, Arrival: radio, Reaches: func(netip.Addr) bool { return true }})
	var r Recovery
	for _, rule := range slices.AppendSeq(New(rule.IPv4).PuntRules(), table.Rules()) {
		r.Add(rule.Key, rule.Cookie)
	}
	got := r.State()
	for _, s := range []api.State{got, want} {
		slices.SortFunc(s.Flows, func(a, b api.Flow) int { return a.Key.Compare(b.Key) })
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	table.Changes()
	if table.SetState(got) || len(table.Changes()) > 0 {
		t.Error("the same state changed something")
	}
}

func frame(proto, flags byte, fragment uint16) []byte {
	ip := []byte{0x45, 0, 0, 40, 0, 0, byte(fragment >> 8), byte(fragment), 64, proto, 0, 0}
	tcp := []byte{0x0f, 0xa0, 0, 80, 13: flags, 19: 0}
	return slices.Concat(make([]byte, 6), radio.MAC[:], []byte{8, 0}, ip, client.AsSlice(), server.AsSlice(), tcp)
}

func TestParseHeader(t *testing.T) {
	const syn, ack, dontFragment, moreFragments = 0x02, 0x10, 0x4000, 0x2000
	for name, c := range map[string]struct {
		frame []byte
		want  Header
	}{
		"SYN":          {frame(rule.ProtoTCP, syn, dontFragment), Header{radio.MAC, key, false}},
		"ACK":          {frame(rule.ProtoTCP, ack, 0), Header{radio.MAC, key, true}},
		"SYN-ACK":      {frame(rule.ProtoTCP, syn|ack, 0), Header{radio.MAC, key, true}},
		"TCP fragment": {frame(rule.ProtoTCP, ack, moreFragments), Header{radio.MAC, pair, false}},
		"UDP":          {frame(rule.ProtoUDP, 0, 0), Header{radio.MAC, pair, false}},
	} {
		if got, ok := ParseHeader(c.frame); !ok || got != c.want {
			t.Errorf("%s: %+v, %v", name, got, ok)
		}
	}
	whole := frame(rule.ProtoTCP, syn, 0)
	for n := range whole {
		if _, ok := ParseHeader(whole[:n]); ok {
			t.Errorf("%d bytes were read as a packet", n)
		}
	}
}

func FuzzParseHeader(f *testing.F) {
	f.Add(frame(rule.ProtoTCP, 2, 0))
	f.Add(frame6(pair6.Src, 0, []byte{6, 27: 0}))
	f.Fuzz(func(t *testing.T, data []byte) {
		PacketTooBig(data)
		ResetFor(data, radio.MAC)
		if h, ok := ParseHeader(data); ok && !h.Key.Valid() {
			t.Errorf("%v is not a key", h.Key)
		}
		if New(rule.IPv4).Answer(data) {
			t.Error("a table with no paths took an answer")
		}
	})
}
