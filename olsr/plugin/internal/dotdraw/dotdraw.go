// Package dotdraw is olsrd's dot_draw plugin: it sends each client the mesh in
// Graphviz's language, and again whenever the mesh changes.
package dotdraw

import (
	"bufio"
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/serve"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
	"github.com/olsdn/olsdn/olsr/wire"
)

const (
	maxStreams = 4
	// pause follows each graph, since a big mesh never stops changing.
	pause = time.Second
)

type server struct {
	port    serve.Port
	source  *report.Source
	streams chan struct{}
	// yield is received by a stream whose client has shut its end. That client
	// may be gone or still reading, so it is served until its place is needed.
	yield chan struct{}
}

// New reads the plugin's parameters.
func New(p *param.Set) plugin.Plugin {
	loopback, anywhere := serve.Defaults(p.IPv6)
	loopback4, _ := serve.Defaults(false)
	accept := p.Addr("accept", loopback).Unmap()
	return &server{
		port: serve.Port{
			Addr:     netip.AddrPortFrom(p.Addr("listen", anywhere), p.Port("port", 2004)),
			AlsoIPv4: true, // olsrd serves even an IPv6 mesh over IPv4
			Allows: func(from netip.Addr) bool {
				return accept.IsUnspecified() || from == accept || accept == loopback && from == loopback4
			},
		},
		source:  report.NewSource(p, 0),
		streams: make(chan struct{}, maxStreams),
		yield:   make(chan struct{}),
	}
}

func (s *server) Run(ctx context.Context, host plugin.Host) error {
	return s.port.Run(ctx, func(ctx context.Context, c *serve.Client) {
		if c.Allowed && s.admit(ctx) {
			defer func() { <-s.streams }()
			s.stream(ctx, host, c)
		}
	})
}

func (s *server) admit(ctx context.Context) bool {
	select {
	case s.streams <- struct{}{}:
		return true
	default:
	}
	giveUp := time.After(2 * pause)
	for yield := s.yield; ; yield = nil {
		select {
		case s.streams <- struct{}{}:
			return true
		case yield <- struct{}{}:
		case <-giveUp:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

func (s *server) stream(ctx context.Context, host plugin.Host, c *serve.Client) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	changes := host.Changes(ctx)
	if s.send(ctx, host, c) != nil {
		return
	}
	c.AfterEOF(func() {
		select {
		case <-s.yield:
			cancel()
		case <-ctx.Done():
		}
	})
	for await(ctx, time.After(pause)) && await(ctx, changes) {
		if s.send(ctx, host, c) != nil {
			return
		}
	}
}

func await[T any](ctx context.Context, signal <-chan T) bool {
	select {
	case _, open := <-signal:
		return open
	case <-ctx.Done():
		return false
	}
}

func (s *server) send(ctx context.Context, host plugin.Host, c *serve.Client) error {
	v, done, err := s.source.View(ctx, host, c)
	if err != nil {
		return err
	}
	defer done()
	return c.Send(func(w *bufio.Writer) { draw(w, v) })
}

func draw(w *bufio.Writer, v *report.View) {
	fmt.Fprint(w, "digraph topology\n{\n")
	for _, n := range v.Neighbors {
		fmt.Fprintf(w, "\"%s\" -> \"%s\"[label=\"%s\", style=%s];\n",
			v.MainAddr, n.Addr, report.LinkCost(bestCost(v, n)), report.Either(n.Symmetric, "solid", "dashed"))
		if n.MPR {
			// olsrd boxes this router, not the relay.
			fmt.Fprintf(w, "\"%s\"[shape=box];\n", v.MainAddr)
		}
	}
	for node, edge := range v.TwoWayEdges() {
		fmt.Fprintf(w, "\"%s\" -> \"%s\"[label=\"%s\"];\n", node.Addr, edge.To, report.LinkCost(edge.Cost))
	}
	for n := range v.AllNetworks() {
		fmt.Fprintf(w, "\"%s\" -> \"%s\"[label=\"HNA\"];\n\"%[2]s\"[shape=diamond];\n", v.Addr(n.Originator), n.Prefix)
	}
	fmt.Fprint(w, "}\n\n")
}

func bestCost(v *report.View, n olsr.Neighbor) olsr.Cost {
	if !n.Symmetric {
		return 0
	}
	best := olsr.CostBroken
	for _, link := range v.Links {
		if link.Neighbor == n.Addr && link.Status == wire.LinkSymmetric {
			best = min(best, link.Cost)
		}
	}
	return best
}
