package olsr

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr/wire"
)

// claim is a router's word that it has an address or a network: the interface
// association and HNA association tuples of RFC 3626, and the main address.
type claim struct {
	dest    *dest
	node    *node
	expires instant
	kind    claimKind
	gateway *wire.Gateway // of a claimGateway
}

type claimKind uint8

const (
	claimMain claimKind = iota
	claimAlias
	claimNetwork
	claimGateway // a SmartGateway announcement, which is no route
)

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func (r *Router) findClaim(n *node, kind claimKind, prefix netip.Prefix) *claim {
	// Search from the side with few claims: many routers claim the default
	// route, and some routers claim many networks.
	claims := n.claims
	if len(claims) > 8 {
		d := r.routes.dests[prefix]
		if d == nil {
			return nil
		}
		claims = d.claims
	}
	for _, c := range claims {
		if c.kind == kind && c.node == n && c.dest.prefix == prefix {
			return c
		}
	}
	return nil
}

// findOrAddClaim returns nil at the limit.
func (r *Router) findOrAddClaim(n *node, kind claimKind, prefix netip.Prefix) (c *claim, added bool) {
	if c = r.findClaim(n, kind, prefix); c != nil {
		return c, false
	}
	if !r.hasRoom(n, r.routes.claimCount, maxClaims) || len(n.claims) > maxNodeClaims {
		r.overLimit(tableClaims)
		return nil, false
	}
	r.routes.claimCount++
	r.out.Changed = true
	return r.addClaim(n, kind, prefix, 0), true
}

func (r *Router) addClaim(n *node, kind claimKind, prefix netip.Prefix, expires instant) *claim {
	d := r.routes.dests[prefix]
	if d == nil {
		d = &dest{prefix: prefix}
		r.routes.dests[prefix] = d
	}
	c := &claim{dest: d, node: n, kind: kind, expires: expires}
	n.claims, d.claims = append(n.claims, c), append(d.claims, c)
	if len(d.claims) > 1 {
		n.contested, d.claims[0].node.contested = true, true
	}
	r.routes.touch(d)
	return c
}

// dropClaims never drops the claim to the node's own address.
func (r *Router) dropClaims(n *node, drop func(*claim) bool) {
	n.claims = shrink(slices.DeleteFunc(n.claims, func(c *claim) bool {
		if c.kind == claimMain || !drop(c) {
			return false
		}
		r.routes.claimCount--
		r.out.Changed = true
		r.removeClaim(c)
		return true
	}))
}

func (r *Router) removeClaim(c *claim) {
	c.dest.claims = shrink(slices.DeleteFunc(c.dest.claims, func(other *claim) bool { return other == c }))
	r.routes.touch(c.dest)
}

// mainOf returns the main address of the router that has addr (RFC 3626 section 5.5).
func (r *Router) mainOf(addr netip.Addr) netip.Addr {
	if d := r.routes.dests[hostPrefix(addr)]; d != nil {
		for _, c := range d.claims {
			if c.kind == claimAlias {
				return c.node.addr
			}
		}
	}
	return addr
}
