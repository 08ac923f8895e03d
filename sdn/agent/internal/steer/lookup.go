package steer

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/api"
)

var tierNames = map[o2o.Tier]string{o2o.Link: "link", o2o.Control: "control", o2o.Steering: "steering", o2o.Emergency: "emergency", o2o.Rest: "kernel's"}

// LookUp follows a packet through the steering rules and the others. The
// Action is Tunnel, or else empty: the packet then goes where the routes say.
// An Internet flow that is not running is taken to get the nearest gateway.
func (t *Table) LookUp(q api.Lookup, self, nearest netip.Addr, others ...iter.Seq[rule.Rule]) (d api.Decision) {
	const anyTTL = 64
	k := q.Key
	p := rule.Packet{Src: k.Src, Dst: k.Dst, Proto: k.Proto, SrcPort: k.SrcPort, DstPort: k.DstPort, TTL: anyTTL}
	switch held := t.paths[q.Path]; {
	case q.Path != 0 && held == nil:
		return api.Decision{Action: api.Drop, Trouble: fmt.Sprintf("its switch does not know path %d", q.Path)}
	case q.Path != 0 && held.Exit() != self:
		t.tunnel(&d, q.Path)
		return d
	case q.Path != 0, q.Carried:
		p.Regs[o2o.RegHistory] = o2o.Tunnelled
	case !q.From.IsValid():
		p.Regs[o2o.RegFromKernel] = 1
	}
	met := rule.Follow(p, o2o.LocalTable, append(others, t.Rules())...)
	if n := len(met); n > 0 && slices.Contains(met[n-1].Actions, rule.ToAgent()) && met[n-1].Table == o2o.FlowTable {
		d.New, p.Regs[o2o.RegGateway] = true, rule.Word(nearest)
		met = append(met, rule.Follow(p, o2o.PathTable, t.Rules())...)
	}
	for _, r := range met {
		tier, id, _ := o2o.SplitCookie(r.Cookie)
		if r.Priority != o2o.PriorityMiss {
			d.Rules = append(d.Rules, fmt.Sprintf("%s rule: table=%d, priority=%d, cookie=%#x", tierNames[tier], r.Table, r.Priority, r.Cookie))
		}
		switch f, isFlow := flowOf(r.Key); {
		case isFlow:
			d.Flow = new(t.flows[flowID{f.Key, f.Reply}].Flow)
		case r.Goto == o2o.TunnelTable:
			t.tunnel(&d, api.PathID(id))
		}
	}
	if k.Proto == 0 && !q.Carried {
		d.Siblings = t.connections(k.Src, k.Dst)
	}
	return d
}

func (t *Table) tunnel(d *api.Decision, id api.PathID) {
	if held := t.paths[id]; held != nil {
		d.Action, d.Path, d.Next = api.Tunnel, new(held.Path), t.plan.Out[label(id, onward)].Addr
	}
}

func (t *Table) connections(src, dst netip.Addr) (keys []api.FlowKey) {
	for id := range t.flows {
		if id.key.Src == src && id.key.Dst == dst && id.key.Proto != 0 {
			keys = append(keys, id.key)
		}
	}
	slices.SortFunc(keys, api.FlowKey.Compare)
	return keys[:min(len(keys), api.MaxSiblings)]
}
