package bgp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	packet "github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/server"

	"github.com/olsdn/olsdn/gateway/bgp/internal/policy"
	"github.com/olsdn/olsdn/internal/config"
)

// speaker is the embedded GoBGP. It dials its neighbours and listens nowhere.
// GoBGP's calls return at once, so they get no context that ends.
type speaker struct {
	cfg       *config.BGP
	log       *slog.Logger
	notes     *libraryLog
	neighbors []*neighbor
	announced map[netip.Prefix]policy.Attributes
}

// startSpeaker raises wake, until ctx ends, when a session or a neighbour's routes change.
func startSpeaker(ctx context.Context, cfg *config.BGP, log *slog.Logger, wake signal) (*speaker, error) {
	s := &speaker{cfg: cfg, log: log, notes: &libraryLog{log: log}}
	for _, settings := range cfg.Neighbors {
		n := &neighbor{Neighbor: settings, port: packet.BGP_PORT, server: server.NewBgpServer(server.LoggerOption(s.notes))}
		go n.server.Serve()
		err := n.server.StartBgp(ctx, &api.StartBgpRequest{Global: &api.Global{Asn: cfg.AS, RouterId: cfg.RouterID.String(), ListenPort: -1}})
		if err == nil {
			err = n.keepRoutesOut()
		}
		if err == nil {
			err = n.watch(ctx, wake)
		}
		if err != nil {
			return nil, fmt.Errorf("starting BGP: %w", err)
		}
		s.neighbors = append(s.neighbors, n)
	}
	return s, nil
}

func (n *neighbor) watch(ctx context.Context, wake signal) error {
	table := func(kind api.WatchEventRequest_Table_Filter_Type) *api.WatchEventRequest_Table {
		return &api.WatchEventRequest_Table{Filters: []*api.WatchEventRequest_Table_Filter{{Type: kind}}}
	}
	changes := &api.WatchEventRequest{Peer: &api.WatchEventRequest_Peer{}, Table: table(api.WatchEventRequest_Table_Filter_ADJIN)}
	ends := &api.WatchEventRequest{Table: table(api.WatchEventRequest_Table_Filter_EOR)}
	return errors.Join(
		n.server.WatchEvent(ctx, changes, func(*api.WatchEventResponse) { wake.raise() }),
		n.server.WatchEvent(ctx, ends, func(*api.WatchEventResponse) { n.endOfRIB.Store(true) }),
	)
}

// keepRoutesOut lets only our own routes into the table that the neighbour is
// served from. Its own are read where they arrive.
func (n *neighbor) keepRoutesOut() error {
	own := &api.Policy{Name: "own", Statements: []*api.Statement{{
		Name:       "own",
		Conditions: &api.Conditions{RouteType: api.Conditions_ROUTE_TYPE_LOCAL},
		Actions:    &api.Actions{RouteAction: api.RouteAction_ACCEPT},
	}}}
	if err := n.server.AddPolicy(context.Background(), &api.AddPolicyRequest{Policy: own}); err != nil {
		return err
	}
	return n.server.SetPolicyAssignment(context.Background(), &api.SetPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
		Name: "global", Direction: api.PolicyDirection_IMPORT, Policies: []*api.Policy{own}, DefaultAction: api.RouteAction_REJECT,
	}})
}

// stop sends each neighbour a Cease, which ends a graceful restart too.
func (s *speaker) stop() {
	for _, n := range s.neighbors {
		n.server.Stop()
	}
}

// announce adds before it withdraws, so that parts take over from their prefix with no gap.
func (s *speaker) announce(routes map[netip.Prefix]policy.Attributes) error {
	var errs []error
	for prefix, attrs := range routes {
		if old, sent := s.announced[prefix]; sent && old == attrs {
			continue
		}
		s.log.Info("announcing upstream", "prefix", prefix, "med", attrs.MED, "prepends", attrs.Prepends)
		errs = append(errs, s.tell(prefix, attrs, func(to *server.BgpServer, path *api.Path) error {
			_, err := to.AddPath(context.Background(), &api.AddPathRequest{Path: path})
			return err
		}))
	}
	for prefix, attrs := range s.announced {
		if _, stays := routes[prefix]; stays {
			continue
		}
		s.log.Info("withdrawing upstream", "prefix", prefix)
		errs = append(errs, s.tell(prefix, attrs, func(to *server.BgpServer, path *api.Path) error {
			return to.DeletePath(context.Background(), &api.DeletePathRequest{Path: path})
		}))
	}
	s.announced = routes
	return errors.Join(errs...)
}

// tell hands a route to the server of each neighbour.
func (s *speaker) tell(prefix netip.Prefix, attrs policy.Attributes, hand func(*server.BgpServer, *api.Path) error) error {
	path, err := s.path(prefix, attrs)
	for _, n := range s.neighbors {
		if err == nil {
			err = hand(n.server, path)
		}
	}
	return err
}

// path leaves the next hop unspecified, which GoBGP fills in for each session.
func (s *speaker) path(prefix netip.Prefix, a policy.Attributes) (*api.Path, error) {
	attrs := []packet.PathAttributeInterface{packet.NewPathAttributeOrigin(packet.BGP_ORIGIN_ATTR_TYPE_IGP)}
	if a.Prepends > 0 {
		repeats := packet.NewAs4PathParam(packet.BGP_ASPATH_ATTR_TYPE_SEQ, slices.Repeat([]uint32{s.cfg.AS}, a.Prepends))
		attrs = append(attrs, packet.NewPathAttributeAsPath([]packet.AsPathParamInterface{repeats}))
	}
	if a.HasMED {
		attrs = append(attrs, packet.NewPathAttributeMultiExitDisc(a.MED))
	}
	if prefix.Addr().Is4() {
		nlri := packet.NewIPAddrPrefix(uint8(prefix.Bits()), prefix.Addr().String())
		return apiutil.NewPath(nlri, false, append(attrs, packet.NewPathAttributeNextHop("0.0.0.0")), time.Now())
	}
	nlri := packet.NewIPv6AddrPrefix(uint8(prefix.Bits()), prefix.Addr().String())
	reach := packet.NewPathAttributeMpReachNLRI("::", []packet.AddrPrefixInterface{nlri})
	return apiutil.NewPath(nlri, false, append(attrs, reach), time.Now())
}

// offers returns the neighbours' routes to the accepted prefixes.
func (s *speaker) offers(now time.Time) (offers []policy.Offer, err error) {
	for _, n := range s.neighbors {
		if err := s.observe(now, n); err != nil {
			return nil, err
		}
		request := &api.ListPathRequest{TableType: api.TableType_ADJ_IN, Name: n.Address.String(), Family: familyOf(n.Address)}
		for _, p := range s.cfg.Accept {
			if p.Addr().Is4() == n.Address.Is4() {
				request.Prefixes = append(request.Prefixes, &api.TableLookupPrefix{Prefix: p.String()})
			}
		}
		if len(request.Prefixes) == 0 || !n.counts(now, false) {
			continue
		}
		err := n.server.ListPath(context.Background(), request, func(d *api.Destination) {
			for _, path := range d.Paths {
				if offer, ok := offerOf(n.Address, d.Prefix, path); ok && n.counts(now, offer.Stale) {
					offers = append(offers, offer)
				}
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return offers, nil
}

func offerOf(from netip.Addr, prefix string, path *api.Path) (policy.Offer, bool) {
	dst, prefixErr := netip.ParsePrefix(prefix)
	attrs, err := apiutil.GetNativePathAttributes(path)
	offer := policy.Offer{Prefix: dst, Neighbor: from, Stale: path.Stale}
	for _, attr := range attrs {
		switch a := attr.(type) {
		case *packet.PathAttributeNextHop:
			offer.NextHop = addrOf(a.Value)
		case *packet.PathAttributeMpReachNLRI:
			offer.NextHop = addrOf(a.Nexthop)
		case *packet.PathAttributeAsPath:
			for _, segment := range a.Value {
				offer.ASPath = append(offer.ASPath, segment.GetAS()...)
				offer.Length += segment.ASLen()
			}
		}
	}
	// GoBGP always offers to take IPv6 next hops for IPv4 (RFC 8950), and of a pair
	// with no global address it keeps only the "::". The neighbour is on the link.
	if offer.NextHop.Is6() && (dst.Addr().Is4() || offer.NextHop.IsUnspecified()) {
		offer.NextHop = from
	}
	usable := offer.NextHop.IsGlobalUnicast() || offer.NextHop.IsLinkLocalUnicast()
	return offer, prefixErr == nil && err == nil && usable && offer.NextHop.Is4() == dst.Addr().Is4()
}

func familyOf(addr netip.Addr) *api.Family {
	if addr.Is4() {
		return &api.Family{Afi: api.Family_AFI_IP, Safi: api.Family_SAFI_UNICAST}
	}
	return &api.Family{Afi: api.Family_AFI_IP6, Safi: api.Family_SAFI_UNICAST}
}
