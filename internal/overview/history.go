package overview

import (
	"cmp"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
)

// SampleInterval is how often a History must be given a sample.
const SampleInterval = 5 * time.Second

const (
	// A History keeps maxSamples as they came, and as many averages of perAverage.
	maxSamples = 720
	perAverage = 24
	// maxGateways is for one sample, and for one answer. The busiest stay.
	maxGateways = 64
)

// Use is what the mesh sends through a gateway, in bit/s.
type Use struct{ Down, Up uint64 }

// GatewayHistory has a value of each series for each of its times.
type GatewayHistory struct {
	StepSeconds int             `json:"step_s"`
	Times       []time.Time     `json:"times"`
	Gateways    []GatewaySeries `json:"gateways"`
}

// GatewaySeries is one gateway's use, in bit/s.
type GatewaySeries struct {
	Router netip.Addr `json:"router"`
	Down   []uint64   `json:"down"`
	Up     []uint64   `json:"up"`
}

type sample struct {
	at  time.Time
	use map[netip.Addr]Use
}

// History holds a day of the gateways' use. Its zero value is empty. It is safe for concurrent use.
type History struct {
	mu           sync.Mutex
	fine, coarse []sample
	taken        int
}

// Add takes a sample, and keeps the map.
func (h *History) Add(now time.Time, use map[netip.Addr]Use) {
	h.mu.Lock()
	defer h.mu.Unlock()
	push := func(to []sample, use map[netip.Addr]Use) []sample {
		return append(to[max(len(to)+1-maxSamples, 0):], sample{now.Truncate(time.Second), busiest(use)})
	}
	h.fine = push(h.fine, use)
	if h.taken++; h.taken%perAverage == 0 {
		h.coarse = push(h.coarse, average(h.fine[len(h.fine)-perAverage:]))
	}
}

func average(samples []sample) map[netip.Addr]Use {
	sum, n := map[netip.Addr]Use{}, uint64(len(samples))
	for _, s := range samples {
		for gw, use := range s.use {
			sum[gw] = Use{sum[gw].Down + use.Down, sum[gw].Up + use.Up}
		}
	}
	for gw, use := range sum {
		sum[gw] = Use{use.Down / n, use.Up / n}
	}
	return sum
}

func busiest(use map[netip.Addr]Use) map[netip.Addr]Use {
	if len(use) <= maxGateways {
		return use
	}
	kept := make(map[netip.Addr]Use, maxGateways)
	for _, gw := range slices.SortedFunc(maps.Keys(use), func(a, b netip.Addr) int {
		return cmp.Or(cmp.Compare(use[b].Down+use[b].Up, use[a].Down+use[a].Up), a.Compare(b))
	})[:maxGateways] {
		kept[gw] = use[gw]
	}
	return kept
}

func (h *History) last(span time.Duration) GatewayHistory {
	h.mu.Lock()
	defer h.mu.Unlock()
	samples, step := h.fine, SampleInterval
	if span > maxSamples*SampleInterval {
		samples, step = h.coarse, perAverage*SampleInterval
	}
	samples = samples[max(len(samples)-int(span/step), 0):]
	answer := GatewayHistory{StepSeconds: int(step.Seconds()), Times: []time.Time{}, Gateways: []GatewaySeries{}}
	for _, s := range samples {
		answer.Times = append(answer.Times, s.at)
	}
	for _, gw := range slices.SortedFunc(maps.Keys(busiest(average(samples))), netip.Addr.Compare) {
		series := GatewaySeries{Router: gw}
		for _, s := range samples {
			series.Down, series.Up = append(series.Down, s.use[gw].Down), append(series.Up, s.use[gw].Up)
		}
		answer.Gateways = append(answer.Gateways, series)
	}
	return answer
}

// AddRoute serves the history.
func (h *History) AddRoute(to *rest.Server) {
	rest.Handle(to, "GET /v1/history/gateways", func(r *http.Request) (GatewayHistory, error) {
		span, err := duration(r, "span", time.Hour, maxSamples*perAverage*SampleInterval)
		return h.last(span), err
	}, "span")
	rest.Describe(to, "GET /v1/history/gateways", "The use of each SDN gateway, for up to a day.")
}
