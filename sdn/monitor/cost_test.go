package monitor

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// grain is the step of the virtual clock, and how often the error is sampled.
const grain = 50 * time.Millisecond

var (
	epoch  = time.Unix(1e9, 0)
	router = netip.MustParseAddr("10.0.0.1")
)

func flowMeter(n int) api.Meter {
	return api.Meter{Flow: api.FlowKey{Src: router, Dst: netip.AddrFrom4([4]byte{192, byte(n >> 16), byte(n >> 8), byte(n)})}}
}

// pattern is on-off traffic. Bursts and pauses last a Pareto-distributed time.
// Each burst has a rate of its own, from 100 kbit/s to 10 Mbit/s, about which
// it wavers by up to a fifth each quarter second.
type pattern struct {
	flows        int
	burst, pause time.Duration // means
}

type source struct {
	until       time.Time
	level, rate float64 // bit/s
	bytes       uint64
}

func (s *source) step(now time.Time, p pattern, rng *rand.Rand) {
	if !now.Before(s.until) {
		mean := p.pause
		if s.level > 0 {
			s.level = 0
		} else {
			mean, s.level = p.burst, 1e5*math.Pow(100, rng.Float64())
		}
		const shape = 1.5
		s.until = now.Add(time.Duration(float64(mean) * (shape - 1) / shape / math.Pow(1-rng.Float64(), 1/shape)))
		s.rate = s.level
	}
	if now.Sub(epoch)%(250*time.Millisecond) == 0 {
		s.rate = s.level * (0.8 + 0.4*rng.Float64())
	}
	s.bytes += uint64(s.rate * grain.Seconds() / 8)
}

// cost is what a way of monitoring sends through the mesh, and how wrong it leaves the controller.
type cost struct {
	messages, records int
	reads             int // of the switch, which stay on the router
	wrong, carried    float64
}

// error is the distance between each flow's true rate and the rate that the
// controller holds for it at the same instant, summed over flows and time, as a
// share of the traffic. So being late counts as much as being wrong.
func (c cost) error() float64 { return c.wrong / c.carried }

// watcher is a way of monitoring. It sees only byte counters.
type watcher interface {
	step(now time.Time, sources []source, c *cost)
	believes(flow int) float64
}

// remotePoller asks for every flow with one request and one reply. With adaptive
// set it follows the paper's rule for each flow, and batches those due together.
type remotePoller struct {
	adaptive bool
	flows    []polledFlow
}

type polledFlow struct {
	sample
	interval time.Duration
	rate     float64
}

func (p *remotePoller) believes(flow int) float64 { return p.flows[flow].rate }

func (p *remotePoller) step(now time.Time, sources []source, c *cost) {
	if now.Sub(epoch)%MinInterval != 0 {
		return
	}
	before := c.records
	for i := range p.flows {
		f, seen := &p.flows[i], sample{now, sources[i].bytes}
		if now.Sub(f.at) < f.interval {
			continue
		}
		c.records++
		f.rate, f.sample = seen.rateSince(f.sample), seen
		switch {
		case !p.adaptive:
			f.interval = time.Second
		case f.rate > 100e3:
			f.interval = max(f.interval/6, MinInterval)
		default:
			f.interval = min(max(f.interval*2, MinInterval), maxInterval)
		}
	}
	if c.records > before {
		c.messages, c.reads = c.messages+2, c.reads+1
	}
}

// agent drives a Pacer, a Reporter and a Store as the programs do.
type agent struct {
	pacer    Pacer
	reporter Reporter
	store    Store
	counted  []uint64
}

func (a *agent) believes(flow int) float64 { return float64(a.store.Rate(router, flowMeter(flow))) }

func (a *agent) step(now time.Time, sources []source, c *cost) {
	if now.Sub(epoch)%MinInterval != 0 {
		return
	}
	var total uint64
	for _, s := range sources {
		total += s.bytes
	}
	if a.pacer.Due(now, total) {
		c.reads++
		for i, s := range sources {
			a.reporter.Add(flowMeter(i), s.bytes-a.counted[i], 0)
			a.counted[i] = s.bytes
		}
		a.reporter.Finish(now, a.pacer.Threshold())
	}
	if list := a.reporter.Report(now); len(list) > 0 {
		c.messages, c.records = c.messages+1, c.records+len(list)
		a.store.Put(now, router, list)
	}
}

// compare shows the same traffic to polling each second, the paper's rule and the agent.
func compare(p pattern, seed uint64, d time.Duration) (costs [3]cost) {
	rng, sources := rand.New(rand.NewPCG(seed, 0)), make([]source, p.flows)
	watchers := []watcher{
		&remotePoller{flows: make([]polledFlow, p.flows)},
		&remotePoller{flows: make([]polledFlow, p.flows), adaptive: true},
		&agent{counted: make([]uint64, p.flows)},
	}
	for now := epoch; now.Sub(epoch) < d; now = now.Add(grain) {
		for i, w := range watchers {
			w.step(now, sources, &costs[i])
		}
		for flow := range sources {
			sources[flow].step(now, p, rng)
			for i, w := range watchers {
				costs[i].wrong += math.Abs(w.believes(flow) - sources[flow].rate)
				costs[i].carried += sources[flow].rate
			}
		}
	}
	return costs
}

func TestHalfTheCostOfPollingEachSecondAtNoGreaterError(t *testing.T) {
	for _, flows := range []int{1, 10, 100} {
		for _, p := range []pattern{
			{flows, time.Second, 4 * time.Second},
			{flows, 3 * time.Second, 6 * time.Second},
			{flows, 10 * time.Second, 30 * time.Second},
			{flows, 20 * time.Second, 5 * time.Second},
		} {
			for seed := range uint64(3) {
				costs := compare(p, seed, time.Hour/time.Duration(min(flows, 20)))
				polling, paper, ours := costs[0], costs[1], costs[2]
				against := func(c cost) string {
					return fmt.Sprintf("messages %.2f, records %.2f, error %.2f, reads %.2f", float64(c.messages)/float64(polling.messages),
						float64(c.records)/float64(polling.records), c.error()/polling.error(), float64(c.reads)/float64(polling.reads))
				}
				if 2*ours.messages > polling.messages || 2*ours.records > polling.records || ours.error() > polling.error() {
					t.Errorf("%v, seed %d: %s", p, seed, against(ours))
				} else if seed == 0 {
					t.Logf("%d flows, %v on, %v off: polling is %.2f off. Ours: %s. The paper's: %s",
						p.flows, p.burst, p.pause, polling.error(), against(ours), against(paper))
				}
			}
		}
	}
}
