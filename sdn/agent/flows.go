package agent

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/ovs"
)

// Bounds on what waits for the controller. Beyond them a flow takes the nearest
// gateway at once.
const (
	maxWaitingFlows = 512
	maxWaitingBytes = 512 << 10
)

var (
	flowsFull   = limit.New("flows")
	waitingFull = limit.New("waiting_flows")
)

// newFlows is the state behind giving Internet flows a gateway.
type newFlows struct {
	// waiting holds the packets of the flows that the controller is asked about.
	waiting      map[api.FlowKey][]ovs.Packet
	waitingBytes int
	answers      chan api.Flow
	// ready packets leave once the switch has their flows' rules.
	ready []ovs.Packet

	// nearest is the gateway of OLSR's default route.
	nearest netip.Addr
	// defaults has the gateway of /0, and that of 2000::/3, which wins.
	defaults [2]netip.Addr
	// gateways were alive at the last look. swept says that OLSR had settled by then.
	gateways map[netip.Addr]bool
	swept    bool
	orphans  steer.Orphans

	punted  time.Time // when the punt rules were last set; zero while they are off
	sighted time.Time // the same for the rules that show flows inside the mesh
	// handedOff is when a successor was announced. If none has come soon after, we go on.
	handedOff time.Time
}

// setDefault notes the gateway of a route to the Internet, or with no address that the route is gone.
func (f *newFlows) setDefault(dst netip.Prefix, gateway netip.Addr) {
	f.defaults[min(dst.Bits(), 1)] = gateway
	f.nearest = cmp.Or(f.defaults[1], f.defaults[0])
}

// receive handles a packet that a rule sent to the agent.
func (d *datapath) receive(p ovs.Packet) {
	if p.InPort == steer.TunnelIn && d.hearBeat(p.Frame) {
		return
	}
	if p.InPort == steer.TunnelIn {
		d.todo.plan = d.steering.Answer(p.Frame) || d.todo.plan
		d.steering.Time(time.Now(), p.Frame)
		return
	}
	if p.Cookie == steer.TooBigCookie {
		d.refuse(p.Frame)
		return
	}
	if p.Cookie == steer.SightingCookie {
		d.sight(p)
		return
	}
	h, ok := steer.ParseHeader(p.Frame)
	if tier, _, _ := o2o.SplitCookie(p.Cookie); tier == o2o.Link {
		if ok {
			d.routes.Hear(p.InPort, h.Key.Src, h.From)
		}
		return
	}
	f := &d.flows
	held, asked := f.waiting[h.Key]
	crowded := f.waitingBytes+len(p.Frame) > maxWaitingBytes
	choices, public := d.choicesFor(h.Key.Src)
	switch {
	case asked && !crowded:
		f.waiting[h.Key], f.waitingBytes = append(held, p), f.waitingBytes+len(p.Frame)
		return
	case ok && d.hearOrphan(h, p):
		return
	case ok && d.session.Has(h.Key):
		// Its rule is still to be written, or the switch has cached a decision from before.
		d.todo.state = d.todo.state || !d.steering.Has(h.Key)
	case !ok || flowsFull.If(d.full()):
	case h.Running && !public || waitingFull.If(crowded || len(f.waiting) >= maxWaitingFlows):
		d.session.Keep(d.unasked(h, choices))
		d.todo.state = true
	default:
		f.waiting[h.Key], f.waitingBytes = []ovs.Packet{p}, f.waitingBytes+len(p.Frame)
		question := d.question(h.Key, choices)
		d.helpers.start(func(ctx context.Context) {
			f.answers <- d.session.Ask(ctx, question) // there is room for every flow that waits
		})
		return
	}
	f.ready = append(f.ready, p)
}

func (d *datapath) answered(flow api.Flow) {
	f, key := &d.flows, flow.Key
	d.opened(flow)
	for _, p := range f.waiting[key] {
		f.ready, f.waitingBytes = append(f.ready, p), f.waitingBytes-len(p.Frame)
	}
	delete(f.waiting, key)
	d.todo.state = true
}

// expired ends a flow whose rule has timed out. Its next packet may bring it
// back before the next flush, and must then have the rule written again.
func (d *datapath) expired(key api.FlowKey) {
	d.session.End(key)
	d.steering.ChangeFlows(nil, []api.Flow{{Key: key}})
	d.todo.state = true
}

// release sends on the packets that waited. One that cannot be sent is lost,
// and a dead switch is noticed elsewhere.
func (d *datapath) release() {
	for _, p := range d.flows.ready {
		_ = d.sw.Send(p.InPort, p.Frame, steer.Release()...)
	}
	d.flows.ready = nil
}

// choices returns the gateways that a new flow may take, OLSR's own first.
func (d *datapath) choices() (choices []netip.Addr) {
	if d.flows.nearest.IsValid() {
		choices = append(choices, d.flows.nearest)
	}
	for _, gateway := range d.mesh.gateways {
		if gateway != d.flows.nearest && d.routes.Reaches(gateway) && !d.steering.CutOff(gateway) {
			choices = append(choices, gateway)
		}
	}
	return choices
}

// endStranded ends the flows whose gateway OLSR has lost, so that their next
// packet finds another. While there is no other, they may as well wait for theirs.
func (d *datapath) endStranded() {
	alive := map[netip.Addr]bool{}
	for _, gateway := range d.mesh.gateways {
		if d.routes.Reaches(gateway) {
			alive[gateway] = true
		}
	}
	if !d.flows.nearest.IsValid() || d.mesh.time.IsZero() {
		return
	}
	alive[d.flows.nearest] = true
	// Just after a start, a gateway that OLSR does not know may only not be known yet.
	settled, before := closed(d.router.Settled()), d.flows.gateways
	d.flows.gateways = alive
	if d.flows.swept && !lostAny(before, alive) {
		return
	}
	d.flows.swept = settled
	stranded := d.steering.Stranded(func(gateway netip.Addr) bool { return !alive[gateway] && (settled || before[gateway]) })
	if len(stranded) > 0 {
		d.log.Info("flows leave a gateway that is gone", "flows", len(stranded))
		d.strand(stranded)
		d.todo.state = true
	}
}

func lostAny(before, now map[netip.Addr]bool) bool {
	for gateway := range before {
		if !now[gateway] {
			return true
		}
	}
	return false
}

func (d *datapath) full() bool { return d.steering.Len()+len(d.flows.waiting) >= d.cfg.MaxFlows }

// renewPunt adds the changes that keep first packets coming, while they are wanted.
func (d *datapath) renewPunt(changes *rule.Batch) {
	f := &d.flows
	renew(changes, &f.punted, time.Since(f.handedOff) > steer.PuntLife && !d.full(), d.steering.PuntRules)
}

// evictIdle makes room in a full table, by ending the flows that have had no
// packet since it was last called.
func (d *datapath) evictIdle() error {
	flowsFull.Hit()
	d.warn("full", "the flow table is full: new flows follow OLSR, and idle ones are forgotten", "sdn.max_flows", d.cfg.MaxFlows)
	rules, err := d.sw.Rules()
	var idle []api.FlowKey
	for _, r := range rules {
		if key, ok := steer.IngressKey(r.Key); ok && d.steering.Count(key, r.Packets) {
			idle = append(idle, key)
		}
	}
	d.session.End(idle...)
	return err
}
