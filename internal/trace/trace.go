// Package trace works out a packet's way across the mesh, without sending one.
// It asks each router that can be asked, and predicts the others from OLSR's topology.
package trace

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

// maxHops is the longest way that a packet's TTL allows.
const maxHops = 255

// Trace is a packet's way.
type Trace struct {
	Key  api.FlowKey `json:"key"`
	Hops []Hop       `json:"hops"`
	// Arrives says that the packet reaches its destination, or leaves the mesh towards it.
	Arrives bool   `json:"arrives"`
	Outcome string `json:"outcome"`
	// Siblings are running connections between the same addresses, each of which may take another way.
	Siblings []api.FlowKey `json:"siblings,omitempty"`
}

// Hop is what one router does. A packet that is tunnelled may pass a router twice.
type Hop struct {
	Router netip.Addr `json:"router"`
	Name   string     `json:"name,omitempty"`
	// Asked is false if the hop is predicted. Ties are then other neighbours that cost the same.
	Asked bool         `json:"asked"`
	Ties  []netip.Addr `json:"ties,omitempty"`
	// Next is the next router's main address.
	Next netip.Addr `json:"next,omitzero"`
	// Tunnel is the path in whose tunnel the packet leaves.
	Tunnel api.PathID `json:"tunnel,omitempty"`
	// Decisions are one, or two where a tunnel is chosen and then routed. Why has the same in sentences.
	Decisions []api.Decision `json:"decisions"`
	Why       []string       `json:"why"`
}

// Ask puts a lookup to a router. It reports false if there is no answer.
type Ask func(router netip.Addr, q api.Lookup) (api.Decision, bool)

// leg is the part of a path between two SDN routers.
type leg struct {
	path     api.Path
	from, to netip.Addr
}

type walk struct {
	mesh
	ask Ask
	Trace
	leg *leg // nil outside a tunnel
	// toldNew says that the reader knows that the flow is not running.
	toldNew bool
}

// Follow traces a packet from the router start. If that is unset, it is the one that announces the source.
func Follow(routers []api.Router, key api.FlowKey, start netip.Addr, ask Ask) (Trace, error) {
	w := walk{mesh: newMesh(routers), ask: ask, Trace: Trace{Key: key}}
	at, err := w.first(start)
	if err != nil {
		return Trace{}, err
	}
	type visit struct {
		router netip.Addr
		leg    *leg
	}
	seen := map[visit]bool{}
	for from := (netip.Addr{}); at.IsValid(); from, at = at, w.Hops[len(w.Hops)-1].Next {
		if seen[visit{at, w.leg}] || len(w.Hops) == maxHops {
			w.Outcome = fmt.Sprintf("It goes round in a loop, by %v.", at)
			break
		}
		seen[visit{at, w.leg}] = true
		w.Hops = append(w.Hops, w.hop(at, from))
	}
	return w.Trace, nil
}

func (w *walk) first(start netip.Addr) (netip.Addr, error) {
	if start.IsValid() {
		if owner := w.owner(start); owner.IsValid() {
			return owner, nil
		}
		return start, fmt.Errorf("OLSR knows no router %v", start)
	}
	_, homes := w.homes(w.Key.Src)
	if len(homes) == 0 {
		return start, fmt.Errorf("no router announces the source %v", w.Key.Src)
	}
	if _, ends := w.homes(w.Key.Dst); len(ends) > 0 {
		if nearest, _ := w.nearest(ends[0], homes); nearest.IsValid() {
			return nearest, nil
		}
	}
	return homes[0], nil
}

func (w *walk) hop(at, from netip.Addr) Hop {
	h := Hop{Router: at}
	var d api.Decision
	if w.leg == nil || w.leg.to == at {
		d = w.decideInner(&h, from)
	}
	if w.leg != nil {
		h.Tunnel = w.leg.path.ID
		d = w.decide(&h, api.Lookup{Key: api.FlowKey{Src: w.leg.from, Dst: w.leg.to}, From: from, Carried: true})
		h.Why = append(h.Why, "The tunnel follows "+routeText(d, w.leg.to)+".")
	}
	w.finish(&h, d)
	return h
}

// decideInner is for a router that sees the packet itself.
func (w *walk) decideInner(h *Hop, from netip.Addr) api.Decision {
	q := api.Lookup{Key: w.Key, From: from}
	if w.leg != nil {
		if q.Path = w.leg.path.ID; w.leg.path.Exit() == h.Router {
			h.Why = append(h.Why, fmt.Sprintf("Path %d ends here.", q.Path))
		}
	}
	d := w.decide(h, q)
	if w.Siblings == nil {
		w.Siblings = d.Siblings
	}
	if w.leg = nil; d.Action == api.Tunnel {
		w.leg = &leg{*d.Path, h.Router, d.Next}
		h.Why = append(h.Why, tunnelText(d, q))
		return d
	}
	if why := unsteeredText(d); why != "" && (!d.New || !w.toldNew) {
		h.Why, w.toldNew = append(h.Why, why), w.toldNew || d.New
	}
	if d.Action == api.Forward || d.Action == api.Exit {
		h.Why = append(h.Why, "It follows "+routeText(d, w.Key.Dst)+".")
	}
	return d
}

func (w *walk) decide(h *Hop, q api.Lookup) api.Decision {
	d, asked := w.ask(h.Router, q)
	h.Asked = asked && understood(d, q)
	if !h.Asked {
		d, h.Ties = w.predict(h.Router, q.Key.Dst)
	}
	if !h.Asked && q.Path != 0 {
		p := w.leg.path
		if next := slices.Index(p.Hops, h.Router) + 1; next > 0 && next < len(p.Hops) {
			d, h.Ties = api.Decision{Action: api.Tunnel, Path: &p, Next: p.Hops[next]}, nil
		}
	}
	d.ID = 0
	h.Decisions = append(h.Decisions, d)
	return d
}

// understood is false for a malformed answer, and for an action of a later version.
func understood(d api.Decision, q api.Lookup) bool {
	if d.Action == api.Tunnel {
		return !q.Carried && d.Path != nil && d.Path.Valid() && d.Next.IsValid()
	}
	return slices.Contains([]api.Action{api.Forward, api.Deliver, api.Exit, api.Drop}, d.Action)
}

// finish sets the next router, or else the outcome.
func (w *walk) finish(h *Hop, d api.Decision) {
	switch {
	case d.Action == api.Drop:
		w.Outcome = fmt.Sprintf("%v drops it: %s.", h.Router, d.Trouble)
	case d.Action == api.Forward:
		if h.Next = w.owner(d.Next); !h.Next.IsValid() {
			w.Outcome = fmt.Sprintf("%v sends it to %v on %s, where OLSR knows no router.", h.Router, d.Next, d.Interface)
		}
	case w.leg != nil:
		w.Outcome = fmt.Sprintf("The tunnel to %v goes astray at %v.", w.leg.to, h.Router)
	case d.Action == api.Deliver:
		w.Arrives, w.Outcome = true, fmt.Sprintf("It arrives: %v has that address.", h.Router)
	case rule.Internet(d.Route):
		w.Arrives, w.Outcome = true, fmt.Sprintf("It leaves for the Internet at %v.", h.Router)
	default:
		w.Arrives, w.Outcome = true, fmt.Sprintf("It leaves the mesh at %v, for the network %v.", h.Router, d.Route)
	}
}
