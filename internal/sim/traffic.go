package sim

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// ErrLoop is why a packet that comes back to a router does not arrive.
var ErrLoop = errors.New("routing loop")

// Lookup returns the kernel's route to dst, by longest prefix.
func (n *Node) Lookup(dst netip.Addr) (olsr.Route, bool) {
	for bits := dst.BitLen(); bits >= 0; bits-- {
		if r, ok := n.Routes[netip.PrefixFrom(dst, bits).Masked()]; ok {
			return r, true
		}
	}
	return olsr.Route{}, false
}

// has reports whether a packet to dst ends here.
func (n *Node) has(dst netip.Addr) bool {
	if slices.ContainsFunc(n.Interfaces, func(i olsr.Interface) bool { return i.Addr == dst }) {
		return true
	}
	route, routed := n.Lookup(dst)
	return slices.ContainsFunc(n.Config.HNA, func(p netip.Prefix) bool {
		return p.Contains(dst) && (!routed || p.Bits() >= route.Dst.Bits())
	})
}

// Trace follows the routes to dst, and returns the routers on the way, both
// ends included. It sends nothing, and sees cuts but not loss.
func (n *Node) Trace(dst netip.Addr) ([]*Node, error) {
	return n.walk(dst, func(a attachment) bool { return !a.Cut })
}

func (n *Node) walk(dst netip.Addr, cross func(attachment) bool) ([]*Node, error) {
	path := []*Node{n}
	for at := n; !at.has(dst); {
		route, ok := at.Lookup(dst)
		if !ok {
			return path, fmt.Errorf("%s has no route to %v", at.Name, dst)
		}
		a, ok := at.attachment(olsr.LinkID{Interface: route.Interface, Remote: route.NextHop})
		if !ok || !cross(a) {
			return path, fmt.Errorf("lost between %s and %v", at.Name, route.NextHop)
		}
		at = a.far().node
		if slices.Contains(path, at) {
			return append(path, at), ErrLoop
		}
		path = append(path, at)
	}
	return path, nil
}

// Stream is a steady flow of packets in one direction. They take no time on their way.
type Stream struct {
	Sent, Lost, Looped int
	// Outage is the longest run of lost packets.
	Outage time.Duration

	run     time.Duration
	stopped bool
}

// Stream sends 100 packets a second to dst.
func (n *Node) Stream(dst netip.Addr) *Stream {
	const gap = 10 * time.Millisecond
	s := &Stream{}
	var send func()
	send = func() {
		if s.stopped {
			return
		}
		s.Sent++
		_, err := n.walk(dst, attachment.carry)
		if err == nil {
			s.run = 0
		} else {
			s.Lost++
			s.run += gap
			s.Outage = max(s.Outage, s.run)
		}
		if errors.Is(err, ErrLoop) {
			s.Looped++
		}
		n.mesh.After(gap, send)
	}
	n.mesh.After(0, send)
	return s
}

// Stop ends the stream.
func (s *Stream) Stop() { s.stopped = true }

// carry sends a data packet over the link, which the sender's core gets to know of.
func (a attachment) carry() bool {
	if n := a.near().node; n.Router != nil && n.mesh.Now().Sub(a.carried[a.side]) >= time.Second {
		a.carried[a.side] = n.mesh.Now()
		n.Router.Carries(n.mesh.Now(), a.id())
		n.Advance()
	}
	return a.passes()
}
