package steer

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

// Times in the life of a connection, in ticks of ProbeTick.
const (
	// youngTicks is for how long a new one may still be sending its SYN unheard.
	youngTicks = int(2 * time.Second / ProbeTick)
	// orphanTicks is for how long one is remembered without its gateway.
	orphanTicks = int(2 * time.Minute / ProbeTick)
	// graceTicks lets an idle one live through a moment in which OLSR has no route to its gateway.
	graceTicks = 3
	// An orphan's client is nudged this often, and this many ticks apart, until it speaks.
	nudges, nudgeTicks = 3, 5
	// maxNudges is for all orphans in one tick.
	maxNudges = 256
)

var orphansFull = limit.New("orphaned_flows")

// Standing is what is known of a flow's gateway.
type Standing int

// The standings.
const (
	Working Standing = iota
	Doubted          // OLSR has it, but it does not answer and another does
	Dead
)

// Orphans are TCP connections whose rule was taken away, since their gateway is
// dead or may be. So their next packet comes to the agent, and shows whether
// they had opened. The zero value is empty.
type Orphans struct {
	young map[api.FlowKey]*orphan // still with their rule
	held  map[api.FlowKey]*orphan
}

type orphan struct {
	api.Flow
	age, deadFor, nudged int
	reset                bool
}

// Opened notes a flow that has just been given its gateway.
func (o *Orphans) Opened(f api.Flow) { put(&o.young, f) }

// Adopt notes a flow that is ended since its gateway is dead.
func (o *Orphans) Adopt(f api.Flow) {
	delete(o.young, f.Key)
	put(&o.held, f)
}

func put(in *map[api.FlowKey]*orphan, f api.Flow) {
	if f.Key.Proto != rule.ProtoTCP || !f.Gateway.IsValid() || (*in)[f.Key] == nil && orphansFull.If(len(*in) >= api.MaxFlows) {
		return
	}
	if *in == nil {
		*in = map[api.FlowKey]*orphan{}
	}
	(*in)[f.Key] = &orphan{Flow: f}
}

// Work is what a tick calls for.
type Work struct {
	// End lists flows to forget, and Restore those to hold again.
	End     []api.FlowKey
	Restore []api.Flow
	// Nudge lists connections whose client should be sent a Nudge.
	Nudge []api.FlowKey
}

// Tick must be called each ProbeTick.
func (o *Orphans) Tick(standing func(api.Flow) Standing) (w Work) {
	for key, f := range o.held {
		f.age++
		switch s := standing(f.Flow); {
		case !f.reset && (s == Working || s == Doubted && f.age > orphanTicks):
			w.Restore = append(w.Restore, f.Flow)
			delete(o.held, key)
		case f.age > orphanTicks:
			delete(o.held, key)
		case s == Dead && !f.reset:
			if f.deadFor++; f.deadFor >= graceTicks && f.nudged < nudges && len(w.Nudge) < maxNudges {
				f.nudged, f.deadFor = f.nudged+1, graceTicks-nudgeTicks
				w.Nudge = append(w.Nudge, key)
			}
		}
	}
	for key, f := range o.young {
		if f.age++; standing(f.Flow) == Doubted && len(o.held) < api.MaxFlows {
			w.End = append(w.End, key)
			o.Adopt(f.Flow)
		} else if f.age > youngTicks {
			delete(o.young, key)
		}
	}
	if len(o.held) == 0 {
		o.held = nil // a map keeps the room that it once needed
	}
	return w
}

// Fate is what becomes of a packet that has no rule.
type Fate int

// The fates.
const (
	Anew    Fate = iota // it is of a flow that needs a gateway
	Restore             // its flow keeps the gateway that it had
	Reset               // its connection is lost
)

// Hear judges a packet that has no rule. The flow is set for Restore.
func (o *Orphans) Hear(h Header, standing func(api.Flow) Standing) (api.Flow, Fate) {
	f := o.held[h.Key]
	if f == nil {
		return api.Flow{}, Anew
	}
	dead := standing(f.Flow) == Dead
	if h.Running && (f.reset || dead && needsNAT(h.Key.Src)) {
		f.reset = true
		return api.Flow{}, Reset
	}
	delete(o.held, h.Key)
	if h.Running && !dead {
		return f.Flow, Restore
	}
	return api.Flow{}, Anew
}

var sharedAddresses = netip.MustParsePrefix("100.64.0.0/10") // RFC 6598

// needsNAT is false for a source that may be routed though nobody has said so. Its
// packets go on by another gateway, and the server resets what it does not know.
func needsNAT(src netip.Addr) bool { return src.IsPrivate() || sharedAddresses.Contains(src) }
