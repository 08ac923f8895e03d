package steer

import (
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/api"
)

// etherProbe is IEEE 802's first local experimental Ethertype.
const etherProbe = 0x88b5

// ProbeTick is how often Probe must be called. It is also how soon a probe that
// got no answer is repeated.
const ProbeTick = 200 * time.Millisecond

const (
	busyInterval = time.Second // also for a path that has failed
	idleInterval = 5 * time.Second
	// A path fails when this many probes in a row get no answer. Its flows may
	// then lose their gateway, so even a very lossy path must not fail by chance.
	maxMisses = 15
	// A new path gets less time to answer at all.
	maxFirstMisses = 5
)

// trust orders paths by how likely they are to work.
type trust int

const (
	failed trust = iota
	untried
	proven
)

// health is what the entry of a path knows from its probes.
type health struct {
	answered bool // ever
	// inherited is set if it had flows before this agent began. They would be lost by a quick verdict.
	inherited bool
	misses    int // probes sent since the last answer
	probed    time.Time
	echo      Echo
	// leeway is how many more misses it takes to doubt the path, and clean counts the answers since the last miss.
	leeway, clean int
}

func (h health) trust() trust {
	switch {
	case h.answered && h.misses <= maxMisses:
		return proven
	case h.misses <= maxFirstMisses, h.inherited && h.misses <= maxMisses:
		return untried
	}
	return failed
}

func (p *path) interval() time.Duration {
	switch {
	case p.trust() == failed:
		return busyInterval
	case p.misses > 0 || !p.answered:
		return ProbeTick / 2 // every tick, even one that is early
	case p.busy:
		return busyInterval
	}
	return idleInterval
}

// Probe returns the frames to send out of TunnelOut now, and the paths that have
// just failed, after which Plan must be called.
func (t *Table) Probe(now time.Time) (frames [][]byte, lost []api.Path) {
	for _, p := range t.paths {
		if !p.enters || now.Sub(p.probed) < p.interval() && !t.hurried[p.Exit()] {
			continue
		}
		before := p.trust()
		p.probed, p.misses = now, min(p.misses+1, maxMisses+1)
		if p.trust() != before {
			lost = append(lost, p.Path)
		}
		to := label(p.ID, onward)
		frame := be.AppendUint16(append(to[:], tunnelSource[:]...), etherProbe)
		frames = append(frames, t.stamp(append(frame, make([]byte, rule.Pick(t.family, probePadding, IPv6MTU))...), now))
	}
	clear(t.hurried)
	return frames, lost
}

// probePadding makes a probe the shortest legal Ethernet frame.
const probePadding = 46

// Answer reads a frame that came to the agent from TunnelIn. It reports whether
// that changes a path's health, after which Plan must be called.
func (t *Table) Answer(frame []byte) (changed bool) {
	if len(frame) < ethernetLen {
		return false
	}
	id := api.PathID(be.Uint32(frame[2:])) & api.MaxPathID
	p := t.paths[id]
	if p == nil || rule.MAC(frame) != label(id, back) {
		return false
	}
	changed = p.trust() != proven
	p.learnLeeway()
	p.answered, p.misses = true, 0
	return changed
}
