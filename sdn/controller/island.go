package controller

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// A mesh may have several controllers that steer, each with the routers that have
// joined it: an island. Each lends its routers to the others (island_lend.go), where
// they are agents like any other (island_borrow.go). So a flow's paths and reply
// belong to the controller of its ingress, wherever they lead. Controllers need
// not agree on anything: a router holds whatever any of them still wants there.

const (
	maxPeers = 64
	// maxBorrowed keeps a part of maxAgents free for our own routers.
	maxBorrowed = maxAgents * 3 / 4
	maxAvoided  = 1024 // by one other island
)

// peerID names another controller, by its api.Island.Process.
type peerID uint64

// peerEnvelope is a message for another controller.
type peerEnvelope struct {
	To      peerID
	Message api.Message
}

// peer is another controller with which there is a connection.
type peer struct {
	api.Island
	// federated is set while both it and we steer.
	federated bool
	offers    map[netip.Addr]api.Hello
	stretches map[ends]*stretch
	unasked   []ends
	// briefed is what a stand-by was last sent, while its router is ours.
	briefed *api.Settings
}

// federation is the core's state for other controllers.
type federation struct {
	self  api.Island // as the peers were last told
	avoid []netip.Addr
	peers map[peerID]*peer
	rng   *rand.Rand
	// alone is since when a stand-by has been willing.
	alone time.Time
}

func newFederation(cfg Config, rng *rand.Rand) federation {
	standby := cfg.StandbyWait > 0
	return federation{
		self: api.Island{
			Name: cfg.Island, Process: rng.Uint64() | 1, Standby: standby, Dormant: standby,
			Avoid: cfg.Avoid[:min(len(cfg.Avoid), maxAvoided)],
		},
		avoid: cfg.Avoid, peers: map[peerID]*peer{}, rng: rng,
	}
}

// ownIsland returns what the controller says of itself.
func (c *Core) ownIsland() api.Island { return c.islands.self }

// setIsland is for a member of a cluster: it gives the name that the members share,
// and whether this one takes routers now. Only those that do lend and borrow them.
func (c *Core) setIsland(now time.Time, name string, steers bool) {
	self := c.islands.self
	if self.Name = name; !self.Standby {
		self.Dormant = !steers
	}
	c.announce(now, self)
}

// meetPeer starts the exchange with another controller, in place of any that there is.
// The caller has checked its certificate. An error is the reason to refuse it.
func (c *Core) meetPeer(now time.Time, other api.Island) error {
	id := peerID(other.Process)
	c.leavePeer(now, id)
	if islandsFull.If(len(c.islands.peers) >= maxPeers) {
		return fmt.Errorf("the controller already speaks with %d others", maxPeers)
	}
	p := &peer{Island: api.Island{Process: other.Process, Dormant: true}}
	c.islands.peers[id] = p
	c.tellPeer(p, api.Message{Island: new(c.islands.self)})
	return c.hearPeer(now, id, api.Message{Island: &other})
}

// leavePeer ends the exchange with another controller.
func (c *Core) leavePeer(now time.Time, id peerID) {
	if p := c.islands.peers[id]; p != nil {
		p.Dormant = true
		delete(c.islands.peers, id)
		c.federate(now, p)
		c.out.peers = slices.DeleteFunc(c.out.peers, func(e peerEnvelope) bool { return e.To == id })
	}
}

// hearPeer reads a message of another controller. An error is the reason to end the exchange.
func (c *Core) hearPeer(now time.Time, id peerID, m api.Message) error {
	p := c.islands.peers[id]
	switch {
	case p == nil:
		return errors.New("no session")
	case m.Island != nil && (peerID(m.Island.Process) != id || len(m.Island.Avoid) > maxAvoided || len(m.Island.Drained) > maxDrains):
		return fmt.Errorf("its summary is another controller's, avoids more than %d routers or drains more than %d", maxAvoided, maxDrains)
	case m.Island != nil:
		p.Island = *m.Island
		c.elect(now)
		c.federate(now, p)
	case m.Exchange != nil && p.federated:
		return c.exchange(now, p, m.Exchange)
	case m.Settings != nil:
		return c.hearSettings(p, m.Settings)
	}
	return nil
}

func (c *Core) exchange(now time.Time, p *peer, e *api.Exchange) error {
	switch {
	case e.Offer != nil:
		return c.offered(now, p, *e.Offer)
	case e.Gone:
		c.withdrawn(now, p, e.Router)
	case e.Taken != 0:
		c.pathTaken(p, e.Router, e.Taken)
	case e.Kept != 0:
		c.pathKept(p, e.Router, e.Kept)
	case e.Said != nil:
		c.hearBorrowed(now, p, e.Router, *e.Said)
	case e.Borrow:
		c.lend(now, p, e.Router)
	case e.Tell != nil:
		c.tellLent(now, p, e.Router, *e.Tell)
	case len(e.Ask) == 2:
		c.sendPeer(p, api.Exchange{Stretch: c.ownStretch(e.Ask[0], e.Ask[1])})
	case len(e.Stretch) >= 2:
		c.hearStretch(p, e.Stretch)
	}
	return nil
}

// federate starts or ends the lending between us and p, by whether both steer.
func (c *Core) federate(now time.Time, p *peer) {
	defer c.shareAvoided()
	both := !p.Dormant && !c.islands.self.Dormant
	if both == p.federated {
		return
	}
	if p.federated = both; both {
		p.offers, p.stretches = map[netip.Addr]api.Hello{}, map[ends]*stretch{}
		c.event(fmt.Sprintf("island found: %.64q", p.Name), netip.Addr{})
		for _, addr := range sortedAddrs(c.agents) {
			c.offer(p, c.agents[addr])
		}
		return
	}
	c.event(fmt.Sprintf("island lost: %.64q", p.Name), netip.Addr{})
	for _, addr := range sortedAddrs(p.offers) {
		c.withdrawn(now, p, addr)
	}
	for _, a := range c.agents {
		a.orphan(now, p)
	}
}

// shareAvoided has our paths go around what any island avoids.
func (c *Core) shareAvoided() {
	all := slices.Clone(c.islands.avoid)
	for _, p := range c.federated() {
		all = append(all, p.Avoid...)
	}
	if !slices.Equal(all, c.cfg.Avoid) {
		c.cfg.Avoid = all
		c.setView(newView(c.view.routers, all))
	}
}

// drains reports whether another island has drained a gateway.
func (f *federation) drains(gw netip.Addr) bool {
	for _, p := range f.peers {
		if p.federated && slices.Contains(p.Drained, gw) {
			return true
		}
	}
	return false
}

// announce tells the peers what has changed about us.
func (c *Core) announce(now time.Time, self api.Island) {
	if reflect.DeepEqual(self, c.islands.self) {
		return
	}
	c.islands.self = self
	for _, p := range c.sortedPeers() {
		c.tellPeer(p, api.Message{Island: &self})
		c.federate(now, p)
	}
}

// sweepIslands runs the timers.
func (c *Core) sweepIslands(now time.Time) {
	c.elect(now)
	self := c.islands.self
	self.Drained = sortedAddrs(c.gateways.drains)
	if feeds := sortedAddrs(c.feeds); self.Standby && len(feeds) > 0 {
		self.Beside = feeds[0]
	}
	c.announce(now, self)
	for _, p := range c.sortedPeers() {
		c.ageStretches(now, p)
		c.briefStandby(p)
	}
	var orphaned []*agent
	for _, a := range c.agents {
		if len(a.loans) > 0 && slices.ContainsFunc(a.loans, (*loan).orphaned) {
			orphaned = append(orphaned, a)
		}
	}
	slices.SortFunc(orphaned, func(a, b *agent) int { return a.addr.Compare(b.addr) })
	for _, a := range orphaned {
		c.endOrphans(now, a)
	}
}

func (c *Core) sortedPeers() []*peer {
	return slices.SortedFunc(maps.Values(c.islands.peers), func(a, b *peer) int { return cmp.Compare(a.Process, b.Process) })
}

func (c *Core) federated() []*peer {
	return slices.DeleteFunc(c.sortedPeers(), func(p *peer) bool { return !p.federated })
}

func (c *Core) tellPeer(p *peer, m api.Message) {
	c.out.peers = append(c.out.peers, peerEnvelope{To: peerID(p.Process), Message: m})
}

func (c *Core) sendPeer(p *peer, e api.Exchange) { c.tellPeer(p, api.Message{Exchange: &e}) }
