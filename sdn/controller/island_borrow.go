package controller

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// borrowed reports whether the router is, or last was, another island's. It may be called on nil.
func (a *agent) borrowed() bool { return a != nil && a.island != nil }

// ours reports whether the router has a session of its own with us. It may be called on nil.
func (a *agent) ours() bool { return a != nil && a.island == nil && a.session != nil }

// isResident reports whether a router is a member, and of our own island. Only those can be given branches.
func (c *Core) isResident(addr netip.Addr) bool { return c.isMember(addr) && !c.agents[addr].guest }

// offered takes up another island's router, unless it has a session with us:
// one of the two is then about to time out.
func (c *Core) offered(now time.Time, p *peer, hello api.Hello) error {
	if !hello.Router.IsValid() || hello.Router.Zone() != "" || len(p.offers) >= maxAgents {
		return fmt.Errorf("it offers a router with no address, or more than %d routers", maxAgents)
	}
	p.offers[hello.Router] = hello
	if !c.agents[hello.Router].ours() {
		c.borrow(now, p, hello)
	}
	return nil
}

// borrow starts a session in which the router holds nothing of ours. Its own
// controller keeps what it does hold for long enough to be claimed again.
func (c *Core) borrow(now time.Time, p *peer, hello api.Hello) {
	if c.agents[hello.Router] == nil && agentsFull.If(len(c.agents) >= maxBorrowed) || c.connect(now, hello, p) != nil {
		return // we are full, and do without it
	}
	a := c.agents[hello.Router]
	for _, r := range a.paths {
		// An old path may be gone from the other routers by now, so its entry must not get it again.
		if r.Entry() == a.addr && !r.keepUntil.IsZero() {
			c.release(a.addr, r)
		}
	}
	c.sendPeer(p, api.Exchange{Router: a.addr, Borrow: true})
	c.report(now, a, &api.Report{Done: true})
}

// borrowElsewhere looks for a router whose session has ended in the other islands.
func (c *Core) borrowElsewhere(now time.Time, router netip.Addr) {
	for _, p := range c.federated() {
		if hello, offered := p.offers[router]; offered {
			c.borrow(now, p, hello)
			return
		}
	}
}

func (c *Core) withdrawn(now time.Time, p *peer, router netip.Addr) {
	delete(p.offers, router)
	if c.borrowedFrom(p, router) != nil {
		c.Disconnect(now, router)
	}
}

func (c *Core) borrowedFrom(p *peer, router netip.Addr) *agent {
	if a := c.agents[router]; a != nil && a.island == p && a.session != nil {
		return a
	}
	return nil
}

// sendBorrowed passes on what a borrower may ask of a router. The rest is for its own controller to say.
func (c *Core) sendBorrowed(a *agent, m api.Message) {
	if u := m.Update; u != nil {
		replies := slices.DeleteFunc(slices.Clone(u.Flows), func(f api.Flow) bool { return !f.Reply })
		m = api.Message{Update: &api.Update{
			Version: u.Version, Paths: u.Paths, Flows: replies, DropPaths: u.DropPaths, DropReplies: u.DropReplies,
		}}
	} else if m.Poll == nil {
		return
	}
	c.sendPeer(a.island, api.Exchange{Router: a.addr, Tell: &m})
}

// hearBorrowed reads what a router said to its own controller. None of it can add a flow here.
func (c *Core) hearBorrowed(now time.Time, p *peer, router netip.Addr, m api.Message) {
	if c.borrowedFrom(p, router) == nil {
		return
	}
	said := api.Message{Readings: m.Readings, Outlet: m.Outlet, Leaving: m.Leaving}
	if r := m.Report; r != nil {
		said.Report = &api.Report{Applied: r.Applied, Answering: r.Answering, Silent: r.Silent}
	}
	if m.Leaving {
		delete(p.offers, router)
	}
	_ = c.Receive(now, router, said) // only leaving is an error, and has ended the session
}

// pathTaken has a path made again under another id. The next ids may be the other
// controller's too, so they are sought elsewhere.
func (c *Core) pathTaken(p *peer, router netip.Addr, id api.PathID) {
	if a := c.borrowedFrom(p, router); a != nil && a.paths[id] != nil {
		a.paths[id].taken, c.stale = true, true
		c.scatterIDs()
	}
}

func (c *Core) scatterIDs() { c.lastPath = api.PathID(c.islands.rng.Uint32N(uint32(api.MaxPathID))) }

// farewell returns how long a tunnel keeps a path that it no longer wants. If one of
// its ends has moved to another island, that island's controller has yet to claim it.
func (c *Core) farewell(t *tunnel) time.Duration {
	if !t.needed() && t.lane == "" && (c.agents[t.entry].borrowed() || c.agents[t.exit].borrowed()) {
		return sessionGrace
	}
	return 0
}

// steeredElsewhere reports whether a flow inside the mesh may meet another island's
// router before ingress. Two controllers that both steered it could make a loop.
func (c *Core) steeredElsewhere(client, ingress netip.Addr) bool {
	if len(c.islands.peers) == 0 || client == ingress || len(c.federated()) == 0 {
		return false
	}
	return !client.IsValid() || slices.ContainsFunc(c.view.graph.Shortest(client, ingress), func(hop netip.Addr) bool {
		return c.agents[hop].borrowed()
	})
}
