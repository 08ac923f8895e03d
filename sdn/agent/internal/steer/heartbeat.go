package steer

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/api"
)

// A ranked path is not probed from end to end, since the answer would come back
// over the very link whose failure a backup is for. Each router on it sends
// heartbeats to the next, and tells the entry when they fail. All paths over
// one leg share its heartbeats, and all of one entry share its notices.

// etherBeat is IEEE 802's second local experimental Ethertype.
const etherBeat = 0x88b6

// The directions of a ranked path's frames, beside onward and back.
const (
	toNext     = 2
	toPrevious = 3 // the answer to that
	toExit     = 4 // straight from the entry; the answer goes back
)

// The first byte of a frame. In a notice, the second is its sender's place on the path.
const (
	heartbeat = iota
	legDown
	legUp
)

// BeatTick is how often Beat must be called while Beats.
const BeatTick = 50 * time.Millisecond

// How many heartbeats in a row must go unanswered.
const (
	legMisses = 4
	// A whole route gets longer, since its losses add up and its legs are watched too.
	routeMisses = 12
	// mostMisses is the limit for a link that has stalled before.
	mostMisses = 16
)

const (
	// reviveAnswers bring a dead leg back.
	reviveAnswers = 3
	// slackLife halves the extra misses of a link that stalled. It is short: they
	// lengthen a real outage, while a false alarm only means a while on the backup.
	slackLife = 5 * time.Second

	// A notice is sent noticeCopies times, and again each noticeRepeat while the
	// leg is down. Without a repeat it is forgotten after noticeLife.
	noticeCopies = 3
	noticeRepeat = 5 * time.Second
	noticeLife   = 3*noticeRepeat + time.Second
)

// watch is what heartbeats show of the way to another router.
type watch struct {
	// legs are the paths on which that router is the next, and routes those that only end there.
	legs, routes []*path

	down    bool
	misses  int // heartbeats sent since the last answer
	answers int // since it went down
	slack   int // extra misses allowed
	slackAt time.Time
	copies  int // notices still to send
	toldAt  time.Time
}

func (w *watch) limit() int {
	if len(w.legs) == 0 {
		return min(routeMisses+w.slack, mostMisses)
	}
	return min(legMisses+w.slack, mostMisses)
}

// beat counts a heartbeat as sent, and returns it.
func (w *watch) beat(now time.Time) []byte {
	if w.misses >= w.limit() {
		if !w.down {
			w.down, w.copies = true, noticeCopies
		}
		w.answers = 0
	}
	if w.slack > 0 && now.Sub(w.slackAt) >= slackLife {
		w.slack, w.slackAt = w.slack/2, now
	}
	// After a miss another path is tried: the far end may just have dropped this one.
	turn := w.misses
	if w.misses++; w.misses > 2*mostMisses {
		w.misses = mostMisses + 1
	}
	if len(w.legs) > 0 {
		return beatFrame(w.legs[turn%len(w.legs)].ID, toNext, heartbeat, 0)
	}
	return beatFrame(w.routes[turn%len(w.routes)].ID, toExit, heartbeat, 0)
}

func (w *watch) answered(now time.Time) {
	// Two losses in a row on a link that lives: twice as many must not condemn it.
	if lost := w.misses - 1; lost >= 2 && lost < mostMisses && 2*(lost-1) >= w.slack {
		w.slack, w.slackAt = min(2*(lost-1), mostMisses), now
	}
	w.misses = 0
	if w.down {
		if w.answers++; w.answers >= reviveAnswers {
			w.down, w.copies = false, noticeCopies
		}
	}
}

// notices returns what the entries that subscribe to the leg are due to be told.
func (w *watch) notices(now time.Time, self netip.Addr) (frames [][]byte) {
	if w.copies == 0 && (!w.down || now.Sub(w.toldAt) < noticeRepeat) {
		return nil
	}
	w.copies, w.toldAt = max(w.copies-1, 0), now
	kind := byte(legUp)
	if w.down {
		kind = legDown
	}
	told := []netip.Addr{self}
	for _, p := range w.legs {
		if !slices.Contains(told, p.Entry()) {
			told = append(told, p.Entry())
			frames = append(frames, beatFrame(p.ID, back, kind, slices.Index(p.Hops, self)))
		}
	}
	return frames
}

func beatFrame(id api.PathID, direction, kind byte, place int) []byte {
	to := label(id, direction)
	frame := be.AppendUint16(append(to[:], tunnelSource[:]...), etherBeat)
	return append(append(frame, kind, byte(place)), make([]byte, probePadding-2)...)
}

// carryBeats adds what the router at index here of a ranked path does with its
// heartbeats and notices. As with probes, the switch answers by itself.
func (p *plan) carryBeats(path api.Path, here int) {
	receive := func(direction byte, actions ...rule.Action) {
		m := rule.Match{InPort: TunnelIn, EthDst: label(path.ID, direction), EthType: etherBeat}
		p.rules = append(p.rules, o2o.Steering.Rule(o2o.LinkTable, o2o.PriorityTunnel, m, o2o.End, actions...))
	}
	send := func(direction byte, to netip.Addr) rule.Action {
		p.Out[label(path.ID, direction)] = Peer{to, path.ID}
		return rule.SetEthDst(label(path.ID, direction))
	}
	last := len(path.Hops) - 1
	if here > 0 {
		receive(toNext, send(toPrevious, path.Hops[here-1]), rule.Output(TunnelOut))
		if answer := send(back, path.Entry()); here == last {
			receive(toExit, answer, rule.Output(TunnelOut))
		}
	}
	if here < last {
		send(toNext, path.Hops[here+1])
		receive(toPrevious, rule.ToAgent())
	}
	senders := path.Hops[here+1 : min(here+2, last+1)]
	if here == 0 {
		send(toExit, path.Exit())
		receive(back, rule.ToAgent())
		senders = path.Hops[1:]
	}
	for _, hop := range senders {
		if peer := (Peer{hop, path.ID}); here > 0 || hop != path.Exit() { // an entry admits its exit already
			p.In = append(p.In, peer)
		}
	}
}

// Beats reports whether the router is on a ranked path.
func (t *Table) Beats() bool { return len(t.failover.watches) > 0 }

// Beat returns the frames to send out of TunnelOut now, and the critical pairs
// whose traffic must move, after which Plan must be called.
func (t *Table) Beat(now time.Time) (frames [][]byte, moves []Move) {
	f := &t.failover
	for _, w := range f.watches {
		frames = append(frames, w.beat(now))
		frames = append(frames, w.notices(now, f.self)...)
	}
	slices.SortFunc(frames, bytes.Compare) // so that a seed replays
	return frames, f.decide(now)
}

// Hear reads a frame that came to the agent from TunnelIn, if it is a
// heartbeat's answer or a notice. It returns moves as Beat does.
func (t *Table) Hear(now time.Time, frame []byte) (moves []Move, ok bool) {
	if len(frame) < ethernetLen+2 || be.Uint16(frame[12:]) != etherBeat {
		return nil, false
	}
	f, p := &t.failover, t.paths[api.PathID(be.Uint32(frame[2:]))&api.MaxPathID]
	if p == nil || p.Rank == 0 || !t.Beats() {
		return nil, true
	}
	direction, kind, place := frame[2], frame[ethernetLen], int(frame[ethernetLen+1])
	here, last := slices.Index(p.Hops, f.self), len(p.Hops)-1
	var answering netip.Addr
	switch {
	case direction == toPrevious && here >= 0 && here < last:
		answering = p.Hops[here+1]
	case direction != back || here != 0:
	case kind == heartbeat:
		answering = p.Exit()
	case place == 0 || place >= last:
	case kind == legDown:
		f.broken[leg{p.Hops[place], p.Hops[place+1]}] = now
		return f.decide(now), true
	case kind == legUp:
		delete(f.broken, leg{p.Hops[place], p.Hops[place+1]})
	}
	if w := f.watches[answering]; w != nil {
		w.answered(now)
	}
	return nil, true
}
