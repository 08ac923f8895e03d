package session

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestLimitOfState(t *testing.T) {
	held, rose := newTable(), limittest.Watch(t, "agent_state")
	for _, reply := range []bool{false, true} {
		for port := range uint16(api.MaxFlows + 1) {
			held.putFlow(api.Flow{Key: question(port).Key, Gateway: near, Reply: reply})
		}
		if !held.putFlow(api.Flow{Key: question(0).Key, Gateway: near, Path: 1, Reply: reply}) || len(held.flowsOf(reply)) != api.MaxFlows {
			t.Errorf("a known flow cannot change its path, or %d are held", len(held.flowsOf(reply)))
		}
		rose(1)
	}
	for id := range api.PathID(api.MaxPaths + 1) {
		held.putPath(api.Path{ID: id + 1, Hops: []netip.Addr{hub, near}})
	}
	if held.putPath(api.Path{ID: 1, Hops: []netip.Addr{hub, far}}); held.paths[1].Exit() != far || len(held.paths) != api.MaxPaths {
		t.Errorf("a known path cannot change, or %d are held", len(held.paths))
	}
	rose(1)
}

func TestLimitOfReportedTopology(t *testing.T) {
	numbered := func(kind byte, n int) netip.Addr { return netip.AddrFrom4([4]byte{10, kind, byte(n >> 8), byte(n)}) }
	snap := &olsr.Snapshot{MainAddr: hub, Topology: []olsr.Node{{Addr: hub}}}
	for n := range maxLinks + 1 {
		to := numbered(101, n)
		snap.Routes = append(snap.Routes, olsr.Route{Dst: netip.PrefixFrom(to, 32), Originator: to})
		snap.Topology[0].Edges = append(snap.Topology[0].Edges, olsr.Edge{To: to})
	}
	for n := range maxNetworks + 1 {
		snap.Networks = append(snap.Networks, olsr.Network{Originator: hub, Prefix: netip.PrefixFrom(numbered(102, n), 32)})
	}
	for n := range maxAliases + 1 {
		snap.Routes = append(snap.Routes, olsr.Route{Dst: netip.PrefixFrom(numbered(103, n), 32), Originator: hub})
	}
	rose := limittest.Watch(t, "reported_topology")
	if r := viewOf(snap)[hub]; len(r.Links) != maxLinks || len(r.Networks) != maxNetworks || len(r.Aliases) != maxAliases {
		t.Errorf("%d links, %d networks and %d aliases", len(r.Links), len(r.Networks), len(r.Aliases))
	}
	rose(3)
}

func TestLimitOfCandidates(t *testing.T) {
	cs, now := candidates{rng: rand.New(rand.NewPCG(1, 0))}, time.Unix(1e9, 0)
	last, rose := netip.AddrPortFrom(hub, 1), limittest.Watch(t, "controller_candidates")
	cs.heard(now, last, time.Second)
	cs.lost(now, last)
	for port := range uint16(maxCandidates - 1 + 500) {
		cs.heard(now, netip.AddrPortFrom(far, port), time.Hour)
	}
	if rose(500); len(cs.list) != maxCandidates || cs.find(last) == nil {
		t.Errorf("%d candidates, or the last controller is not among them", len(cs.list))
	}
}
