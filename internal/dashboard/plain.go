package dashboard

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/meshfile"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
)

// askRest keeps a slow router from spending over a tenth of its time on us.
const askRest = 10

// Plain stands in for a controller, with what a plain olsrd tells.
type Plain struct {
	Ask   func(context.Context) (*meshfile.Mesh, error)
	Place func(netip.Addr) overview.Place
	Log   *slog.Logger

	presence overview.Presence
	mu       sync.Mutex
	mesh     *meshfile.Mesh
	err      error
}

// Start asks once, and if that works adds /v1/topology and keeps asking until ctx ends.
func (p *Plain) Start(ctx context.Context, api *rest.Server) error {
	if err := p.refresh(ctx); err != nil {
		return err
	}
	rest.Handle(api, "GET /v1/topology", p.topology)
	go func() {
		for pause := overview.SampleInterval; ; {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
				return
			}
			start := time.Now()
			if pause = overview.SampleInterval; p.refresh(ctx) == nil {
				pause = max(pause, askRest*time.Since(start))
			}
		}
	}()
	return nil
}

func (p *Plain) refresh(ctx context.Context) error {
	mesh, err := p.Ask(ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case err != nil && p.mesh != nil && ctx.Err() == nil:
		p.Log.Warn("no topology from the router", "error", err)
	case err == nil && p.err != nil:
		p.Log.Info("the router answers again")
	}
	if p.mesh, p.err = nil, err; err != nil {
		return err
	}
	p.mesh = mesh
	var routers []netip.Addr
	for _, r := range mesh.Routers {
		if addr, err := netip.ParseAddr(r.ID); err == nil {
			routers = append(routers, addr)
		}
	}
	p.presence.See(p.Log, routers)
	return nil
}

func (p *Plain) topology(*http.Request) (overview.Topology, error) {
	p.mu.Lock()
	mesh, err := p.mesh, p.err
	p.mu.Unlock()
	t := overview.NewTopology()
	if err != nil {
		return t, rest.Unavailable.Errorf("%v", err)
	}
	for _, r := range mesh.Routers {
		addr, _ := netip.ParseAddr(r.ID) // a NetJSON id need be none
		place := p.Place(addr)
		t.Nodes = append(t.Nodes, overview.Node{
			ID: r.ID, Label: cmp.Or(place.Name, r.Label),
			Properties: overview.NodeProperties{SDN: r.SDN, Gateway: r.Gateway, Location: place.Location},
		})
	}
	for _, l := range mesh.Links {
		t.Links = append(t.Links, overview.Link{Source: mesh.Routers[l.A].ID, Target: mesh.Routers[l.B].ID, Cost: l.ETX})
	}
	return t, nil
}
