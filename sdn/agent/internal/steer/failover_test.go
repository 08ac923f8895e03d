package steer

import (
	"fmt"
	"math/rand/v2"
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

func numbered(numbers ...byte) (hops []netip.Addr) {
	for _, n := range numbers {
		hops = append(hops, netip.AddrFrom4([4]byte{10, 0, 0, n}))
	}
	return hops
}

// The paper's example, and a second backup.
var (
	ranked = []api.Path{
		{ID: 11, Hops: numbered(1, 2, 3), Rank: api.Primary},
		{ID: 12, Hops: numbered(1, 4, 5, 3), Rank: 2},
		{ID: 13, Hops: numbered(1, 6, 3), Rank: 3},
	}
	farNetwork = netip.MustParsePrefix("192.168.3.0/24")
	toFar      = api.FlowKey{Src: client, Dst: addr("192.168.3.7")}
)

// criticalNetwork carries heartbeats too. Between 1 and 3, OLSR goes by 2 whatever is cut.
type criticalNetwork struct {
	*network
	cut     map[[2]byte]bool
	loss    func() bool
	notices []string
	moves   int
}

func newCriticalNetwork(t *testing.T, paths []api.Path, flows ...api.Flow) *criticalNetwork {
	n := &criticalNetwork{network: newNetwork(t), cut: map[[2]byte]bool{}, loss: func() bool { return false }}
	for _, self := range numbered(1, 2, 3, 4, 5, 6) {
		r := &router{Table: New(rule.IPv4), sw: ruletest.Switch{}, routes: o2o.New(o2o.Config{OLSRPort: 698, TunnelPort: 4789})}
		r.routes.SetInterfaces([]o2o.Interface{radio})
		r.SetState(api.State{Paths: paths, Flows: flows})
		n.routers[self] = r
		n.planAt(self)
	}
	n.run(time.Second)
	return n
}

func (n *criticalNetwork) planAt(self netip.Addr) {
	r := n.routers[self]
	r.tunnels = r.Plan(Mesh{
		Self: self, Arrival: radio, Reaches: func(netip.Addr) bool { return true },
		Networks: map[netip.Addr][]netip.Prefix{gateway: {farNetwork}},
	})
	r.sw.Apply(append(r.routes.Changes(), r.Changes()...))
}

func (n *criticalNetwork) passes(from, to netip.Addr) bool {
	a, b := from.As4()[3], to.As4()[3]
	if link := [2]byte{min(a, b), max(a, b)}; link != [2]byte{1, 3} {
		return !n.cut[link] && !n.loss()
	}
	return !n.cut[[2]byte{1, 2}] && !n.cut[[2]byte{2, 3}] && !n.loss()
}

func (n *criticalNetwork) send(at netip.Addr, frame []byte) {
	p := ruletest.Packet{Port: TunnelOut, EthDst: rule.MAC(frame), EthType: be.Uint16(frame[12:])}
	for p.Port == TunnelOut {
		to := n.routers[at].tunnels.Out[p.EthDst]
		if kind := frame[ethernetLen]; kind != heartbeat {
			n.notices = append(n.notices, fmt.Sprint(at, " tells ", to.Addr, " down=", kind == legDown))
		}
		if !n.passes(at, to.Addr) || !slices.Contains(n.routers[to.Addr].tunnels.In, Peer{at, to.Path}) {
			return
		}
		p.Port, at = TunnelIn, to.Addr
		p = n.routers[at].sw.Send(n, p)[0]
	}
	moves, _ := n.routers[at].Hear(n.now, append(p.EthDst[:], frame[6:]...))
	n.moved(at, moves)
}

func (n *criticalNetwork) moved(at netip.Addr, moves []Move) {
	if n.moves += len(moves); len(moves) > 0 {
		n.planAt(at)
	}
}

func (n *criticalNetwork) run(d time.Duration) (sent int) {
	for end := n.now.Add(d); n.now.Before(end); n.now = n.now.Add(BeatTick) {
		for _, at := range numbered(1, 2, 3, 4, 5, 6) {
			frames, moves := n.routers[at].Beat(n.now)
			n.moved(at, moves)
			for _, frame := range frames {
				n.send(at, frame)
			}
			sent += len(frames)
		}
	}
	return sent
}

func TestASubscriberIsToldAndSwitchesThereAndBack(t *testing.T) {
	n := newCriticalNetwork(t, ranked)
	n.expect(ingress, toFar)
	n.cut[[2]byte{2, 3}] = true
	n.run(250 * time.Millisecond)
	if want := []string{"10.0.0.2 tells 10.0.0.1 down=true"}; !slices.Equal(n.notices, want) {
		t.Fatalf("notices: %q, want %q", n.notices, want)
	}
	n.expect(ingress, toFar, numbered(4, 5, 3)...)
	n.expect(ingress, pair)
	n.run(time.Minute)
	n.expect(ingress, toFar, numbered(4, 5, 3)...)

	clear(n.cut)
	n.run(minHold - time.Second)
	n.expect(ingress, toFar, numbered(4, 5, 3)...)
	n.run(2 * time.Second)
	n.expect(ingress, toFar)
	if n.moves != 2 {
		t.Errorf("%d moves, want 2", n.moves)
	}
}

func TestBackupsAreTriedInOrder(t *testing.T) {
	n := newCriticalNetwork(t, ranked)
	for _, step := range []struct {
		cut  [2]byte
		want []netip.Addr
	}{{[2]byte{1, 2}, numbered(4, 5, 3)}, {[2]byte{3, 5}, numbered(6, 3)}, {[2]byte{1, 6}, nil}} {
		n.cut[step.cut] = true
		n.run(250 * time.Millisecond)
		n.expect(ingress, toFar, step.want...)
	}
	delete(n.cut, [2]byte{3, 5})
	n.run(250 * time.Millisecond)
	n.expect(ingress, toFar, numbered(4, 5, 3)...)
}

func TestAFailureThatNobodyReportsIsFoundWithinASecond(t *testing.T) {
	n := newCriticalNetwork(t, ranked)
	n.routers[waypoint].failover = failover{} // its agent is dead, and its switch goes on
	n.cut[[2]byte{2, 3}] = true
	n.run(700 * time.Millisecond)
	n.expect(ingress, toFar, numbered(4, 5, 3)...)
}

func TestInternetFlowsTakeTheBackupToTheirGateway(t *testing.T) {
	n := newCriticalNetwork(t, append(slices.Clone(ranked), direct), api.Flow{Key: key, Gateway: gateway, Path: direct.ID}, api.Flow{Key: pair, Gateway: gateway})
	n.expect(ingress, key, gateway)
	n.cut[[2]byte{1, 2}] = true
	n.run(250 * time.Millisecond)
	n.expect(ingress, key, numbered(4, 5, 3)...)
	n.expect(ingress, pair, numbered(4, 5, 3)...)
}

func TestPathsShareHeartbeatsAndNotices(t *testing.T) {
	alone := newCriticalNetwork(t, ranked).run(time.Second)
	n := newCriticalNetwork(t, append(slices.Clone(ranked), api.Path{ID: 14, Hops: numbered(1, 4, 5), Rank: 2}))
	if sent := n.run(time.Second); sent != alone {
		t.Errorf("%d heartbeats a second, and %d without a path that adds no leg", sent, alone)
	}
	n.cut[[2]byte{4, 5}] = true
	if n.run(time.Second); len(n.notices) != noticeCopies {
		t.Errorf("notices: %q", n.notices)
	}
}

func TestLossIsNotFailure(t *testing.T) {
	n, rng := newCriticalNetwork(t, ranked), rand.New(rand.NewPCG(1, 0))
	n.loss = func() bool { return rng.IntN(10) == 0 }
	if n.run(5 * time.Minute); n.moves > 2 {
		t.Errorf("%d moves in five minutes at 10 %% loss each way", n.moves)
	}
	n.cut[[2]byte{2, 3}] = true
	n.run(time.Second)
	n.expect(ingress, toFar, numbered(4, 5, 3)...)
}

func TestAStallDoesNotSlowDetectionForLong(t *testing.T) {
	n := newCriticalNetwork(t, ranked)
	n.cut[[2]byte{2, 3}] = true
	n.run(600 * time.Millisecond)
	clear(n.cut)
	n.run(30 * time.Second)
	n.expect(ingress, toFar)
	n.cut[[2]byte{2, 3}] = true
	n.run(250 * time.Millisecond)
	n.expect(ingress, toFar, numbered(4, 5, 3)...)
}

func TestAFlappingRouteIsLeftForLonger(t *testing.T) {
	n := newCriticalNetwork(t, ranked)
	for range 20 {
		n.cut[[2]byte{1, 2}] = true
		n.run(2 * time.Second)
		clear(n.cut)
		n.run(5 * time.Second)
	}
	if n.moves != 3 {
		t.Errorf("%d moves, want there, back and there", n.moves)
	}
}

func TestRanksAreRecoveredFromTheRules(t *testing.T) {
	var past Recovery
	for r := range newCriticalNetwork(t, ranked).routers[ingress].Rules() {
		past.Add(r.Key, r.Cookie)
	}
	if got := past.State().Paths; !reflect.DeepEqual(got, ranked) {
		t.Errorf("recovered %v", got)
	}
}

func TestNetworksAreMergedAndLeaveOutOtherRouters(t *testing.T) {
	var routes []olsr.Route
	for dst, at := range map[string]netip.Addr{
		"0.0.0.0/0": gateway, "10.0.0.3/32": gateway, "10.0.0.2/32": waypoint, "172.16.0.0/12": waypoint,
		"172.16.0.0/24": gateway, "172.16.1.0/24": gateway, "172.16.1.9/32": gateway,
		"192.168.0.0/22": gateway, "192.168.1.0/24": waypoint,
	} {
		routes = append(routes, olsr.Route{Dst: netip.MustParsePrefix(dst), Originator: at})
	}
	if got, want := fmt.Sprint(NetworksOf(gateway, routes)), "[10.0.0.3/32 172.16.0.0/23 192.168.0.0/24 192.168.2.0/23]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzHear(f *testing.F) {
	f.Add(beatFrame(11, back, legDown, 1))
	f.Add(beatFrame(12, toPrevious, heartbeat, 0))
	f.Add(beatFrame(13, back, legUp, 200))
	f.Fuzz(func(t *testing.T, frame []byte) {
		table := New(rule.IPv4)
		table.SetState(api.State{Paths: ranked})
		table.Hear(time.Unix(1e9, 0), frame) // before the plan too
		table.Plan(Mesh{Self: ingress, Arrival: radio, Reaches: func(netip.Addr) bool { return true }})
		moves, _ := table.Hear(time.Unix(1e9, 0), frame)
		for _, m := range moves {
			if !slices.Equal(m.Hops, ranked[1].Hops) {
				t.Errorf("one frame moved traffic to %v", m)
			}
		}
	})
}
