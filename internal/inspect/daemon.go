// Package inspect holds the commands that ask the olsdnd on this host, and
// prints their answers. Both programs have them, so that a router needs only olsdnd.
package inspect

import (
	"context"
	"errors"
	"io/fs"
	"net/netip"
	"strings"
	"syscall"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/trace"
	"github.com/olsdn/olsdn/sdn/api"
)

// ErrNoDaemon is within the error of a command that finds none.
var ErrNoDaemon = errors.New("olsdnd is not running here")

func ask(ctx context.Context, ipv6 bool, req control.Request) (control.Response, error) {
	path := control.Path(ipv6)
	c, err := control.Dial(path)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return control.Response{}, Exitf(NoAnswer, "%w. Start it, or run this on a router", ErrNoDaemon)
	case errors.Is(err, fs.ErrPermission):
		return control.Response{}, Exitf(Refused, "only root may ask olsdnd: run this with sudo")
	case err != nil:
		return control.Response{}, Exitf(NoAnswer, "olsdnd does not answer: %w", err)
	}
	defer c.Close()
	resp, err := c.Do(ctx, req)
	switch {
	case strings.Contains(resp.Error, "does not know the request"):
		err = Exitf(NoAnswer, "the running olsdnd is older than this command. Send it SIGUSR2 to upgrade it in place")
	case err != nil:
		err = Exitf(NoAnswer, "no answer from olsdnd at %s: %w", path, err)
	}
	return resp, err
}

// Statuses returns that of each family that runs, IPv4 first.
func (p Printer) Statuses(ctx context.Context, also control.Tables) (all []control.Status, err error) {
	for _, ipv6 := range []bool{false, true} {
		var resp control.Response
		if resp, err = ask(ctx, ipv6, control.Request{Status: &also}); err == nil && resp.Status != nil {
			all = append(all, p.named(*resp.Status))
		} else if !errors.Is(err, ErrNoDaemon) {
			return nil, err
		}
	}
	if len(all) == 0 {
		return nil, err
	}
	return all, nil
}

func (p Printer) named(s control.Status) control.Status {
	for i, n := range s.Neighbors {
		s.Neighbors[i].Name = p.Names[n.Router]
	}
	for i, g := range s.Gateways {
		s.Gateways[i].Name = p.Names[g.Address]
	}
	for i, r := range s.Routes {
		s.Routes[i].Name = p.Names[r.Originator]
	}
	return s
}

// AtHint follows the error of a trace that has no start.
const AtHint = "--at names the router at which the packet enters the mesh"

// TraceHere asks this router, and predicts all others from its topology.
func (p Printer) TraceHere(ctx context.Context, key api.FlowKey, start netip.Addr) error {
	resp, err := ask(ctx, key.Dst.Is6(), control.Request{Status: &control.Tables{Topology: true}})
	if errors.Is(err, ErrNoDaemon) {
		if _, other := p.Statuses(ctx, control.Tables{}); other == nil {
			return Exitf(Usage, "this olsdnd does not route the address family of %v", key.Dst)
		}
	}
	if err != nil {
		return err
	}
	here := resp.Status
	t, err := trace.Follow(here.Topology, key, start, func(router netip.Addr, q api.Lookup) (api.Decision, bool) {
		if router == here.Address {
			if resp, err := ask(ctx, here.IPv6, control.Request{Lookup: &q}); err == nil && resp.Decision != nil {
				return *resp.Decision, true
			}
		}
		return api.Decision{}, false
	})
	if err != nil {
		return Exitf(Failed, "%w. %s", err, AtHint)
	}
	note := ""
	if here.SDN != nil && here.SDN.Mode == api.Normal {
		note = "Other SDN routers may steer it too. \"olsdn trace\" with a controller asks each of them."
	}
	return p.Trace(t, note)
}
