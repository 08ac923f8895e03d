package steer

import (
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/api"
)

// MeterOf returns the flow, stream or path whose packets a rule counts, if any.
func MeterOf(k rule.Key, cookie uint64) (api.Meter, bool) {
	if f, ok := flowOf(k); ok {
		return api.Meter{Flow: f.Key}, true
	}
	if key, ok := streamOf(k); ok {
		return api.Meter{Flow: key}, true
	}
	if tier, id, _ := o2o.SplitCookie(cookie); k.Table == o2o.PathTable {
		return api.Meter{Path: api.PathID(id)}, tier == o2o.Steering && id != 0
	}
	m := k.Match
	id := api.PathID(be.Uint32(m.EthDst[2:])) & api.MaxPathID
	leaves := m.InPort == TunnelIn && m.EthDst == label(id, onward) && (m.EthType == rule.EtherIPv4 || m.EthType == rule.EtherIPv6)
	return api.Meter{Path: id, In: true}, leaves
}

// Echo is a path's last answered probe.
type Echo struct {
	Path      api.PathID
	At        time.Time
	RoundTrip time.Duration
}

// Echoes returns those of the paths that work.
func (t *Table) Echoes() (list []Echo) {
	for _, p := range t.paths {
		if p.enters && p.trust() == proven && p.echo.RoundTrip > 0 {
			list = append(list, p.echo)
		}
	}
	return list
}

// stamp writes the time into a probe, which its answer brings back. It counts
// from the table's first probe, so that setting the clock does not show.
func (t *Table) stamp(frame []byte, now time.Time) []byte {
	if t.firstProbe.IsZero() {
		t.firstProbe = now.Add(-time.Nanosecond)
	}
	be.PutUint64(frame[ethernetLen:], uint64(now.Sub(t.firstProbe)))
	return frame
}

// Time takes the round trip from a frame that Answer has read.
func (t *Table) Time(now time.Time, frame []byte) {
	if len(frame) < ethernetLen+8 {
		return
	}
	id := api.PathID(be.Uint32(frame[2:])) & api.MaxPathID
	sent := time.Duration(be.Uint64(frame[ethernetLen:]))
	took := now.Sub(t.firstProbe) - sent
	// An answer to a predecessor's probe has a stamp that means nothing to us.
	if p := t.paths[id]; p != nil && rule.MAC(frame) == label(id, back) && sent > 0 && took > 0 && took < time.Minute {
		p.echo = Echo{id, now, took}
	}
}
