package sim

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/internal/sim/fluid"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/controller"
	"github.com/olsdn/olsdn/sdn/session"
)

// Sizes on the air, in bytes.
const (
	udpHeaders = 28
	arpBytes   = 28
	// segmentBytes is what IP, TCP and TLS add to a message, and its acknowledgement.
	segmentBytes = 2*52 + 22
	probeBytes   = 60 + 36
)

// Traffic is steady flows over a mesh, steered by the real controller core
// through model agents. All that OLSR learns of it is which links to probe. So
// where no link fails, any number can share a mesh, each with other routers upgraded.
type Traffic struct {
	// ControlBytes counts the controller's messages and the paths' probes, once for each hop.
	ControlBytes int

	mesh    *Mesh
	demands []fluid.Demand
	now     time.Time
	core    *controller.Core
	agents  []*agent // by node; nil for a legacy router
	home    *Node    // beside the controller
	feed    session.Feed
	byAddr  map[netip.Addr]*Node
}

// Traffic starts flows between routers, which go by their index. The controller
// sits beside the first of the upgraded routers; with none there is only OLSR.
func (m *Mesh) Traffic(demands []fluid.Demand, upgraded []int, balance controller.Balance) (*Traffic, error) {
	t := &Traffic{mesh: m, demands: demands, now: m.Now(), agents: make([]*agent, len(m.Nodes)), byAddr: map[netip.Addr]*Node{}}
	for _, n := range m.Nodes {
		t.byAddr[n.Addr()] = n
	}
	if len(upgraded) == 0 {
		return t, nil
	}
	t.home = m.Nodes[upgraded[0]]
	var err error
	t.core, err = controller.NewCore(controller.Config{
		Policy: gateway.Weighted, Balance: &balance,
		TrustsTopology: func(router netip.Addr) bool { return router == t.home.Addr() },
	}, rand.New(rand.NewPCG(1, 0)))
	for _, i := range upgraded {
		t.agents[i] = newAgent(m.Nodes[i])
	}
	return t, err
}

// Step lets a second pass for the controller and the agents, on the routes and
// links that the mesh has now. It returns how the flows fared in it.
func (t *Traffic) Step() (fluid.Result, error) {
	flows, sightings := make([]fluid.Flow, len(t.demands)), make([][]sighting, len(t.demands))
	for i := range t.demands {
		flows[i], sightings[i] = t.follow(i)
	}
	result := fluid.New(len(t.mesh.Nodes), t.mesh.FluidLinks(), nil).Carry(flows)
	t.now = t.now.Add(time.Second)
	if t.core == nil {
		return result, nil
	}
	t.meter(flows, sightings, result)
	for _, a := range t.agents {
		if a != nil {
			t.probe(a)
			if err := t.keepSession(a); err != nil {
				return result, err
			}
		}
	}
	for _, part := range t.feed.Next(t.home.Router.Snapshot(t.mesh.Now())) {
		t.agents[t.home.index()].say(api.Message{Topology: &part})
	}
	return result, t.exchange()
}

// keepSession connects an agent that can reach the controller, and hangs up on one that has long been unable to.
func (t *Traffic) keepSession(a *agent) error {
	const keepaliveSeconds, deadSeconds = 2, 6
	if a.hops, a.reachable = t.roundTrip([]*Node{a.node, t.home}); !a.reachable {
		if a.silentFor++; a.silentFor == deadSeconds && a.connected {
			t.core.Disconnect(t.now, a.node.Addr())
			a.connected, a.up, a.down = false, nil, nil
		}
		return nil
	}
	if a.silentFor = 0; a.connected {
		if t.now.Unix()%keepaliveSeconds == 0 {
			t.pay(a, api.Message{})
			t.pay(a, api.Message{})
		}
		return nil
	}
	a.connect()
	return t.core.Connect(t.now, api.Hello{Version: api.Version, Router: a.node.Addr()})
}

// exchange passes messages, which take no time, until none can go further.
func (t *Traffic) exchange() error {
	for busy := true; busy; {
		busy = false
		for _, a := range t.agents {
			if a == nil || !a.reachable {
				continue
			}
			for _, m := range a.down {
				t.pay(a, m)
				a.hear(m)
			}
			for _, m := range a.up {
				t.pay(a, m)
				if err := t.core.Receive(t.now, a.node.Addr(), m); err != nil {
					return fmt.Errorf("the controller hangs up on %s: %w", a.node.Name, err)
				}
			}
			a.up, a.down = nil, nil
		}
		out := t.core.Advance(t.now)
		for _, e := range out.Send {
			a := t.agents[t.byAddr[e.To].index()]
			a.down, busy = append(a.down, e.Message), true
		}
		if out.Balance != nil {
			out.Balance.Run()
			t.core.Balanced(t.now, out.Balance)
			busy = true
		}
	}
	return nil
}

func (t *Traffic) pay(a *agent, m api.Message) {
	if a.hops > 0 {
		frame, _ := api.AppendMessage(nil, m) // the core checks what it sends
		t.ControlBytes += (len(frame) + segmentBytes) * a.hops / 2
	}
}

// roundTrip returns the hops by way of some routers and straight back, and whether a packet gets through.
func (t *Traffic) roundTrip(routers []*Node) (hops int, ok bool) {
	for i, n := range routers {
		route, err := n.Trace(routers[(i+1)%len(routers)].Addr())
		if hops += len(route) - 1; err != nil {
			return hops, false
		}
	}
	return hops, true
}
