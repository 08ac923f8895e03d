// Package radio reads what a router's radios know of their links: the PHY
// rate, how many transmissions arrive, and how busy the channel is.
package radio

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"
)

// Interval is how often a Source should be read. A Window then spans 5 s, as
// in Syrigos et al.
const (
	Interval   = time.Second
	windowSize = 5
)

// Link is the way to one neighbour.
type Link struct {
	Neighbor netip.Addr // its main address
	Rate     uint64     // the PHY rate, in bit/s
	// Delivery is the share of transmissions that arrive, and Busy the share of
	// the time for which the channel is in use.
	Delivery, Busy float64
}

// Source gives the links as they have been since it was last read.
type Source interface {
	Read() ([]Link, error)
}

// Window takes the median of each link's last samples, since rate control
// keeps trying other rates. Its zero value is empty.
type Window struct{ samples map[netip.Addr][]Link }

// Add takes one sample of all links, and returns their medians by neighbour. Of
// several links to one neighbour the first counts. One that is left out is forgotten.
func (w *Window) Add(links []Link) (medians []Link) {
	old := w.samples
	w.samples = map[netip.Addr][]Link{}
	for _, l := range links {
		if past := old[l.Neighbor]; w.samples[l.Neighbor] == nil {
			w.samples[l.Neighbor] = append(past[max(len(past)+1-windowSize, 0):], l)
		}
	}
	for _, neighbor := range slices.SortedFunc(maps.Keys(w.samples), netip.Addr.Compare) {
		past := w.samples[neighbor]
		medians = append(medians, Link{
			Neighbor: neighbor,
			Rate:     uint64(median(past, func(l Link) float64 { return float64(l.Rate) })),
			Delivery: median(past, func(l Link) float64 { return l.Delivery }),
			Busy:     median(past, func(l Link) float64 { return l.Busy }),
		})
	}
	return medians
}

func median(samples []Link, of func(Link) float64) float64 {
	sorted := slices.Clone(samples)
	slices.SortFunc(sorted, func(a, b Link) int { return cmp.Compare(of(a), of(b)) })
	return of(sorted[len(sorted)/2])
}
