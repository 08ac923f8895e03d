package olsr

import (
	"fmt"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

const (
	// ownEchoes is how far behind our sequence number a relayed message of ours can be.
	ownEchoes = 4096
	// pastLife is how long after a start the last process's messages may still circulate.
	pastLife = 30 * time.Second
	// lively is how lately a router that still runs has sent a TC, the fisheye included.
	lively = time.Minute
	// contestTime outlasts the echoes of what an interface sent before it lost its address.
	contestTime = 5 * time.Second
)

// fromTwin reports whether a message with our address was made by another router.
// The kernel drops a twin's own packets, so it shows only in what others relay.
func (r *Router) fromTwin(m *wire.Message) bool {
	return !r.cfg.Passive && r.now > pastLife && r.origin.seq-m.Seq > ownEchoes
}

// takenByAnother reports whether i has another router's main address, and tells
// the admin. A MID must not list it. olsrd would merge the two routers and
// miscount their links, and crash when one of those expires, long afterwards.
func (r *Router) takenByAnother(i *iface) bool {
	n := r.nodes.find(i.Addr)
	if n == nil || n.tc.expires == 0 || r.now > n.tc.accepted+lively || i.Addr == r.origin.formerAddr {
		return false
	}
	r.report(EventDuplicateAddress, LinkID{}, i.Addr.String()+" is another router's main address")
	return true
}

// contest notes that another router goes by our main address. As in olsrd, that
// address outlives its interface. But if it is another's by now, keeping it cuts
// both routers off, even after the admin has put the addresses right.
func (r *Router) contest() {
	if r.cfg.Passive || r.cfg.MainAddr.IsValid() || r.onInterface(r.self.addr) {
		return
	}
	if r.origin.yieldAt == 0 {
		r.origin.yieldAt = r.now + contestTime
	}
	if r.now < r.origin.yieldAt {
		return
	}
	r.setMainAddr(r.ifaces[0].Addr)
	r.report(EventNewMainAddress, LinkID{}, fmt.Sprintf("%v, since %v is another router's", r.self.addr, r.origin.formerAddr))
	r.origin.yieldAt = 0
	r.routes.touchAll()
	r.out.Changed = true
}
