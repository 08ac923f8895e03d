package steer

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/api"
)

// A frame in a tunnel is addressed to 02:4f, a direction, and the path's id.
// The sender's kernel picks the far end and the VNI by that address, and the
// receiver's switch, which does not see the VNI, knows the path by it.
const (
	onward = 0
	back   = 1 // a probe's answer, straight from the exit to the entry
)

// tunnelSource is the source address of every frame in a tunnel.
var tunnelSource = rule.MAC{0x02, 0x4f, 0xff}

func label(id api.PathID, direction byte) rule.MAC {
	return rule.MAC{0x02, 0x4f, direction, byte(id >> 16), byte(id >> 8), byte(id)}
}

// LabelPattern returns the bits with which every label begins, for directions below 16.
func LabelPattern() (prefix, mask []byte) {
	first := label(0, onward)
	return first[:3], []byte{0xff, 0xff, 0xf0}
}

// Peer is the far end of a tunnel.
type Peer struct {
	Addr netip.Addr
	Path api.PathID
}

// Tunnels is what the kernel must do for the rules.
type Tunnels struct {
	// Out says where a frame that leaves by TunnelOut goes, by its destination.
	Out map[rule.MAC]Peer
	// In lists who may send to TunnelIn.
	In []Peer
}

type path struct {
	api.Path
	busy   bool // a flow may use it
	enters bool // flows can enter it here, and OLSR can reach its exit
	health
	// verdict is the trust that the controller was last told of, if told.
	verdict trust
	told    bool
}

type plan struct {
	rules []rule.Rule
	Tunnels
}

// Plan works out the rules of the paths, and returns their tunnels. Call it
// when the state, the mesh or a path's health has changed.
func (t *Table) Plan(mesh Mesh) Tunnels {
	p := plan{Tunnels: Tunnels{Out: map[rule.MAC]Peer{}}, rules: fixedRules(mesh)}
	var entering []*path
	for _, held := range t.sortedPaths() {
		p.rules = append(p.rules, memoryRules(held.Path)...)
		here := slices.Index(held.Hops, mesh.Self)
		held.enters = here == 0 && held.Rank == 0 && mesh.Reaches(held.Exit())
		if here >= 0 {
			p.carry(held.Path, here, mesh)
		}
		if here >= 0 && held.Rank > 0 {
			p.carryBeats(held.Path, here)
		}
		if held.enters {
			entering = append(entering, held)
		}
	}
	p.enter(entering)
	p.copy(t.branches, t.sortedPaths(), mesh.Self)
	t.failover.assign(t.sortedPaths(), mesh.Self)
	p.divert(&t.failover, entering, mesh.Networks)
	t.changes.Replace(t.plan.rules, p.rules)
	t.plan = p
	return p.Tunnels
}

func fixedRules(mesh Mesh) []rule.Rule {
	family := rule.FamilyOf(mesh.Self)
	ip, tooBig := family.Match(), family.ICMP()
	tooBig.InPort = TunnelOut
	var rules []rule.Rule
	last := o2o.TunnelTable
	if family == rule.IPv6 {
		rules, last, ip = sizeRules(), o2o.SizeTable, ip.With(o2o.RegTooBig, 0)
	}
	source, out := rule.SetEthSrc(tunnelSource), rule.Output(TunnelOut)
	return append(rules,
		// A path counts as one hop, and the kernel has counted it for what it sent.
		o2o.Steering.Rule(last, o2o.PriorityNormal, ip.With(o2o.RegFromKernel, 1), o2o.End, source, out),
		o2o.Steering.Rule(last, o2o.PriorityNormal, ip.With(o2o.RegFromKernel, 0), o2o.End, source, rule.DecTTL(), out),
		// As a port of the kernel datapath, the tunnel device answers a packet
		// that is too big and has DF set. That answer is routed like any other.
		o2o.Steering.Rule(o2o.LinkTable, o2o.PriorityTunnel, tooBig, o2o.LocalTable, mesh.Arrival.Arrival()...),
	)
}

// carry adds what the router at index here of a path does with its frames.
func (p *plan) carry(path api.Path, here int, mesh Mesh) {
	forth, answer := label(path.ID, onward), label(path.ID, back)
	receive := func(to rule.MAC, ethType uint16, next rule.Table, actions ...rule.Action) {
		m := rule.Match{InPort: TunnelIn, EthDst: to, EthType: ethType}
		p.rules = append(p.rules, o2o.Steering.Rule(o2o.LinkTable, o2o.PriorityTunnel, m, next, actions...))
	}
	// Any earlier router may send, since each skips those that it cannot reach.
	for _, hop := range path.Hops[:here] {
		p.In = append(p.In, Peer{hop, path.ID})
	}
	if here == len(path.Hops)-1 {
		p.Out[answer] = Peer{path.Entry(), path.ID}
		receive(forth, rule.FamilyOf(mesh.Self).EthType(), o2o.LocalTable, mesh.Arrival.Arrival()...)
		// The switch answers probes by itself, so they pass while the agent restarts.
		receive(forth, etherProbe, o2o.End, rule.SetEthDst(answer), rule.Output(TunnelOut))
		return
	}
	next := path.Exit()
	if i := slices.IndexFunc(path.Hops[here+1:], mesh.Reaches); i >= 0 {
		next = path.Hops[here+1+i]
	}
	p.Out[forth] = Peer{next, path.ID}
	if here > 0 {
		receive(forth, 0, o2o.End, rule.Output(TunnelOut))
		return
	}
	p.In = append(p.In, Peer{path.Exit(), path.ID})
	receive(answer, etherProbe, o2o.End, rule.ToAgent())
}

// enter adds the rules that put flows on paths. A flow whose own path does not
// work takes another to the same router, and only then is left to OLSR.
func (p *plan) enter(paths []*path) {
	best := map[netip.Addr]*path{}
	for _, path := range paths {
		if rival := best[path.Exit()]; path.trust() > failed && (rival == nil || path.trust() > rival.trust()) {
			best[path.Exit()] = path
		}
	}
	send := func(priority uint16, m rule.Match, via *path) {
		r := o2o.Steering.Rule(o2o.PathTable, priority, m, o2o.TunnelTable, rule.SetEthDst(label(via.ID, onward)))
		r.Cookie = o2o.Steering.Cookie(uint32(via.ID), 0) // for MeterOf
		p.rules = append(p.rules, r)
	}
	for _, path := range paths {
		via := best[path.Exit()]
		if via == nil {
			continue
		}
		// A flow with no path of its own is held to its gateway too. To wait until
		// OLSR turns to another would be too late: the kernel's route changes first.
		if via == path {
			send(o2o.PriorityFallback, rule.Match{}.With(o2o.RegGateway, rule.Word(path.Exit())), via)
		}
		if path.trust() == via.trust() {
			via = path
		}
		send(o2o.PriorityNormal, rule.Match{}.With(o2o.RegPath, uint32(path.ID)), via)
	}
}

// CutOff reports whether paths lead from here to a router, and all have failed.
func (t *Table) CutOff(router netip.Addr) (cut bool) {
	for _, p := range t.paths {
		if p.enters && p.Exit() == router {
			if p.trust() > failed || t.failover.diverts(router) {
				return false
			}
			cut = true
		}
	}
	return cut
}
