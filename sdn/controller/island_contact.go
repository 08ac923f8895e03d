package controller

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

const (
	maxContacts = 2 * maxPeers
	// contactLife is how long an address is dialled after its last advert.
	contactLife = 2 * time.Minute
	// The wait between two dials doubles from minRedial to maxRedial. An advert cuts it short.
	minRedial      = 500 * time.Millisecond
	maxRedial      = 8 * time.Second
	connectTimeout = 2 * time.Second
)

// contacts are the addresses at which adverts say that there are other controllers.
type contacts struct {
	group *sync.WaitGroup
	mu    sync.Mutex
	known map[netip.AddrPort]*contact
}

type contact struct {
	heard  chan struct{}
	cancel context.CancelFunc
	proven bool // it has shown a controller's certificate, so false adverts cannot push it out
}

// heardOf has each advertised address dialled from source.
func (s *server) heardOf(ctx context.Context, source netip.Addr, advert api.Advert) {
	cs := &s.neighbours.contacts
	cs.mu.Lock()
	defer cs.mu.Unlock()
	all := slices.Concat(advert.Controllers, advert.Dormant)
	for _, addr := range all[:min(len(all), 2*api.MaxAdvertised)] {
		if c := cs.known[addr]; c != nil {
			select {
			case c.heard <- struct{}{}:
			default:
			}
		} else if addr.IsValid() && cs.makeRoom() {
			ctx, cancel := context.WithCancel(ctx)
			c := &contact{heard: make(chan struct{}, 1), cancel: cancel}
			cs.known[addr] = c
			cs.group.Go(func() {
				defer cs.forget(addr, c)
				s.keepInTouch(ctx, source, addr, c)
			})
		}
	}
}

// makeRoom drops any one of the unproven from a full table.
func (cs *contacts) makeRoom() bool {
	if !islandsFull.If(len(cs.known) >= maxContacts) {
		return true
	}
	for addr, c := range cs.known {
		if !c.proven {
			c.cancel()
			delete(cs.known, addr)
			return true
		}
	}
	return false
}

func (cs *contacts) forget(addr netip.AddrPort, c *contact) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if c.cancel(); cs.known[addr] == c {
		delete(cs.known, addr)
	}
}

// keepInTouch dials whenever there is no connection to the controller at addr, from either side.
func (s *server) keepInTouch(ctx context.Context, source netip.Addr, addr netip.AddrPort, c *contact) {
	var id peerID
	for heard, wait := time.Now(), minRedial; time.Since(heard) < contactLife && ctx.Err() == nil; {
		var linked bool
		s.do(ctx, func(time.Time) {
			_, linked = s.neighbours.peers[id]
			linked = linked || id == peerID(s.core.ownIsland().Process)
		})
		if !linked {
			if met := s.dialPeer(ctx, source, addr, c); met != 0 && met != id {
				id, heard, wait = met, time.Now(), minRedial
			}
		}
		select {
		case <-time.After(minRedial):
		case <-ctx.Done():
		}
		select {
		case <-c.heard:
			heard = time.Now()
		case <-time.After(wait - minRedial):
			wait = min(2*wait, maxRedial)
		case <-ctx.Done():
		}
	}
}

// dialPeer returns once the connection has ended.
func (s *server) dialPeer(ctx context.Context, source netip.Addr, addr netip.AddrPort, c *contact) peerID {
	dialer := net.Dialer{Timeout: connectTimeout, KeepAlive: -1}
	raw, err := dialer.DialTCP(ctx, "tcp", netip.AddrPortFrom(source, 0), addr)
	if err != nil {
		return 0
	}
	defer raw.Close()
	defer context.AfterFunc(ctx, func() { raw.Close() })()
	conn := tls.Client(raw, s.id.PeerConfig(api.IslandALPN))
	handshake, stop := context.WithTimeout(ctx, handshakeTimeout)
	defer stop()
	if err := conn.HandshakeContext(handshake); err != nil {
		if !hungUp(err) {
			s.complain("an advertised controller is not one of this mesh's", "address", addr, "error", err)
		}
		return 0
	}
	defer s.watchPeer(conn)()
	cs := &s.neighbours.contacts
	cs.mu.Lock()
	c.proven = true
	cs.mu.Unlock()
	if ctx.Err() != nil { // it was pushed out just before
		return 0
	}
	return s.talk(ctx, conn, true)
}
