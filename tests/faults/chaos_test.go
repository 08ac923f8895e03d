package faults

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	maxPause = 1500 * time.Millisecond // between two faults
	maxSpan  = 4                       // a fault lasts for up to this many further ones
)

// chaos causes faults in a village. The seed fixes the faults, their victims and
// the pauses, but not what the programs are doing at that moment.
type chaos struct {
	*lab.Lab
	rng *rand.Rand
	// spared nodes keep their daemon.
	spared []string
}

func newChaos(t *testing.T, seed uint64) *chaos {
	t.Helper()
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the seed was %[1]d; replay it with SEED=%[1]d", seed)
		}
	})
	l := prepare(t, village())
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	return &chaos{Lab: l, rng: rand.New(rand.NewPCG(seed, 0))}
}

type outbreak struct {
	fault
	victim victim
	ends   int
}

// round causes overlapping faults under traffic, mends them, and waits until all is well.
func (c *chaos) round(t *testing.T, faults int) {
	t.Helper()
	stopTraffic := c.startTraffic(t)
	defer stopTraffic()
	var open []outbreak
	for step := 0; step < faults || len(open) > 0; step++ {
		open = slices.DeleteFunc(open, func(o outbreak) bool {
			if o.ends > step && step < faults {
				return false
			}
			t.Logf("%s %s: %s is over", time.Now().Format(time.TimeOnly), o.victim.Name, o.name)
			labtest.Must(t, o.mend(o.victim))
			return true
		})
		if step >= faults {
			break
		}
		o := c.draw(open)
		t.Logf("%s %s: %s%s", time.Now().Format(time.TimeOnly), o.victim.Name, o.name, peerOf(o.victim))
		labtest.Must(t, o.cause(o.victim))
		if o.ends = step + 1 + c.rng.IntN(maxSpan); o.mend != nil {
			open = append(open, o)
		}
		time.Sleep(time.Duration(c.rng.Int64N(int64(maxPause))))
	}
	quiet := time.Now()
	awaitSound(t, c.Lab)
	awaitSteering(t, c.Lab)
	awaitNoDuplicates(t, c.Node("client"), c.Node("old2"))
	t.Logf("all was well %v after the last fault", time.Since(quiet).Round(time.Second))
}

func (c *chaos) draw(open []outbreak) outbreak {
	for {
		f := catalog[c.rng.IntN(len(catalog))]
		v := pickVictim(c.Lab, f, c.rng)
		again := slices.ContainsFunc(open, func(o outbreak) bool { return o.name == f.name && o.victim.Node == v.Node })
		if !again && (!f.restarts || !slices.Contains(c.spared, v.Name)) {
			return outbreak{fault: f, victim: v}
		}
	}
}

func peerOf(v victim) string {
	if v.peer == nil {
		return ""
	}
	return " (peer " + v.peer.Name + ")"
}

// startTraffic opens a few Internet flows a second, and pings across the mesh.
func (c *chaos) startTraffic(t *testing.T) (stop func()) {
	t.Helper()
	pings, err := c.Node("client").Ping(c.Node("old2").Addr)
	labtest.Must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for lab.Sleep(ctx, 300*time.Millisecond) == nil {
			_, _ = fetch(ctx, c.Lab) // faults may break it
		}
	})
	return func() {
		cancel()
		running.Wait()
		t.Logf("pings under the faults: %v", pings.Stop())
	}
}

func TestChaos(t *testing.T) {
	t.Parallel()
	c := newChaos(t, 1)
	startAll(t, c.Lab)
	c.round(t, 6)
}
