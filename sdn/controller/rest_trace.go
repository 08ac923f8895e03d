package controller

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/trace"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// lookupPatience is how long a router may take before it is predicted instead.
	lookupPatience = 3 * time.Second
	// tracePatience is the same for all routers together.
	tracePatience = 20 * time.Second
)

// lookups are those that routers have yet to answer: one for each request at most.
type lookups struct {
	last    atomic.Uint64
	waiting sync.Map // lookupKey to chan api.Decision
}

type lookupKey struct {
	router netip.Addr
	id     uint64
}

func (l *lookups) hear(router netip.Addr, d api.Decision) {
	if answer, ok := l.waiting.LoadAndDelete(lookupKey{router, d.ID}); ok {
		answer.(chan api.Decision) <- d
	}
}

func (s *server) addTrace(to *rest.Server) {
	rest.Handle(to, "GET /v1/trace", s.trace, "src", "dst", "proto", "sport", "dport", "at")
	rest.Describe(to, "GET /v1/trace", "A packet's way: each router, what decides there, and why.")
}

func (s *server) trace(r *http.Request) (trace.Trace, error) {
	a := &arguments{Request: r}
	key := api.FlowKey{
		Src: a.addr("src"), Dst: a.addr("dst"),
		Proto: uint8(a.number("proto", 8)), SrcPort: uint16(a.number("sport", 16)), DstPort: uint16(a.number("dport", 16)),
	}
	var start netip.Addr
	if a.text("at") != "" {
		start = a.addr("at")
	}
	if a.err != nil || !key.Valid() {
		return trace.Trace{}, cmp.Or(a.err, rest.BadRequest.Errorf("src and dst must be of one family, and ports need a proto"))
	}
	picture, err := call(r.Context(), s, func(time.Time) (meshPicture, error) {
		start = cmp.Or(start, s.core.replier(key))
		return s.core.picture(), nil
	})
	if err != nil || len(picture.routers) == 0 {
		return trace.Trace{}, cmp.Or(err, rest.Unavailable.Errorf("no router has supplied the topology yet"))
	}
	asking, stop := context.WithTimeout(r.Context(), tracePatience)
	defer stop()
	silent := map[netip.Addr]bool{}
	t, err := trace.Follow(slices.Collect(maps.Values(picture.routers)), key, start, func(router netip.Addr, q api.Lookup) (d api.Decision, ok bool) {
		if !silent[router] {
			d, ok = s.lookUp(asking, router, q)
			silent[router] = !ok
		}
		return d, ok
	})
	if err != nil {
		return t, rest.NoRoute.Errorf("%v", err)
	}
	for i, h := range t.Hops {
		t.Hops[i].Name = picture.node(picture.routers[h.Router]).Label
	}
	return call(r.Context(), s, func(time.Time) (trace.Trace, error) { return s.core.giveReason(t), nil })
}

// replier returns the gateway by which a packet from the Internet comes in, if a flow says so.
func (c *Core) replier(key api.FlowKey) netip.Addr {
	for _, k := range []api.FlowKey{key, {Src: key.Src, Dst: key.Dst}} {
		for _, a := range c.agents {
			if f := a.flows[k.Reverse()]; f != nil && f.Path != 0 && f.Gateway.IsValid() {
				return f.Gateway
			}
		}
	}
	return netip.Addr{}
}

// giveReason adds, at the first router that holds the flow, why the controller sent it that way.
func (c *Core) giveReason(t trace.Trace) trace.Trace {
	for i, h := range t.Hops {
		if a, held := c.agents[h.Router], h.Decisions[0].Flow; a != nil && held != nil && a.flows[held.Key] != nil {
			t.Hops[i].Why = slices.Insert(h.Why, 0, "Controller: "+c.explain(a, a.flows[held.Key]).Reason)
			break
		}
	}
	return t
}

func (s *server) lookUp(ctx context.Context, router netip.Addr, q api.Lookup) (api.Decision, bool) {
	ctx, stop := context.WithTimeout(ctx, lookupPatience)
	defer stop()
	q.ID = s.lookups.last.Add(1)
	answer := make(chan api.Decision, 1)
	s.lookups.waiting.Store(lookupKey{router, q.ID}, answer)
	defer s.lookups.waiting.Delete(lookupKey{router, q.ID})
	sent, _ := call(ctx, s, func(time.Time) (bool, error) {
		link := s.links[router]
		if link != nil {
			link.Send(api.Message{Lookup: &q})
		}
		return link != nil, nil
	})
	if sent {
		select {
		case d := <-answer:
			return d, true
		case <-ctx.Done():
		}
	}
	return api.Decision{}, false
}
