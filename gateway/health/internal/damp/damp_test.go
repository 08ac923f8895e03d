package damp

import (
	"math/rand/v2"
	"testing"
	"time"
)

func newDamper() *Damper { return &Damper{Interval: time.Second, Failures: 4, Hold: 10 * time.Second} }

// until returns how many like rounds it takes to reach a verdict.
func until(t *testing.T, d *Damper, want Verdict) (rounds int) {
	t.Helper()
	for ; d.Verdict != want; rounds++ {
		if d.Round(want == Up); rounds > 10_000 {
			t.Fatalf("never %s", want)
		}
	}
	return rounds
}

func TestFirstVerdict(t *testing.T) {
	if up, down := until(t, newDamper(), Up), until(t, newDamper(), Down); up != 1 || down != 4 {
		t.Errorf("up after %d rounds and down after %d, want 1 and 4", up, down)
	}
}

func TestHoldDoublesToItsBoundAndIsForgiven(t *testing.T) {
	d := newDamper()
	until(t, d, Up)
	cycle := func(want int) {
		t.Helper()
		if down, up := until(t, d, Down), until(t, d, Up); down != 4 || up != want {
			t.Errorf("down after %d rounds and up after %d, want 4 and %d", down, up, want)
		}
	}
	for _, hold := range []int{10, 20, 40, 80, 160, 320, 640, 640, 640} {
		cycle(hold)
	}
	for range 640 {
		d.Round(true)
	}
	cycle(10)
}

func TestShortLossesChangeNothing(t *testing.T) {
	d := newDamper()
	for i := range 1000 {
		if d.Round(i%4 == 0); d.Verdict != Up {
			t.Fatalf("%q in round %d", d.Verdict, i)
		}
	}
}

func TestFlappingUplinkSettlesDown(t *testing.T) {
	// With good spells of up to longest rounds, the uplink is offered until the hold has outgrown them.
	for longest, mostFalls := range map[int]int{9: 1, 19: 2, 300: 6} {
		for seed := range uint64(50) {
			rng, d, falls := rand.New(rand.NewPCG(seed, 0)), newDamper(), 0
			for range 200 {
				for range 1 + rng.IntN(longest) {
					d.Round(true)
				}
				if d.Verdict == Up {
					falls++
				}
				for range 4 + rng.IntN(30) {
					d.Round(false)
				}
			}
			if falls > mostFalls || d.Verdict != Down {
				t.Fatalf("seed %d, spells of %d: %d falls and %q, want at most %d and down", seed, longest, falls, d.Verdict, mostFalls)
			}
		}
	}
}

func TestSuccessorKeepsVerdictAndHold(t *testing.T) {
	d := newDamper()
	d.Memory = Memory{Down, 3}
	if rounds := until(t, d, Up); rounds != 40 {
		t.Errorf("up after %d rounds, want 40", rounds)
	}
}
