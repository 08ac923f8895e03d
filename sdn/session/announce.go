package session

import (
	"context"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// Adverts are a broadcast that may be lost, so the first few follow each other quickly.
	firstAdvertGap = 250 * time.Millisecond
	advertInterval = 5 * time.Second
	advertValidity = 30 * time.Second

	routeOwner = "sdn controller"
)

// announceRoute gives the mesh a host route to the controller beside us. The
// route stays while the controller is down: routers then learn of its death by a
// reset and not by a timeout, and its return waits for no HNA.
func announceRoute(host Host, controller, self netip.Addr) {
	var routes []netip.Prefix
	if controller.IsValid() && controller != self {
		routes = append(routes, netip.PrefixFrom(controller, controller.BitLen()))
	}
	host.Announce(routeOwner, routes)
}

// WithdrawRoute ends the host route to the controller, for when SDN is turned off.
func WithdrawRoute(host Host) { host.Announce(routeOwner, nil) }

// advertise tells the mesh, until ctx ends, that the controller beside us is up.
func advertise(ctx context.Context, host Host, controller netip.AddrPort, dormant bool) {
	body := api.Advert{Controllers: []netip.AddrPort{controller}}.Marshal()
	if dormant {
		body = api.Advert{Dormant: []netip.AddrPort{controller}}.Marshal()
	}
	for gap := firstAdvertGap; ; gap = min(2*gap, advertInterval) {
		host.Flood(olsr.Message{Type: api.AdvertType, Validity: advertValidity, Body: body})
		if !sleep(ctx, gap) {
			return
		}
	}
}
