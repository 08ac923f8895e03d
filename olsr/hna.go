package olsr

import (
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// withdrawal is a network that we no longer announce. RFC 3626 lets it linger
// for its validity, five minutes by olsrd's default. Announcing it a few more
// times with the shortest validity ends it at once, and in olsrd at its next
// route calculation.
type withdrawal struct {
	prefix  netip.Prefix
	network wire.Network
	repeats int
}

// withdrawing is a validity so short that it can only mean an end.
const withdrawing = 100 * time.Millisecond

// receiveHNA applies r.hna (RFC 3626 section 12.5), and reports whether a
// network came or is about to go.
func (r *Router) receiveHNA(n *node, m *wire.Message) (news bool) {
	validity := m.Validity.Duration()
	for _, network := range r.hna.Networks {
		prefix, ok := network.Prefix()
		if !ok || !r.acceptsHNA(n, prefix) {
			continue
		}
		kind := claimNetwork
		gateway, smart := network.Gateway()
		if smart && r.cfg.SmartGateway {
			kind = claimGateway
		}
		// To olsrd, a SmartGateway with no speed is one that has lost its uplink.
		if validity < withdrawing || kind == claimGateway && (gateway.Uplink == 0 || gateway.Downlink == 0) {
			old := r.findClaim(n, kind, prefix)
			r.dropClaims(n, func(c *claim) bool { return c == old })
			news = news || old != nil
			continue
		}
		c, added := r.findOrAddClaim(n, kind, prefix)
		if c == nil {
			continue
		}
		c.expires = r.now + validity
		r.expireAt(c.expires)
		if kind == claimGateway && (c.gateway == nil || *c.gateway != gateway) {
			c.gateway, r.out.Changed = new(gateway), true
		}
		news = news || added
	}
	return news
}

func (r *Router) acceptsHNA(n *node, prefix netip.Prefix) bool {
	return r.cfg.AcceptHNA == nil || r.cfg.AcceptHNA(n.addr, prefix)
}

// cutRefused takes the networks that we refuse out of an HNA that is to be
// relayed, as olsrd's filtergw does, and reports whether the rest is worth
// relaying. A router behind us would else send us traffic for a gateway that we
// do not use, and we might send it back.
func (r *Router) cutRefused(n *node, m *wire.Message) bool {
	if r.cfg.AcceptHNA == nil || r.hna.Decode(r.family, m.Body) != nil {
		return true
	}
	all := len(r.hna.Networks)
	r.hna.Networks = slices.DeleteFunc(r.hna.Networks, func(network wire.Network) bool {
		prefix, ok := network.Prefix()
		return ok && !r.acceptsHNA(n, prefix)
	})
	if len(r.hna.Networks) == all {
		return true
	}
	m.Body = r.hna.Append(nil)
	return len(m.Body) > 0
}

// refilterClaims drops what a new config would not have accepted.
func (r *Router) refilterClaims() {
	for _, n := range r.nodes.all {
		r.dropClaims(n, func(c *claim) bool {
			return c.kind == claimGateway && !r.cfg.SmartGateway || c.kind >= claimNetwork && !r.acceptsHNA(n, c.dest.prefix)
		})
	}
}

func (c *Config) network(prefix netip.Prefix) wire.Network {
	if c.Gateway != nil && wire.IsInternet(prefix) {
		return c.Gateway.Network(prefix)
	}
	return wire.NetworkOf(prefix)
}

// endOf returns the entry that withdraws a network. A SmartGateway's has no
// speeds, since olsrd never lets an IPv6 gateway expire.
func (c *Config) endOf(prefix netip.Prefix) wire.Network {
	if c.Gateway == nil || !wire.IsInternet(prefix) {
		return wire.NetworkOf(prefix)
	}
	ended := *c.Gateway
	ended.Uplink, ended.Downlink = 0, 0
	return ended.Network(prefix)
}

// networksChanged announces at once how our networks differ from old's.
func (r *Router) networksChanged(old *Config) {
	o := &r.origin
	o.withdrawn = slices.DeleteFunc(o.withdrawn, func(w withdrawal) bool { return slices.Contains(r.cfg.HNA, w.prefix) })
	for _, prefix := range old.HNA {
		if !slices.Contains(r.cfg.HNA, prefix) {
			o.withdrawn = append(o.withdrawn, withdrawal{prefix, old.endOf(prefix), 2 + len(repeatGaps)})
			if wire.IsInternet(prefix) {
				r.startNudging()
			}
		}
	}
	if !slices.Equal(old.HNA, r.cfg.HNA) && len(o.advertised) > 0 {
		o.hna.trigger(r.now)
	}
}

func (r *Router) sendHNA(eager bool) {
	o := &r.origin
	var current, ended []wire.Network
	for _, prefix := range r.cfg.HNA {
		if prefix.Addr().BitLen() == 8*int(r.family) {
			current = append(current, r.cfg.network(prefix))
		}
	}
	for i := range o.withdrawn {
		ended = append(ended, o.withdrawn[i].network)
		o.withdrawn[i].repeats--
	}
	o.withdrawn = slices.DeleteFunc(o.withdrawn, func(w withdrawal) bool { return w.repeats == 0 })
	r.originateHNA(current, o.hna.timer.Validity, eager)
	r.originateHNA(ended, 0, eager)
}

func (r *Router) originateHNA(networks []wire.Network, validity time.Duration, eager bool) {
	for part := range slices.Chunk(networks, r.floodRoom(0, 2*int(r.family))) {
		hna := wire.HNA{Networks: part}
		r.body = hna.Append(r.body[:0])
		r.originate(wire.TypeHNA, validity, maxTTL, r.body, eager)
	}
}
