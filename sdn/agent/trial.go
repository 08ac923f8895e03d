package agent

import (
	"errors"
	"time"
)

const (
	// A takeover has failed if no HELLO arrives for this many intervals, and at least minSilence.
	silentHellos = 6
	minSilence   = 3 * time.Second
	maxTrial     = 5 * time.Minute

	// After a failure the kernel keeps the interface for a time that doubles.
	minHold = 10 * time.Second
	maxHold = time.Hour
)

// trial watches an interface's neighbours after a takeover. A deaf router sees
// silence at once. That its neighbours no longer hear it shows only when its
// last HELLO has expired there, so the trial lasts that long.
type trial struct {
	started, ends time.Time
	silence       time.Duration
}

// newTrial returns nil if there is no neighbour to lose, as after an adoption.
func newTrial(before linkView, now time.Time) *trial {
	if !before.symmetric {
		return nil
	}
	silence := max(silentHellos*before.hello, minSilence)
	return &trial{started: now, ends: now.Add(min(before.validity+silence, maxTrial)), silence: silence}
}

// judge returns an error if the takeover has failed, and else whether it has passed.
func (t *trial) judge(links linkView, now time.Time) (passed bool, err error) {
	switch {
	case now.Before(t.started):
		return false, nil
	case now.Sub(t.started) > t.silence && now.Sub(links.heard) > t.silence:
		return false, errors.New("no neighbour is heard")
	case !links.symmetric:
		return false, errors.New("no neighbour is symmetric")
	}
	return now.After(t.ends), nil
}

// hold keeps an interface with the kernel.
type hold struct {
	until  time.Time
	length time.Duration
}

func (d *datapath) judgeTrials() {
	for _, p := range d.ports {
		if p.trial == nil {
			continue
		}
		passed, err := p.trial.judge(d.mesh.links[p.Name], d.mesh.time)
		if passed {
			p.trial = nil
			delete(d.held, p.Name)
		} else if err != nil {
			length := min(max(2*d.held[p.Name].length, minHold), maxHold)
			d.held[p.Name], p.trial, d.todo.ports = hold{time.Now().Add(length), length}, nil, true
			d.log.Warn("the takeover lost the neighbours, so it is undone; does a firewall rule name the interface?",
				"interface", p.Name, "error", err, "retry", length)
		}
	}
}

// maxLonely is how long the switch keeps an interface with no neighbour. The
// switch may be the cause, and there is nothing for it to forward meanwhile.
const maxLonely = 30 * time.Second

func (p *port) forlorn(now time.Time) bool {
	return !p.lonely.IsZero() && now.Sub(p.lonely) > maxLonely
}

func (d *datapath) noteLonely(now time.Time) {
	for _, p := range d.ports {
		if d.mesh.links[p.Name].symmetric {
			p.lonely = time.Time{}
		} else if p.lonely.IsZero() {
			p.lonely = now
		}
		d.todo.ports = d.todo.ports || p.forlorn(now)
	}
}
