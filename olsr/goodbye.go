package olsr

import (
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// farewell is how long neighbours keep their links to a router that has stopped.
const farewell = 3 * time.Second

// Goodbye returns the packets that withdraw this router from the mesh.
//
// As with olsrd, an empty TC makes every router drop our links, addresses and
// networks. olsrd also declares its links lost. Its neighbours then stop
// advertising them, and after a restart the mesh waits for their next TC, which
// the fisheye can hold back for 40 s. Where the empty TC is enough to end all
// routes, we only cut the links' validity, so a prompt successor finds them whole.
func (r *Router) Goodbye(now time.Time) []Packet {
	r.begin(now)
	r.origin.ansn++
	empty := wire.TC{ANSN: r.origin.ansn, Lower: wire.BorderOpen, Upper: wire.BorderOpen}
	// A broadcast is easily lost. The copies share a number: two that came late
	// with different ones would pass for a restart, and end the successor.
	const copies = 2
	m := r.newMessage(r.tcType(), r.origin.tc.timer.Validity, maxTTL, empty.Append(nil, r.linkQuality()))
	for range copies {
		for _, i := range r.ifaces {
			r.enqueue(i, &m)
			if r.mutual() {
				r.queueHello(i, min(farewell, i.Hello.Validity), r.helloLinks(i))
			}
			r.flush(i)
		}
	}
	for _, i := range r.ifaces {
		if !r.mutual() {
			r.queueHello(i, i.Hello.Validity, lost(r.helloLinks(i)))
			r.flush(i)
		}
	}
	r.outTaken = true
	return r.out.Send
}

func lost(links []wire.HelloLink) []wire.HelloLink {
	for i, l := range links {
		links[i] = wire.HelloLink{Link: wire.LinkLost, Addr: l.Addr}
	}
	return links
}
