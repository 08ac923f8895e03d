package steer

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/internal/rule/ruletest"
	"github.com/olsdn/olsdn/sdn/api"
)

var (
	group = addr("239.129.2.3")
	first = api.Path{ID: 20, Hops: []netip.Addr{ingress, waypoint}}
	next  = api.Path{ID: 21, Hops: []netip.Addr{waypoint, gateway}}
)

func branch(id api.TreeID, parent netip.Addr, receives bool, children ...netip.Addr) api.Branch {
	b := api.Branch{Tree: id, Source: client, Group: group, Parent: parent, Children: children}
	if receives {
		b.Receivers = []netip.Addr{addr("192.168.9.9")}
	}
	return b
}

func (n *network) setBranches(at netip.Addr, branches ...api.Branch) {
	n.routers[at].SetState(api.State{Paths: []api.Path{detour, direct, first, next}, Branches: branches})
	n.plan()
}

// multicast sends one packet with a TTL of 1. It counts those that each router gives to its access networks, and all in tunnels.
func (n *network) multicast(from netip.Addr) (heard map[netip.Addr]int, tunnelled int) {
	heard = map[netip.Addr]int{}
	var arrive func(at netip.Addr, p ruletest.Packet)
	arrive = func(at netip.Addr, p ruletest.Packet) {
		for _, out := range n.routers[at].sw.Send(n, p) {
			to := n.routers[at].tunnels.Out[out.EthDst]
			switch {
			case out.Port == Access && out.EthDst == rule.MAC{1, 0, 0x5e, 1, 2, 3} && out.TTL == 1:
				heard[at]++
			case out.Port == TunnelOut && slices.Contains(n.routers[to.Addr].tunnels.In, Peer{at, to.Path}):
				out.Port, tunnelled = TunnelIn, tunnelled+1
				arrive(to.Addr, out)
			case out.Port != radio.Host: // where the kernel drops it
				n.Errorf("%v sends %+v", at, out)
			}
		}
	}
	arrive(ingress, ruletest.Packet{Port: Access, EthDst: GroupMAC(group), EthType: rule.EtherIPv4, Src: from, Dst: group, Proto: rule.ProtoUDP, TTL: 1})
	return heard, tunnelled
}

func TestPacketsKeepToOneTree(t *testing.T) {
	n, root := newNetwork(t), netip.Addr{}
	want := func(from netip.Addr, copies int, routers ...netip.Addr) {
		t.Helper()
		want := map[netip.Addr]int{}
		for _, r := range routers {
			want[r] = 1
		}
		if heard, tunnelled := n.multicast(from); !maps.Equal(heard, want) || tunnelled != copies {
			t.Errorf("%v hear it by %d tunnels, want %v by %d", heard, tunnelled, want, copies)
		}
	}
	// Tree 1 is a chain and tree 2 a fork. The other routers hold both.
	n.setBranches(waypoint, branch(1, ingress, false, gateway), branch(2, ingress, true))
	n.setBranches(gateway, branch(1, waypoint, true), branch(2, ingress, true))
	want(client, 0)
	n.setBranches(ingress, branch(1, root, true, waypoint))
	want(client, 2, ingress, gateway)
	want(server, 0)
	n.setBranches(ingress, branch(2, root, false, waypoint, gateway))
	want(client, 2, waypoint, gateway)

	n.setBranches(gateway, branch(2, waypoint, true)) // it expects another parent
	want(client, 2, waypoint)
	n.gone[gateway] = true
	n.plan()
	want(client, 1, waypoint)
}

func TestBranchesAreRecoveredAndTheirRootIsMetered(t *testing.T) {
	n := newNetwork(t)
	want := []api.Branch{branch(1, netip.Addr{}, false, waypoint, gateway), branch(api.TreeID(first.ID), waypoint, true)}
	n.setBranches(ingress, want...)
	var past Recovery
	var metered []api.FlowKey
	for r := range n.routers[ingress].Rules() {
		past.Add(r.Key, r.Cookie)
		if m, ok := MeterOf(r.Key, r.Cookie); ok && m.Flow.Valid() {
			metered = append(metered, m.Flow)
		}
	}
	if got := past.State(); n.routers[ingress].SetState(got) || !slices.EqualFunc(got.Branches, want, api.Branch.Equal) {
		t.Errorf("recovered %+v, want the branches %+v", got, want)
	}
	if !slices.Equal(metered, []api.FlowKey{{Src: client, Dst: group}}) {
		t.Errorf("the metered flows are %v", metered)
	}
}

func TestGroupMAC(t *testing.T) {
	if got := GroupMAC(addr("ff15::1:203:405")).String(); got != "33:33:02:03:04:05" {
		t.Error(got)
	}
}
