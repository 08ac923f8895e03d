package sim

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// Link joins two interfaces. An interface with several links is a radio: what
// it broadcasts goes over each.
type Link struct {
	ends [2]port
	// Loss is the share of frames lost from the first router to the second, and back.
	Loss  [2]float64
	Delay time.Duration
	// Cut loses every frame, with no change of carrier.
	Cut bool
	// Rate, ETX and Cable matter only to Traffic: see fluid.Link.
	Rate, ETX float64
	Cable     bool

	carried [2]time.Time // when each end last reported traffic
}

type port struct {
	node  *Node
	iface string
	addr  netip.Addr
}

// attachment is a link as one of its ends sees it.
type attachment struct {
	*Link
	side int
}

func (a attachment) near() port { return a.ends[a.side] }
func (a attachment) far() port  { return a.ends[1-a.side] }

// id names the link as the near end's core does.
func (a attachment) id() olsr.LinkID {
	return olsr.LinkID{Interface: a.near().iface, Remote: a.far().addr}
}

func (a attachment) reverse() attachment { return attachment{a.Link, 1 - a.side} }

// passes decides the fate of one frame from the near end.
func (a attachment) passes() bool {
	loss := a.Loss[a.side]
	return !a.Cut && (loss == 0 || a.near().node.mesh.Rand.Float64() >= loss)
}

// Connect links the first interfaces of two routers.
func (m *Mesh) Connect(a, b *Node) *Link { return m.ConnectOn(a, 0, b, 0) }

// ConnectOn links two routers by the interfaces of those indices, which are added if need be.
func (m *Mesh) ConnectOn(a *Node, aIface int, b *Node, bIface int) *Link {
	l := &Link{ends: [2]port{a.port(aIface), b.port(bIface)}, Delay: time.Millisecond}
	a.links = append(a.links, attachment{l, 0})
	b.links = append(b.links, attachment{l, 1})
	m.Links = append(m.Links, l)
	return l
}

// Ends returns the two routers.
func (l *Link) Ends() (*Node, *Node) { return l.ends[0].node, l.ends[1].node }

// LinkTo returns the first link between the two routers, or nil.
func (n *Node) LinkTo(other *Node) *Link {
	for _, a := range n.links {
		if a.far().node == other {
			return a.Link
		}
	}
	return nil
}

func (n *Node) attachment(id olsr.LinkID) (attachment, bool) {
	for _, a := range n.links {
		if a.id() == id {
			return a, true
		}
	}
	return attachment{}, false
}
