package olsr

import "time"

// probing decides whether a link is alive, far sooner than HELLOs can.
//
// While a link carries traffic it gets a probe each ProbeInterval, which the
// neighbour's kernel answers whatever daemon it runs. When an answer is late,
// probes follow ten times as fast, and enough unanswered ones in a row make the
// link dead. Misses are counted, not timed, so a starved CPU condemns nothing.
type probing struct {
	// armed is set by the first answer. A link that never answers is left to HELLOs.
	armed     bool
	greetings int           // probes still to send to find out, even without traffic
	roundTrip time.Duration // smoothed; zero until it is measured

	watchUntil instant
	lastProbe  instant
	firstProbe instant // of those since the last answer
	lastAnswer instant
	missed     int  // probes since the last answer
	grace      int  // further misses allowed for this silence
	lone       bool // there is no detour, as found during this silence

	// longest is the longest silence lately that ended in an answer.
	longest      time.Duration
	longestUntil instant

	dead    bool
	diedAt  instant
	lostAt  instant // when HELLOs start to list the dead link as lost
	answers int     // since it died
	flaps   int
	hint    bool // a packet came over the dead link
}

const (
	// watchSpan is how long one report of traffic keeps the probes going.
	watchSpan   = 2 * time.Second
	burstFactor = 10
	// leastMisses in a row condemn a loss-free link. If 30 % loss each way sets
	// in, that happens by chance once in 50,000 probes, and after a few seconds
	// of it twice as many are needed.
	leastMisses = 16
	// loneMisses are needed if there is no other way to the neighbour. Giving up
	// such a link gains little, and loses its traffic if it comes back.
	loneMisses = 70
	// stallMisses is the most that stalls can earn, so that healing stays under a second.
	stallMisses = 75

	longestStall = 1500 * time.Millisecond // a longer silence is an outage, and teaches nothing
	stallMemory  = 2 * time.Minute
	longestQueue = 3 * time.Second

	reviveAnswers = 3
	flapMemory    = time.Minute
	longestHold   = 16 * time.Second
	// For this long, a dead link may have been a stall. It is probed quickly, and
	// only our TC drops it, so that the neighbour's TC has nothing to take back.
	maybeStall = 2 * time.Second
)

// greetings are enough for the edge to broadcast one, which finds a neighbour that is back with another MAC.
const greetings = 10

func newProbing() probing { return probing{greetings: greetings, lastProbe: -time.Hour} }

// Carries reports that traffic is leaving over a link. To keep the link
// watched, report it at least every second and a half.
func (r *Router) Carries(now time.Time, id LinkID) {
	r.begin(now)
	if l := r.link(id); l != nil && r.cfg.ProbeInterval > 0 {
		p := &l.probing
		if r.now >= p.watchUntil && p.missed == 0 && !p.dead {
			// A radio that was idle may be slow to wake.
			p.lastAnswer, p.grace = r.now, max(p.grace, leastMisses)
		}
		p.watchUntil = r.now + watchSpan
	}
}

// Answered reports an answer to a probe.
func (r *Router) Answered(now time.Time, id LinkID) {
	r.begin(now)
	l := r.link(id)
	if l == nil {
		return
	}
	p := &l.probing
	// Time in which we sent nothing says nothing about the link.
	silence := min(r.now-p.lastAnswer, time.Duration(p.missed)*r.burstGap())
	if p.dead {
		silence = r.now - p.lastAnswer
	}
	if p.armed && silence <= longestStall && (2*silence > p.longest || r.now >= p.longestUntil) {
		if r.now >= p.longestUntil {
			p.longest = 0
		}
		p.longest, p.longestUntil = max(p.longest, silence), r.now+stallMemory
	}
	if !p.dead && (!p.armed || p.missed > 0) {
		p.timeAnswer(r.now-p.firstProbe, 2*r.burstGap())
	}
	p.armed, p.greetings, p.missed, p.grace, p.lone, p.lastAnswer = true, 0, 0, 0, false, r.now
	if p.dead {
		if p.answers++; p.answers >= reviveAnswers && (r.now >= p.diedAt+p.hold() || l.neighbor.node.first == nil) {
			r.revive(l)
		}
	}
}

// Congested reports that the probe just asked for joined others that have not
// left our own queue. For a while, such probes do not count as missed.
func (r *Router) Congested(now time.Time, id LinkID) {
	r.begin(now)
	if l := r.link(id); l != nil && l.probing.missed > 0 && r.now < l.probing.lastAnswer+longestQueue {
		l.probing.grace++
	}
}

// Heard reports that data still arrives from a neighbour whose answers are
// overdue. Most likely they wait behind it in a queue that has just filled.
func (r *Router) Heard(now time.Time, id LinkID) {
	r.begin(now)
	if l := r.link(id); l != nil && l.probing.missed > 0 {
		l.probing.grace = max(l.probing.grace, int(longestStall/r.burstGap()))
	}
}

// Gone reports that the link layer has lost the neighbour. Probes find out when it is back.
func (r *Router) Gone(now time.Time, id LinkID) {
	r.begin(now)
	if l := r.link(id); l != nil && l.probing.armed && !l.probing.dead && r.cfg.ProbeInterval > 0 {
		r.condemn(l)
	}
}

// timeAnswer learns the round trip. A lost probe or a stall makes an answer
// seem slow, so the estimate rises by small steps, and falls faster.
func (p *probing) timeAnswer(took, step time.Duration) {
	switch took = min(took, time.Second); {
	case p.roundTrip == 0:
		p.roundTrip = max(took, 1)
	case took < p.roundTrip:
		p.roundTrip -= (p.roundTrip - took) / 4
	default:
		p.roundTrip += min(took-p.roundTrip, p.roundTrip+step) / 8
	}
}

func (p *probing) heard(now instant) { p.hint = p.dead && now > p.diedAt }

// hold is how long a dead link stays dead at the least. It doubles with each flap.
func (p *probing) hold() time.Duration {
	if p.flaps == 0 {
		return 0
	}
	return min(time.Second<<min(p.flaps-1, 8), longestHold)
}

func (r *Router) burstGap() time.Duration {
	return max(r.cfg.ProbeInterval/burstFactor, time.Millisecond)
}

// probeLinks asks for the probes that are due, and returns when the next is.
func (r *Router) probeLinks() instant {
	next := never
	for _, l := range r.links {
		if r.cfg.ProbeInterval <= 0 || r.cfg.Passive {
			if l.probing.dead {
				r.revive(l)
			}
			continue
		}
		due := r.probeDue(l)
		if due <= r.now {
			r.probe(l)
			due = r.probeDue(l)
		}
		next = min(next, due)
	}
	return next
}

func (r *Router) probeDue(l *link) instant {
	p, interval := &l.probing, r.cfg.ProbeInterval
	var gap time.Duration
	switch {
	case p.dead && (p.hint || r.now < max(p.diedAt, p.lastAnswer)+maybeStall):
		gap = interval
	case p.dead:
		gap = max(interval, time.Second)
	case !l.symmetric(r.now):
		p.missed = 0
		return never
	case !p.armed && (p.greetings > 0 || r.now < p.watchUntil):
		gap = time.Second
	case !p.armed, p.missed == 0 && r.now >= p.watchUntil:
		return never
	case p.missed == 0:
		gap = interval
	case p.missed == 1:
		gap = p.roundTrip + 2*r.burstGap()
	default:
		gap = r.burstGap()
	}
	if p.missed == 0 && gap == interval {
		// Links share their wake-ups. A slow link's answers all come in before the
		// next probe leaves, or they would be taken for its answer.
		return (max(p.lastProbe, p.lastAnswer-interval/4) + interval + interval/2) / interval * interval
	}
	return p.lastProbe + gap
}

func (r *Router) probe(l *link) {
	p := &l.probing
	switch {
	case p.dead && p.hint && r.now > p.diedAt+2*maybeStall && l.neighbor.node.first == nil:
		// Its HELLOs arrive and there is no other way to it. Perhaps a firewall
		// has begun to drop the probes: that must not cut a router off.
		p.armed = false
		r.revive(l)
	case p.armed && !p.dead && p.missed >= r.missesAllowed(l):
		if p.missed >= loneMisses+r.excused(p) || r.hasDetour(l) {
			r.condemn(l)
		} else {
			p.lone = true
		}
	}
	if p.greetings > 0 {
		p.greetings--
	}
	if p.missed == 0 {
		p.firstProbe = r.now
	}
	if p.armed {
		p.missed++
	}
	if p.dead && p.missed > leastMisses {
		p.answers = 0
	}
	p.lastProbe, p.hint = r.now, false
	r.out.Probes = append(r.out.Probes, l.id)
	r.counters.ProbesSent++
}

// missesAllowed grows with the link's loss, and with the stalls that it has shown.
func (r *Router) missesAllowed(l *link) int {
	p := &l.probing
	allowed := leastMisses
	if l.estimate.age > windowSlots { // a young link's cost is not yet its loss
		allowed = int(leastMisses / max(l.estimate.ratio*l.estimate.ratio, 0.25))
	}
	if r.now < p.longestUntil {
		allowed = max(allowed, min(leastMisses/2+int(p.longest*3/2/r.burstGap()), stallMisses))
	}
	if p.lone {
		allowed = max(allowed, loneMisses)
	}
	return allowed + r.excused(p)
}

// excused returns how many probes are no misses, those still on their way included.
func (r *Router) excused(p *probing) int { return p.grace + int(p.roundTrip/r.burstGap()) }

func (r *Router) condemn(l *link) {
	p := &l.probing
	if p.flaps++; p.diedAt == 0 || r.now > p.diedAt+flapMemory {
		p.flaps = 0
	}
	p.dead, p.diedAt, p.lostAt, p.answers = true, r.now, r.now+maybeStall, 0
	if l.neighbor.links > 1 || !r.mutual() {
		p.lostAt = r.now // no TC can say which link it is
	}
	r.counters.LinksDeclaredDead++
	r.report(EventLinkDead, l.id, "")
	r.linksDue = r.now
}

func (r *Router) revive(l *link) {
	l.probing.dead, l.probing.missed = false, 0
	r.linksDue = r.now
}
