package olsr

import "github.com/olsdn/olsdn/olsr/wire"

// overhear learns from r.packet, which the daemon that we shadow has sent on i,
// what a successor must continue: its address, numbers and link qualities.
func (r *Router) overhear(i *iface) {
	o := &r.origin
	i.packetSeq = r.packet.Seq
	for _, m := range r.packet.Messages {
		if m.Type == r.helloType() && r.hello.Decode(r.family, r.linkQuality(), m.Body) == nil && isRouterAddr(m.Originator) {
			r.setMainAddr(m.Originator)
			r.overhearHello(i)
		}
		if m.Originator != r.self.addr {
			continue
		}
		o.seq = m.Seq
		if m.Type == r.tcType() && r.tc.Decode(r.family, r.linkQuality(), m.Body) == nil {
			o.ansn = r.tc.ANSN
		}
	}
}

func (r *Router) overhearHello(i *iface) {
	for _, entry := range r.hello.Links {
		l := r.link(LinkID{Interface: i.Name, Remote: entry.Addr})
		if l != nil && entry.Link != wire.LinkUnspecified && r.linkQuality() {
			lq, _ := r.cfg.Metric.decode(entry.Quality)
			r.seedQuality(l, lq)
		}
	}
}
