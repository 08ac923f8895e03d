// Package damp turns rounds of probes into a verdict that falls fast and rises slowly.
//
// Its clock is the rounds themselves, so a process that was stalled does not
// take the time that it missed for silence.
package damp

import "time"

// maxDoublings bounds the hold. An uplink that stays up for the longest hold is forgiven.
const maxDoublings = 6

// Verdict is what is believed of an uplink.
type Verdict string

// The verdicts. Unknown lasts until the first answer or the first failure.
const (
	Unknown Verdict = ""
	Up      Verdict = "up"
	Down    Verdict = "down"
)

// Memory is what a successor needs.
type Memory struct {
	Verdict Verdict
	// Falls counts the changes from Up to Down that are not yet forgiven.
	Falls uint8
}

// Damper judges one uplink.
type Damper struct {
	Interval time.Duration // of a round
	Failures int           // silent rounds in a row that make a failure
	Hold     time.Duration // without a failure, before Down turns Up the first time
	Memory

	silent int
	worked time.Duration // since the last failure or rise
}

// Round takes in whether any target answered during the last interval.
func (d *Damper) Round(answered bool) {
	if !answered {
		d.silent = min(d.silent+1, d.Failures)
		if d.silent == d.Failures {
			d.fail()
		}
		return
	}
	d.silent = 0
	d.worked += d.Interval
	switch {
	case d.Verdict == Unknown, d.Verdict == Down && d.worked >= d.Wait():
		d.Verdict, d.worked = Up, 0
	case d.Verdict == Up && d.worked >= d.Hold<<maxDoublings:
		d.Falls = 0
	}
}

func (d *Damper) fail() {
	if d.Verdict == Up {
		d.Falls = min(d.Falls, maxDoublings) + 1
	}
	d.Verdict, d.worked = Down, 0
}

// Wait returns how long the uplink must work before Down turns Up.
func (d *Damper) Wait() time.Duration { return d.Hold << min(max(d.Falls, 1)-1, maxDoublings) }
