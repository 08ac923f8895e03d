package controller

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/sdn/api"
)

// world runs a Core against model agents on a virtual clock. Each connection
// keeps its order, but the seed decides which delivers next.
type world struct {
	testing.TB
	rng    *rand.Rand
	now    time.Time
	cfg    Config
	core   *Core
	mesh   map[netip.Addr]*api.Router
	agents []*modelAgent // the first feeds the topology
	ports  uint16
	edits  int    // of the mesh
	round  *Round // waits to be decided
	// inOrder delivers to the first agent that has a message, which a large world needs to be quick.
	inOrder bool
	// afterEach, if set, runs after every message.
	afterEach func()
}

// modelAgent is the plainest reading of the protocol.
type modelAgent struct {
	addr      netip.Addr
	capacity  uint64
	connected bool
	stuck     bool // its switch applies nothing
	up, down  []api.Message
	first     []api.Update // nil once the first account is whole
	updates   int

	paths   map[api.PathID]api.Path
	flows   map[api.FlowKey]api.Flow
	replies map[api.FlowKey]api.Flow

	branches []api.Branch
}

func addr(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}) }

func clientsOf(router int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{172, 16 + byte(router>>8), byte(router), 0}), 24)
}

var internet = netip.MustParsePrefix("0.0.0.0/0")

// newWorld makes a mesh of legacy routers from pairs of their numbers.
func newWorld(tb testing.TB, seed uint64, links ...[2]int) *world {
	w := &world{
		TB:   tb,
		rng:  rand.New(rand.NewPCG(seed, 0)),
		now:  time.Unix(1e9, 0),
		mesh: map[netip.Addr]*api.Router{},
	}
	w.cfg = Config{Policy: gateway.Weighted, TrustsTopology: func(a netip.Addr) bool { return a == w.agents[0].addr }}
	for _, l := range links {
		w.link(l[0], l[1], 1024)
	}
	return w
}

// link sets a link's cost. Zero cuts it.
func (w *world) link(a, b int, cost uint32) {
	w.edits++
	for _, l := range [][2]int{{a, b}, {b, a}} {
		r := w.mesh[addr(l[0])]
		if r == nil {
			r = &api.Router{Addr: addr(l[0]), Networks: []netip.Prefix{clientsOf(l[0])}}
			w.mesh[r.Addr] = r
		}
		r.Links = slices.DeleteFunc(slices.Clone(r.Links), func(old api.Link) bool { return old.To == addr(l[1]) })
		if cost > 0 {
			r.Links = append(r.Links, api.Link{To: addr(l[1]), Cost: cost})
		}
	}
}

func (w *world) makeGateways(routers ...int) {
	for _, n := range routers {
		w.mesh[addr(n)].Networks = append(w.mesh[addr(n)].Networks, internet)
	}
}

func (w *world) upgrade(routers ...int) {
	for _, n := range routers {
		w.agents = append(w.agents, &modelAgent{
			addr:    addr(n),
			paths:   map[api.PathID]api.Path{},
			flows:   map[api.FlowKey]api.Flow{},
			replies: map[api.FlowKey]api.Flow{},
		})
	}
}

func (w *world) agentAt(a netip.Addr) *modelAgent {
	return w.agents[slices.IndexFunc(w.agents, func(m *modelAgent) bool { return m.addr == a })]
}

func (w *world) agent(n int) *modelAgent { return w.agentAt(addr(n)) }

// restart replaces the controller with one that knows nothing.
func (w *world) restart() {
	core, err := NewCore(w.cfg, w.rng)
	if err != nil {
		w.Fatal(err)
	}
	w.core, w.round = core, nil
	for _, a := range w.agents {
		a.hangUp()
	}
}

func (w *world) start() {
	w.restart()
	for _, a := range w.agents {
		w.connect(a)
	}
	w.run(time.Second)
}

func (w *world) connect(a *modelAgent) {
	hello := api.Hello{Version: api.Version, Router: a.addr, Uplink: &api.Uplink{Capacity: a.capacity}}
	if err := w.core.Connect(w.now, hello); err != nil {
		w.Fatal(err)
	}
	r := &api.Report{Done: true, Branches: slices.Clone(a.branches)}
	for _, id := range slices.Sorted(maps.Keys(a.paths)) {
		r.Paths = append(r.Paths, a.paths[id])
	}
	for _, flows := range []map[api.FlowKey]api.Flow{a.flows, a.replies} {
		for _, key := range sortedKeys(flows) {
			r.Flows = append(r.Flows, flows[key])
		}
	}
	a.connected, a.up, a.down, a.first = true, []api.Message{{Report: r}}, nil, []api.Update{}
	if a == w.agents[0] {
		w.feed()
	}
	w.advance()
}

func (w *world) disconnect(a *modelAgent) {
	a.hangUp()
	w.core.Disconnect(w.now, a.addr)
	w.advance()
}

func (a *modelAgent) hangUp() {
	a.connected, a.up, a.down = false, nil, nil
	maps.DeleteFunc(a.flows, func(_ api.FlowKey, f api.Flow) bool { return f.InMesh() })
}

// feed sends the mesh as it is now, and that some routers are gone from it.
func (w *world) feed(gone ...int) {
	t := &api.Topology{Done: true}
	for _, n := range gone {
		w.edits++
		delete(w.mesh, addr(n))
		t.Gone = append(t.Gone, addr(n))
	}
	for _, a := range sortedAddrs(w.mesh) {
		t.Routers = append(t.Routers, *w.mesh[a])
	}
	w.agents[0].say(api.Message{Topology: t})
}

func (a *modelAgent) say(m api.Message) {
	if a.connected {
		a.up = append(a.up, m)
	}
}

// question is about a new TCP connection from a client of the router.
func (w *world) question(router int, gateways ...int) api.Question {
	w.ports++
	q := api.Question{Key: api.FlowKey{
		Src: clientsOf(router).Addr().Next(), Dst: netip.MustParseAddr("198.51.100.1"),
		Proto: 6, SrcPort: w.ports, DstPort: 80,
	}}
	for _, n := range gateways {
		q.Gateways = append(q.Gateways, addr(n))
	}
	return q
}

func (w *world) ask(router int, q api.Question) api.Flow {
	w.agent(router).say(api.Message{Question: &q})
	w.drain()
	f, answered := w.agent(router).flows[q.Key]
	if !answered {
		w.Fatalf("no answer for %v", q.Key)
	}
	return f
}

func (w *world) open(router int, gateways ...int) api.Flow {
	return w.ask(router, w.question(router, gateways...))
}

func (a *modelAgent) end(key api.FlowKey) {
	delete(a.flows, key)
	a.say(api.Message{Report: &api.Report{Ended: []api.FlowKey{key}}})
}

func (w *world) advance() {
	out := w.core.Advance(w.now)
	if out.Balance != nil {
		w.round = out.Balance
	}
	for _, e := range out.Send {
		a := w.agentAt(e.To)
		if !a.connected {
			w.Fatalf("a message for %v, which has no session", e.To)
		}
		a.down = append(a.down, e.Message)
	}
}

// deliver passes one message, and reports false if there is none.
func (w *world) deliver() bool {
	var busy []*modelAgent
	for _, a := range w.agents {
		if len(a.up)+len(a.down) > 0 {
			if busy = append(busy, a); w.inOrder {
				break
			}
		}
	}
	if busy == nil {
		return false
	}
	a := busy[w.rng.IntN(len(busy))]
	if w.rng.IntN(len(a.up)+len(a.down)) < len(a.up) {
		m := a.up[0]
		a.up = a.up[1:]
		if err := w.core.Receive(w.now, a.addr, m); err != nil {
			w.Fatalf("%v: %v", a.addr, err)
		}
		w.advance()
	} else {
		m := a.down[0]
		a.down = a.down[1:]
		a.hear(m)
	}
	if w.afterEach != nil {
		w.afterEach()
	}
	return true
}

func (w *world) drain() {
	for n := 0; w.deliver(); n++ {
		if n > 1e6 {
			w.Fatal("the controller never falls silent")
		}
	}
}

func (w *world) run(d time.Duration) {
	w.drain()
	for end := w.now.Add(d); w.now.Before(end); w.drain() {
		w.now = w.now.Add(sweepInterval)
		w.advance()
	}
}

func (a *modelAgent) hear(m api.Message) {
	if m.Answer != nil {
		a.flows[m.Answer.Key] = *m.Answer
	}
	if m.Update == nil {
		return
	}
	updates := []api.Update{*m.Update}
	if a.first != nil {
		if a.first = append(a.first, *m.Update); !m.Update.Done {
			return
		}
		updates, a.first = a.first, nil
		clear(a.paths)
		clear(a.replies)
		a.branches = nil
	}
	for _, u := range updates {
		a.apply(u)
	}
	if !a.stuck {
		a.say(api.Message{Report: &api.Report{Applied: m.Update.Version}})
	}
}

func (a *modelAgent) apply(u api.Update) {
	a.updates++
	a.applyBranches(u)
	for _, id := range u.DropPaths {
		delete(a.paths, id)
	}
	for _, key := range u.DropReplies {
		delete(a.replies, key)
	}
	for _, p := range u.Paths {
		a.paths[p.ID] = p
	}
	for _, f := range u.Flows {
		if f.Reply {
			a.replies[f.Key] = f
		} else if old, ok := a.flows[f.Key]; ok && old.Gateway == f.Gateway {
			a.flows[f.Key] = f
		}
	}
}

// checkNoBlackHole holds at every instant: a path that its entry holds is at
// every router on it, and a flow's path leads to its gateway.
func (w *world) checkNoBlackHole() {
	for _, a := range w.agents {
		for id, p := range a.paths {
			for _, hop := range p.Hops {
				if p.Entry() == a.addr && !slices.Equal(w.agentAt(hop).paths[id].Hops, p.Hops) {
					w.Fatalf("%v may send into %v, which %v does not hold", a.addr, p, hop)
				}
			}
		}
		for _, f := range a.flows {
			if p, held := a.paths[f.Path]; held && (p.Entry() != a.addr || !f.InMesh() && p.Exit() != f.Gateway) {
				w.Fatalf("%v has %v on %v", a.addr, f, p)
			}
		}
	}
}

// ways returns the hops that a flow's packets and its replies are tunnelled through.
func (w *world) ways(ingress netip.Addr, key api.FlowKey) (out, back []netip.Addr) {
	a := w.agentAt(ingress)
	f := a.flows[key]
	gw := w.agentAt(f.Gateway)
	return a.paths[f.Path].Hops, gw.paths[gw.replies[key.Reverse()].Path].Hops
}

func (w *world) wantWays(key api.FlowKey, hops ...int) {
	w.Helper()
	var want []netip.Addr
	for _, n := range hops {
		want = append(want, addr(n))
	}
	out, back := w.ways(want[0], key)
	back = slices.Clone(back)
	slices.Reverse(back)
	if !slices.Equal(out, want) || !slices.Equal(back, want) {
		w.Fatalf("the flow goes by %v and its replies, reversed, by %v; want %v", out, back, want)
	}
}

func (w *world) dump() string {
	var text string
	for _, a := range w.agents {
		text += fmt.Sprintln(a.addr, a.paths, a.flows, a.replies)
	}
	return text
}
