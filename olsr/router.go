package olsr

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// Router is the protocol state of one address family. It is not safe for
// concurrent use. Feed it events, then call Advance.
type Router struct {
	cfg    Config
	family wire.Family
	rng    *rand.Rand
	epoch  time.Time
	now    instant

	ifaces    []*iface
	links     []*link // oldest first
	neighbors []*neighbor
	linksDue  instant // when updateLinks has work
	nextTick  instant // of the link quality windows
	mprStale  staleness
	twoHops   int // entries of all neighbours
	flood     flood

	topology
	tree       tree
	routes     routeTable
	alternates alternates
	origin     origin

	counters Counters
	out      Output
	outBytes []byte // backs out.Send and out.Messages
	outTaken bool

	// Decoders and encoders, kept to save allocations.
	packet wire.Packet
	hello  wire.Hello
	tc     wire.TC
	mid    wire.MID
	hna    wire.HNA
	body   []byte
}

// New returns a router with no interfaces.
func New(now time.Time, cfg Config, rng *rand.Rand) *Router {
	r := &Router{family: wire.IPv4, rng: rng, epoch: now, topology: newTopology(rng.Uint64()), origin: newOrigin(rng)}
	if cfg.IPv6 {
		r.family = wire.IPv6
	}
	r.alternates = newAlternates()
	r.routes.dests = make(map[netip.Prefix]*dest)
	r.Configure(now, cfg)
	return r
}

// Configure changes the settings in place. The address family cannot change.
func (r *Router) Configure(now time.Time, cfg Config) {
	r.begin(now)
	old := r.cfg
	cfg.IPv6 = r.family == wire.IPv6
	cfg.HNA = slices.Clone(cfg.HNA)
	r.cfg = cfg
	if cfg.Metric != old.Metric {
		// Nothing measured or heard under one metric means anything under another.
		r.dropLinks(func(*link) bool { return true })
		for _, n := range r.nodes.all {
			r.clearEdges(n)
		}
	}
	if cfg.MainAddr.IsValid() {
		r.setMainAddr(cfg.MainAddr)
	}
	r.networksChanged(&old)
	r.refilterClaims()
	r.tree.stale, r.mprStale, r.linksDue = true, staleNow, r.now
	r.routes.touchAll()
	r.out.Changed = true
}

// Advance runs what is due and returns the work to do.
func (r *Router) Advance(now time.Time) Output {
	r.begin(now)
	if r.now >= r.sweepDue {
		r.sweep()
	}
	probesDue := r.probeLinks()
	if r.now >= min(r.linksDue, r.nextTick) {
		r.updateLinks()
		probesDue = min(probesDue, r.probeLinks())
	}
	r.updateTree()
	r.reviewAlternates()
	r.updateRoutes()

	wake := min(r.sendDue(), probesDue, r.linksDue, r.sweepDue, r.tree.wake(), r.alternates.due())
	r.out.Wake = r.time(max(wake, r.now))
	r.outTaken = true
	return r.out
}

// begin starts every method that takes the time.
func (r *Router) begin(now time.Time) {
	r.now = max(r.now, now.Sub(r.epoch))
	if !r.outTaken {
		return
	}
	o := &r.out
	*o = Output{
		Send: o.Send[:0], Routes: reuse(o.Routes), Withdrawn: reuse(o.Withdrawn),
		Messages: reuse(o.Messages), Probes: o.Probes[:0], Events: o.Events[:0],
	}
	r.outBytes, r.outTaken = r.outBytes[:0], false
}

// reuse empties a slice, and lets go of the large one that a burst left behind.
func reuse[T any](s []T) []T {
	if cap(s) > 1024 {
		return nil
	}
	return s[:0]
}

// keep copies b to where it lasts as long as the Output.
func (r *Router) keep(b []byte) []byte {
	start := len(r.outBytes)
	r.outBytes = append(r.outBytes, b...)
	return slices.Clip(r.outBytes[start:])
}

func (r *Router) report(kind EventKind, where LinkID, detail string) {
	if len(r.out.Events) < maxOutputEvents {
		r.out.Events = append(r.out.Events, Event{Kind: kind, Link: where, Detail: detail})
	}
}

func (r *Router) time(t instant) time.Time { return r.epoch.Add(t) }

// jitter returns a random duration from zero to most.
func (r *Router) jitter(most time.Duration) time.Duration {
	return time.Duration(r.rng.Int64N(int64(most) + 1))
}

// linkQuality reports whether HELLOs and TCs are of the LQ types.
func (r *Router) linkQuality() bool { return r.cfg.Metric != MetricHopCount }

// mutual reports whether an edge counts only if both ends advertise it, as in
// olsrd. That needs every router to advertise all its neighbours.
func (r *Router) mutual() bool { return r.linkQuality() && r.cfg.TCRedundancy == 2 }

// MainAddr returns the originator address, which is unset until there is one.
func (r *Router) MainAddr() netip.Addr { return r.self.addr }

func (r *Router) setMainAddr(addr netip.Addr) {
	if addr == r.self.addr {
		return
	}
	r.origin.formerAddr = r.self.addr
	r.clearEdges(r.self)
	r.dropLinks(func(l *link) bool { return l.neighbor.node.addr == addr })
	r.self = r.addNode(addr)
	r.clearEdges(r.self)
	r.dropClaims(r.self, func(*claim) bool { return true })
	r.tree.stale, r.linksDue = true, r.now
	r.origin.advertised = nil
}

func (r *Router) isOwn(addr netip.Addr) bool {
	return addr == r.self.addr || r.onInterface(addr)
}

func (r *Router) onInterface(addr netip.Addr) bool {
	return slices.ContainsFunc(r.ifaces, func(i *iface) bool { return i.Addr == addr })
}

// isRouterAddr reports whether a router could have addr.
func isRouterAddr(addr netip.Addr) bool {
	return !addr.IsUnspecified() && !addr.IsLoopback() && !addr.IsMulticast() &&
		addr != netip.AddrFrom4([4]byte{255, 255, 255, 255})
}
