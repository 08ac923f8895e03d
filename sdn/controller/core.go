// Package controller is the mesh's controller. It sees the whole OLSR topology,
// keeps paths ready between SDN routers and gateways, and gives each new
// Internet flow a gateway.
//
// Core decides, with no sockets, clock or goroutines. Serve is its edge. Paths
// and flows are not stored: after a restart, they are learnt again from the agents.
package controller

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/internal/metrics"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
	"github.com/olsdn/olsdn/sdn/monitor"
)

const (
	maxAgents = 4096
	// maxFlows is for the whole mesh. Further flows are left to OLSR.
	maxFlows = 1 << 18
	// maxPaths counts a path once for each router that holds it.
	maxPaths = 1 << 19
	// gatewaysPerRouter is to how many of its nearest gateways a router has paths.
	gatewaysPerRouter = 8

	// sessionGrace is how long a router without a session is taken to carry
	// on. For as long, what a router held before its session is left in place,
	// while the routers at the other ends reconnect.
	sessionGrace = 15 * time.Second
	// sweepInterval is the resolution of the timers.
	sweepInterval = time.Second
)

// Config is the controller's policy.
type Config struct {
	Policy     gateway.Policy
	Stickiness gateway.Stickiness
	// Avoid lists routers that paths go around where they can.
	Avoid []netip.Addr
	// Balance is nil to leave flows on OLSR's routes.
	Balance *Balance
	// Failover names the pairs of routers that hold backups.
	Failover Failover
	// Priorities has the admin's standing classes, and the policy to begin with.
	Priorities api.Priorities
	// Island is the name under which other controllers know this one.
	Island string
	// StandbyWait, if set, makes it a stand-by: it steers only once it has reached no other controller for so long.
	StandbyWait time.Duration
	// TrustsTopology selects the router whose view of the mesh is believed.
	TrustsTopology func(router netip.Addr) bool
	// Place, if set, tells a router's name and position. Any goroutine may call it.
	Place func(router netip.Addr) overview.Place
	// API, if set, is given the controller's routes and run by Serve.
	API *rest.Server
	// Metrics, if set, is run by Serve, and answers scrapes until its context ends.
	Metrics func(context.Context, metrics.Gather)
	// Store holds what cannot be learnt again. Without one, Serve keeps that in memory.
	Store *store.Store
}

// Output is the work that Core.Advance hands to its caller.
type Output struct {
	Send []Envelope
	// peers are for other controllers.
	peers []peerEnvelope
	// dismiss lists routers whose session has been ended.
	dismiss []netip.Addr
	// settings, if set, are for a stand-by to put into its store.
	settings *api.Settings
	// Events are worth a line in the log.
	Events []Event
	// Balance, if set, must be run and then given to Core.Balanced.
	Balance *Round
	// Wake is when Advance must be called again at the latest.
	Wake time.Time
}

// Envelope is a message for a router's agent.
type Envelope struct {
	To      netip.Addr
	Message api.Message
}

// Event is something that happened to a router, or with no router a warning.
type Event struct {
	What   string
	Router netip.Addr
	// Routine says that it is no warning, though it has no router.
	Routine bool
}

// Core is the controller's state. It is not safe for concurrent use. Feed it
// events, then call Advance.
type Core struct {
	cfg      Config
	gateways gateways

	stored  *store.Content
	view    *view
	agents  map[netip.Addr]*agent
	tunnels map[ends]*tunnel
	flows   int // counted against maxFlows
	paths   int // counted against maxPaths
	meters  monitor.Store
	poller  poller
	islands federation
	feeds   map[netip.Addr]routers // by the routers that send the topology apart from their session
	public  api.PublicTable
	ranking ranking
	leasing leasing

	balancing
	routing     routing
	policies    policies
	protections protections
	multicast   multicast

	version  uint64 // of the last update, to any agent
	lastPath api.PathID

	decisions uint64 // about new flows

	stale     bool          // the wanted paths must be planned again
	recheck   bool          // the lanes in use must be checked again
	due       map[ends]bool // tunnels that may be able to take a step
	nextSweep time.Time
	blindFor  int // sweeps since a router last supplied the topology
	out       Output
}

// NewCore returns a controller that knows nothing yet.
func NewCore(cfg Config, rng *rand.Rand) (*Core, error) {
	c := &Core{
		cfg:       cfg,
		view:      newView(nil, cfg.Avoid),
		agents:    map[netip.Addr]*agent{},
		tunnels:   map[ends]*tunnel{},
		due:       map[ends]bool{},
		balancing: newBalancing(),
		islands:   newFederation(cfg, rng),
		feeds:     map[netip.Addr]routers{},
		// A random start keeps clear of the ids that an earlier controller gave.
		lastPath: api.PathID(rng.Uint32N(uint32(api.MaxPathID))),
	}
	if err := c.initGateways(); err != nil {
		return nil, err
	}
	return c, nil
}

// Connect starts a session, in place of any that the router has. The caller has
// checked that the peer is hello.Router. An error is the reason to refuse it.
func (c *Core) Connect(now time.Time, hello api.Hello) error {
	if c.islands.self.Standby && c.islands.self.Dormant {
		return errDormant
	}
	return c.connect(now, hello, nil)
}

// connect starts a session with the router itself, or through the controller of its island.
func (c *Core) connect(now time.Time, hello api.Hello, island *peer) error {
	if hello.Version < 1 {
		return fmt.Errorf("protocol version %d is unknown: this controller speaks 1 to %d", hello.Version, api.Version)
	}
	a := c.agents[hello.Router]
	if a == nil {
		if agentsFull.If(len(c.agents) >= maxAgents) {
			return fmt.Errorf("the controller is full, with %d routers", maxAgents)
		}
		a = newAgent(hello.Router)
		c.agents[a.addr] = a
	}
	c.hangUp(now, a)
	a.hello, a.island = hello, island
	c.meters.Forget(a.addr)
	a.session = &session{reported: map[api.FlowKey]bool{}, briefed: c.briefing()}
	a.capacity, a.uplink, a.hasUplink = 0, api.Uplink{}, hello.Uplink != nil
	if hello.Uplink != nil {
		a.capacity, a.uplink = hello.Uplink.Capacity, *hello.Uplink
		a.uplink.Public = nil // c.public bounds them
	}
	if island == nil && !hello.Feeds && c.cfg.TrustsTopology(a.addr) {
		a.session.feed = routers{}
	}
	c.send(a, api.Message{Welcome: &api.Welcome{
		Version:         min(hello.Version, api.Version),
		KeepaliveMillis: int(channel.DefaultKeepalive.Milliseconds()),
		WantTopology:    a.session.feed != nil,
		WantMeshFlows:   a.session.briefed.meshFlows,
	}})
	c.sharePublic(a, hello.Uplink)
	c.greetWithPriorities(a)
	return nil
}

// Disconnect ends a router's session. It gets no new flows, but keeps what it has for a while.
func (c *Core) Disconnect(now time.Time, router netip.Addr) {
	if a := c.agents[router]; a != nil && a.session != nil {
		c.hangUp(now, a)
		c.borrowElsewhere(now, router)
	}
}

func (c *Core) hangUp(now time.Time, a *agent) {
	if a.session == nil {
		return
	}
	if a.ready() {
		c.left(a)
	}
	a.session, a.lastSeen = nil, now
	c.stale = true
	c.out.Send = slices.DeleteFunc(c.out.Send, func(e Envelope) bool { return e.To == a.addr })
}

// Receive reads a message of a router's session. An error is the reason to end that.
func (c *Core) Receive(now time.Time, router netip.Addr, m api.Message) error {
	a := c.agents[router]
	if a == nil || a.session == nil {
		return errors.New("no session")
	}
	c.relay(a, m)
	switch {
	case m.Report != nil:
		c.report(now, a, m.Report)
	case m.Question != nil && a.ready():
		c.answer(a, *m.Question)
	case m.Topology != nil:
		return c.topology(a.session.feed, m.Topology)
	case m.Readings != nil:
		c.meters.Put(now, router, m.Readings.List)
		c.poller.answered(now, router, m.Readings)
	case m.Outlet != nil:
		c.hearOutlet(a, m.Outlet)
	case m.Leaving:
		c.hangUp(now, a)
		c.retire(a)
		return errLeaving
	}
	return nil
}

var errLeaving = errors.New("the router is leaving")

// Advance runs what is due and returns the work to do.
func (c *Core) Advance(now time.Time) Output {
	if !now.Before(c.nextSweep) {
		c.sweep(now)
		c.nextSweep = now.Add(sweepInterval)
	}
	c.stepTrees(now)
	if c.stale || c.recheck {
		c.recheck = false
		c.checkRides(now)
		c.followLeases(now)
		c.finishMoves(now)
	}
	if c.stale {
		c.stale = false
		c.plan()
		c.askForStretches()
	}
	for _, e := range slices.SortedFunc(maps.Keys(c.due), ends.compare) {
		if t := c.tunnels[e]; t != nil {
			c.step(now, t)
		}
	}
	c.due = map[ends]bool{}
	wake := c.sendPolls(now, c.nextSweep)
	c.shareRankedFlows()
	wake = c.sharePriorities(now, wake)
	c.sharePolicies(now)
	out := c.out
	out.Wake, c.out = wake, Output{}
	return out
}

// sweep runs the timers.
func (c *Core) sweep(now time.Time) {
	c.checkFeed()
	c.gateways.sweep()
	c.sweepIslands(now)
	c.protect(now)
	c.sweepBalance(now)
	c.sweepLeases(now)
	c.forgetRankedFlows()
	for _, addr := range sortedAddrs(c.agents) {
		a := c.agents[addr]
		if a.ready() {
			c.dropUnclaimedReplies(now, a)
		} else if a.member && a.session == nil && now.Sub(a.lastSeen) >= sessionGrace {
			c.retire(a)
		}
		if !a.member && a.session == nil && len(a.paths) == 0 {
			c.retire(a) // it may have hung up halfway through its first report
			delete(c.agents, addr)
		}
	}
	for e, t := range c.tunnels {
		if !t.settled() {
			c.due[e] = true
		}
	}
}

func (c *Core) send(a *agent, m api.Message) {
	if a.borrowed() {
		c.sendBorrowed(a, m)
		return
	}
	c.out.Send = append(c.out.Send, Envelope{To: a.addr, Message: m})
}

func (c *Core) event(what string, router netip.Addr) {
	c.out.Events = append(c.out.Events, Event{What: what, Router: router})
}

func sortedAddrs[V any](m map[netip.Addr]V) []netip.Addr {
	return slices.SortedFunc(maps.Keys(m), netip.Addr.Compare)
}

func sortedKeys[V any](m map[api.FlowKey]V) []api.FlowKey {
	return slices.SortedFunc(maps.Keys(m), api.FlowKey.Compare)
}
