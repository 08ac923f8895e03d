package controller

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

// neighbours are the connections that are not routers' sessions. All but standby,
// copies and contacts belongs to the goroutine that owns the core.
type neighbours struct {
	core  *Core // that they were opened for
	peers map[peerID]peerLink
	feeds map[netip.Addr]*channel.Channel
	// dormant is what the routers beside us were last told.
	dormant  bool
	standby  bool
	copies   chan *api.Settings
	contacts contacts
}

type peerLink struct {
	*channel.Channel
	// preferred is set if the controller with the lower peerID dialled. Both may have.
	preferred bool
	remote    netip.Addr
}

var errReplaced = errors.New("another connection has taken its place")

// addIslands lets other controllers in. Those that we dial run in group.
func (s *server) addIslands(ctx context.Context, group *sync.WaitGroup) {
	if self := s.core.ownIsland(); self.Name == "" {
		s.core.setIsland(time.Now(), s.id.Key.String(), !self.Dormant)
	}
	s.neighbours = neighbours{
		core: s.core, peers: map[peerID]peerLink{}, feeds: map[netip.Addr]*channel.Channel{},
		dormant: s.core.ownIsland().Dormant, standby: s.core.ownIsland().Standby,
		contacts: contacts{group: group, known: map[netip.AddrPort]*contact{}},
		copies:   make(chan *api.Settings, 1),
	}
	group.Go(func() { s.keepCopy(ctx) })
	s.addProtocol(s.id.PeerConfig(api.IslandALPN), func(ctx context.Context, conn *tls.Conn) { s.talk(ctx, conn, false) })
}

// tellNeighbours does their part of the core's work.
func (s *server) tellNeighbours(out Output) {
	n := &s.neighbours
	if n.core != s.core { // they begin again with the new one
		for _, link := range n.peers {
			link.Close()
		}
		for _, link := range n.feeds {
			link.Close()
		}
		n.core, n.peers, n.feeds = s.core, map[peerID]peerLink{}, map[netip.Addr]*channel.Channel{}
	}
	for _, e := range out.peers {
		if link, open := n.peers[e.To]; open {
			link.Send(e.Message)
		}
	}
	if out.settings != nil {
		n.offerCopy(out.settings)
	}
	self := public(s.core.ownIsland())
	for _, router := range out.dismiss {
		if link := s.links[router]; link != nil {
			link.Send(api.Message{Island: &self})
			link.Close()
			delete(s.links, router)
		}
	}
	if n.dormant != self.Dormant {
		n.dormant = self.Dormant
		for _, link := range n.feeds {
			link.Send(api.Message{Island: &self})
		}
	}
}

// public leaves out what is for controllers only.
func public(i api.Island) api.Island {
	return api.Island{Name: i.Name, Standby: i.Standby, Dormant: i.Dormant}
}

func (s *server) island(ctx context.Context) (api.Island, error) {
	return call(ctx, s, func(time.Time) (api.Island, error) { return s.core.ownIsland(), nil })
}

// serveAside serves a router's connection unless it is to be a session, and reports whether it did.
func (s *server) serveAside(ctx context.Context, conn *tls.Conn, link *channel.Channel, first api.Message) bool {
	if first.Feed != nil {
		if err := s.serveFeed(ctx, conn, link, first.Feed); err != nil {
			s.refuse(link, conn.RemoteAddr().String(), err)
		}
		return true
	}
	if !first.Survey && !s.neighbours.standby {
		return false
	}
	self, err := s.island(ctx)
	if err == nil && !first.Survey && !self.Dormant {
		return false
	}
	self = public(self)
	self.Address = addressOf(conn.LocalAddr())
	link.Send(api.Message{Island: &self})
	return true
}

func addressOf(a net.Addr) netip.AddrPort {
	addr, _ := netip.ParseAddrPort(a.String())
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// serveFeed reads what the router beside us knows. An error is the reason to refuse it.
func (s *server) serveFeed(ctx context.Context, conn *tls.Conn, link *channel.Channel, hello *api.Hello) error {
	if err := checkHello(hello, pki.Peer(conn.ConnectionState())); err != nil {
		return err
	}
	router, n := hello.Router, &s.neighbours
	s.do(ctx, func(time.Time) {
		if old := n.feeds[router]; old != nil {
			old.Close()
		}
		n.feeds[router] = link
		link.Send(api.Message{Welcome: &api.Welcome{
			Version: min(hello.Version, api.Version), WantTopology: s.core.openFeed(router),
			KeepaliveMillis: int(channel.DefaultKeepalive.Milliseconds()),
		}})
		link.Send(api.Message{Island: new(public(s.core.ownIsland()))})
	})
	defer s.do(ctx, func(time.Time) {
		if n.feeds[router] == link {
			delete(n.feeds, router)
			s.core.closeFeed(router)
		}
	})
	return s.pump(ctx, link, func(_ time.Time, m api.Message) error {
		switch {
		case n.feeds[router] != link:
			link.Close()
		case m.Topology != nil:
			return s.core.readFeed(router, m.Topology)
		case m.Heard != nil && s.core.feeds[router] != nil:
			// The mesh has a route back to the address at which this router reaches us.
			s.heardOf(ctx, addressOf(conn.LocalAddr()).Addr(), *m.Heard)
		}
		return nil
	})
}

// talk runs the exchange with another controller, and returns who that was, if it said.
func (s *server) talk(ctx context.Context, conn *tls.Conn, dialled bool) (id peerID) {
	link := channel.New(conn)
	defer func() {
		link.Close()
		<-link.Done()
	}()
	self, err := s.island(ctx)
	if err != nil {
		return 0
	}
	link.Send(api.Message{Island: &self})
	first, err := link.Receive()
	if err != nil || first.Island == nil {
		return 0
	}
	id, n := peerID(first.Island.Process), &s.neighbours
	if id == peerID(self.Process) {
		return id
	}
	defer s.do(ctx, func(now time.Time) {
		if n.peers[id].Channel == link {
			delete(n.peers, id)
			s.core.leavePeer(now, id)
		}
	})
	s.do(ctx, func(now time.Time) {
		err = s.meet(now, peerLink{link, dialled == (peerID(self.Process) < id), addressOf(conn.RemoteAddr()).Addr()}, *first.Island)
	})
	if err == nil {
		defer s.shareRevocations(ctx, link)()
		peer := conn.ConnectionState()
		err = s.pump(ctx, link, func(now time.Time, m api.Message) error {
			if n.peers[id].Channel != link {
				return errReplaced
			} else if m.Trust != nil {
				s.authority.HearPeer(peer, m.Trust)
				return nil
			}
			return s.core.hearPeer(now, id, m)
		})
	}
	if err != nil && !errors.Is(err, errReplaced) {
		s.refuse(link, conn.RemoteAddr().String(), err)
	}
	return id
}

func (s *server) meet(now time.Time, link peerLink, other api.Island) error {
	id, peers := peerID(other.Process), s.neighbours.peers
	if old, open := peers[id]; open && old.preferred && !link.preferred {
		return errReplaced
	} else if open {
		old.Close()
	}
	peers[id] = link
	return s.core.meetPeer(now, other)
}

// do is call for a job with no result.
func (s *server) do(ctx context.Context, job func(now time.Time)) {
	_, _ = call(ctx, s, func(now time.Time) (struct{}, error) { job(now); return struct{}{}, nil })
}

// pump hands a connection's messages to handle, in the goroutine that owns the core,
// until the connection ends or handle fails. Those that came together share one Advance.
func (s *server) pump(ctx context.Context, link *channel.Channel, handle func(time.Time, api.Message) error) (err error) {
	const batch = 64
	messages, done := make(chan api.Message, batch), make(chan struct{})
	defer close(done)
	go func() {
		defer close(messages)
		for m, err := link.Receive(); err == nil; m, err = link.Receive() {
			if m == (api.Message{}) {
				continue
			}
			select {
			case messages <- m:
			case <-done:
				return
			}
		}
	}()
	for m := range messages {
		s.do(ctx, func(now time.Time) {
			err = handle(now, m)
			for left := len(messages); left > 0 && err == nil; left-- {
				err = handle(now, <-messages)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}
