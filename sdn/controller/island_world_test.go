package controller

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// archipelago runs several cores against one world's model agents, on its virtual
// clock. Each connection keeps its order, but the seed decides which delivers next.
type archipelago struct {
	*world
	isles []*isle
	homes map[*modelAgent]*isle
	wires map[[2]int][]api.Message // from one isle to another; present while they are connected
}

type isle struct {
	*Core // nil while it is dead
	index int
	cfg   Config
	// copies are the settings that it has been sent.
	copies []*api.Settings
}

func newArchipelago(w *world, size int) *archipelago {
	g := &archipelago{world: w, homes: map[*modelAgent]*isle{}, wires: map[[2]int][]api.Message{}}
	for i := range size {
		cfg := w.cfg
		cfg.Island, cfg.TrustsTopology = string(rune('a'+i)), func(a netip.Addr) bool { return !a.IsValid() }
		g.isles = append(g.isles, &isle{index: i, cfg: cfg})
	}
	return g
}

// boot starts a controller that knows only the topology.
func (g *archipelago) boot(i *isle) {
	g.kill(i)
	core, err := NewCore(i.cfg, g.rng)
	if err != nil {
		g.Fatal(err)
	}
	i.Core = core
	g.feed()
}

// bootAll starts every controller, and connects each to all others.
func (g *archipelago) bootAll() {
	for _, i := range g.isles {
		if i.Core == nil {
			g.boot(i)
		}
		for _, other := range g.isles[:i.index] {
			g.meet(i, other)
		}
	}
}

func (g *archipelago) kill(i *isle) {
	for _, other := range g.isles {
		g.part(i, other)
	}
	for _, a := range g.agents {
		if g.homes[a] == i {
			a.hangUp()
		}
	}
	i.Core = nil
}

func (g *archipelago) feed() {
	t := &api.Topology{Done: true}
	for _, a := range sortedAddrs(g.mesh) {
		t.Routers = append(t.Routers, *g.mesh[a])
	}
	for _, i := range g.isles {
		if i.Core != nil && (!i.openFeed(netip.Addr{}) || i.readFeed(netip.Addr{}, t) != nil) {
			g.Fatal("the feed is refused")
		}
	}
}

func (g *archipelago) linked(a, b *isle) bool {
	_, open := g.wires[[2]int{a.index, b.index}]
	return open
}

func (g *archipelago) meet(a, b *isle) {
	if a == b || a.Core == nil || b.Core == nil || g.linked(a, b) {
		return
	}
	g.wires[[2]int{a.index, b.index}], g.wires[[2]int{b.index, a.index}] = nil, nil
	first, second := a.ownIsland(), b.ownIsland()
	if a.meetPeer(g.now, second) != nil || b.meetPeer(g.now, first) != nil {
		g.Fatal("two controllers refuse each other")
	}
	g.advance(a)
	g.advance(b)
}

func (g *archipelago) part(a, b *isle) {
	if g.linked(a, b) {
		delete(g.wires, [2]int{a.index, b.index})
		delete(g.wires, [2]int{b.index, a.index})
		a.leavePeer(g.now, peerID(b.ownIsland().Process))
		b.leavePeer(g.now, peerID(a.ownIsland().Process))
	}
}

// join moves a router to an island.
func (g *archipelago) join(a *modelAgent, to *isle) {
	g.leave(a)
	if err := to.Connect(g.now, api.Hello{Version: api.Version, Router: a.addr, Uplink: &api.Uplink{Capacity: a.capacity}}); err != nil {
		g.Fatal(err)
	}
	r := &api.Report{Done: true}
	for _, id := range slices.Sorted(maps.Keys(a.paths)) {
		r.Paths = append(r.Paths, a.paths[id])
	}
	for _, flows := range []map[api.FlowKey]api.Flow{a.flows, a.replies} {
		for _, key := range sortedKeys(flows) {
			r.Flows = append(r.Flows, flows[key])
		}
	}
	a.connected, a.up, a.down, a.first = true, []api.Message{{Report: r}}, nil, []api.Update{}
	g.homes[a] = to
	g.advance(to)
}

func (g *archipelago) settle(to *isle, routers ...int) {
	for _, n := range routers {
		g.join(g.agent(n), to)
	}
	g.run(time.Second)
}

func (g *archipelago) leave(a *modelAgent) {
	if a.connected {
		a.hangUp()
		g.homes[a].Disconnect(g.now, a.addr)
		g.advance(g.homes[a])
	}
}

func (g *archipelago) advance(i *isle) {
	if i.Core == nil {
		return
	}
	out := i.Advance(g.now)
	if out.settings != nil {
		i.copies = append(i.copies, out.settings)
	}
	for _, e := range out.Send {
		a := g.agentAt(e.To)
		if !a.connected || g.homes[a] != i {
			g.Fatalf("island %s has a message for %v, which is not its router", i.cfg.Island, e.To)
		}
		a.down = append(a.down, e.Message)
	}
	for _, e := range out.peers {
		to := slices.IndexFunc(g.isles, func(o *isle) bool { return o.Core != nil && peerID(o.ownIsland().Process) == e.To })
		if to < 0 || !g.linked(i, g.isles[to]) {
			g.Fatalf("island %s has a message for a controller that is gone", i.cfg.Island)
		}
		g.wires[[2]int{i.index, to}] = append(g.wires[[2]int{i.index, to}], e.Message)
	}
	for _, router := range out.dismiss {
		g.agentAt(router).hangUp()
	}
}

// deliver passes one message, and reports false if there is none.
func (g *archipelago) deliver() bool {
	var steps []func()
	for _, a := range g.agents {
		if len(a.up) > 0 {
			steps = append(steps, func() { g.deliverUp(a) })
		}
		if len(a.down) > 0 {
			steps = append(steps, func() { m := a.down[0]; a.down = a.down[1:]; a.hear(m); g.checkWays() })
		}
	}
	for _, from := range g.isles {
		for _, to := range g.isles {
			if len(g.wires[[2]int{from.index, to.index}]) > 0 {
				steps = append(steps, func() { g.deliverAcross(from, to) })
			}
		}
	}
	if steps != nil {
		steps[g.rng.IntN(len(steps))]()
	}
	return steps != nil
}

func (g *archipelago) deliverUp(a *modelAgent) {
	m := a.up[0]
	a.up = a.up[1:]
	if err := g.homes[a].Receive(g.now, a.addr, m); err != nil {
		g.Fatalf("%v: %v", a.addr, err)
	}
	g.advance(g.homes[a])
}

func (g *archipelago) deliverAcross(from, to *isle) {
	wire := [2]int{from.index, to.index}
	m := g.wires[wire][0]
	g.wires[wire] = g.wires[wire][1:]
	if err := to.hearPeer(g.now, peerID(from.ownIsland().Process), m); err != nil {
		g.Fatal(err)
	}
	g.advance(to)
}

// checkWays holds at every instant: a path that a flow or a reply takes is at every router on it.
func (g *archipelago) checkWays() {
	for _, a := range g.agents {
		for _, flows := range []map[api.FlowKey]api.Flow{a.flows, a.replies} {
			for _, f := range flows {
				p := a.paths[f.Path]
				for _, hop := range p.Hops {
					if !slices.Equal(g.agentAt(hop).paths[p.ID].Hops, p.Hops) {
						g.Fatalf("%v sends %v into %v, which %v does not hold", a.addr, f.Key, p, hop)
					}
				}
			}
		}
	}
}

func (g *archipelago) drain() {
	for n := 0; g.deliver(); n++ {
		if n > 1e5 {
			g.Fatal("the controllers never fall silent")
		}
	}
}

func (g *archipelago) pass(d time.Duration) {
	g.now = g.now.Add(d)
	for _, i := range g.isles {
		g.advance(i)
	}
}

func (g *archipelago) run(d time.Duration) {
	g.drain()
	for end := g.now.Add(d); g.now.Before(end); g.drain() {
		g.pass(sweepInterval)
	}
}

func (g *archipelago) open(router int, gateways ...int) api.Flow {
	q := g.question(router, gateways...)
	g.agent(router).say(api.Message{Question: &q})
	g.drain()
	return g.agent(router).flows[q.Key]
}
