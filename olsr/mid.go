package olsr

import (
	"net/netip"
	"slices"

	"github.com/olsdn/olsdn/olsr/wire"
)

// receiveMID applies r.mid (RFC 3626 section 5.4), and reports whether an alias is new.
func (r *Router) receiveMID(n *node, m *wire.Message) (news bool) {
	for _, addr := range r.mid.Addrs {
		news = r.claimAlias(n, addr, r.now+m.Validity.Duration()) || news
	}
	return news
}

func (r *Router) claimAlias(n *node, addr netip.Addr, expires instant) (added bool) {
	if r.isOwn(addr) {
		r.report(EventDuplicateAddress, LinkID{}, addr.String()+" is announced by "+n.addr.String())
		return false
	}
	if addr == n.addr || !isRouterAddr(addr) {
		return false
	}
	c, added := r.findOrAddClaim(n, claimAlias, hostPrefix(addr))
	if c == nil {
		return false
	}
	// As in olsrd the validity only grows, or each HELLO would cut a MID's short.
	c.expires = max(c.expires, expires)
	r.expireAt(c.expires)
	if added {
		r.twoHopChanged(staleSoon) // two two-hop neighbours may turn out to be one
	}
	return added
}

func (r *Router) sendMID(eager bool) {
	var addrs []netip.Addr
	for _, i := range r.ifaces {
		if i.Addr != r.self.addr && !slices.Contains(addrs, i.Addr) && !r.takenByAnother(i) {
			addrs = append(addrs, i.Addr)
		}
	}
	for part := range slices.Chunk(addrs, r.floodRoom(0, int(r.family))) {
		mid := wire.MID{Addrs: part}
		r.body = mid.Append(r.body[:0])
		r.originate(wire.TypeMID, r.origin.mid.timer.Validity, maxTTL, r.body, eager)
	}
}
