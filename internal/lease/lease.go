// Package lease holds the flows that applications have asked for, and the rules
// that need no knowledge of the mesh: what may be asked, by whom, and beside what.
package lease

import (
	"cmp"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

// Table holds the leases by id. One that has expired counts as absent.
const Table = store.Table[Record]("leases")

// Record is a lease as it is stored. Its request has every default filled in.
type Record struct {
	ID    string `json:"id"`
	Owner string `json:"owner,omitempty"` // empty for the admins
	// Asker is the address from which its owner asked for it.
	Asker netip.Addr `json:"asker,omitzero"`
	api.LeaseRequest
	Expires time.Time `json:"expires"`
	// Hops are the SDN routers of its path, or nil for OLSR's route.
	Hops []netip.Addr `json:"hops,omitempty"`
}

// All returns the leases that have not expired, the earliest to start first.
func All(v store.View, now time.Time) (all []Record) {
	for _, r := range Table.All(v) {
		if now.Before(r.Expires) {
			all = append(all, r)
		}
	}
	slices.SortFunc(all, func(a, b Record) int { return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.ID, b.ID)) })
	return all
}

// Key returns what the lease selects. A protocol or port of zero selects all.
func (r Record) Key() api.FlowKey {
	k := api.FlowKey{Src: r.Src, Dst: r.Dst, SrcPort: r.SrcPort, DstPort: r.DstPort}
	switch r.Proto {
	case "tcp":
		k.Proto = syscall.IPPROTO_TCP
	case "udp":
		k.Proto = syscall.IPPROTO_UDP
	}
	return k
}

// Multicast reports whether the lease is for a group.
func (r Record) Multicast() bool { return r.Dst.IsMulticast() }

// Carries reports whether a router's flow has packets of the lease. Routers tell
// TCP connections apart, and all else between two addresses is one flow.
func (r Record) Carries(flow api.FlowKey) bool {
	k := r.Key()
	if flow.Proto == 0 {
		return k.Src == flow.Src && k.Dst == flow.Dst && k.Proto != syscall.IPPROTO_TCP
	}
	return overlap(k, flow)
}

// SharesPath reports whether routers cannot steer the two apart, though they select different packets.
func (r Record) SharesPath(o Record) bool {
	return r.ID != o.ID && r.Proto == "udp" && o.Proto == "udp" && r.Src == o.Src && r.Dst == o.Dst && r.Meets(o)
}

// Meets reports whether the two are ever in force together.
func (r Record) Meets(o Record) bool { return r.Start.Before(o.Expires) && o.Start.Before(r.Expires) }

// Narrowness counts what the lease selects by, beside its addresses. Of two that select a packet, the narrower wins.
func (r Record) Narrowness() (n int) {
	for _, set := range []bool{r.Proto != "", r.SrcPort != 0, r.DstPort != 0} {
		if set {
			n++
		}
	}
	return n
}

// Level is the place of the lease's priority in api.Levels: the highest is 0.
func (r Record) Level() int { return levelOf(api.Priority(r.Priority)) }

// Favoured reports whether the lease goes before ordinary traffic.
func (r Record) Favoured() bool { return r.Level() < levelOf(api.Ordinary) }

func levelOf(p api.Priority) int { return slices.Index(api.Levels[:], p) }

func overlap(a, b api.FlowKey) bool {
	meet := func(x, y uint16) bool { return x == 0 || y == 0 || x == y }
	return a.Src == b.Src && a.Dst == b.Dst &&
		meet(uint16(a.Proto), uint16(b.Proto)) && meet(a.SrcPort, b.SrcPort) && meet(a.DstPort, b.DstPort)
}

// Peaks returns the moments between from and until at which the leases may take
// most. At any other, those in force are among those in force at one of these.
func Peaks(all []Record, from, until time.Time) (peaks []time.Time) {
	starts := []time.Time{from}
	for _, r := range all {
		if r.Start.After(from) && r.Start.Before(until) {
			starts = append(starts, r.Start)
		}
	}
	slices.SortFunc(starts, time.Time.Compare)
	for i, at := range starts {
		if i == len(starts)-1 || slices.ContainsFunc(all, func(r Record) bool { return r.InForce(at) && !r.InForce(starts[i+1]) }) {
			peaks = append(peaks, at)
		}
	}
	return peaks
}

// InForce reports whether the lease has started and not expired.
func (r Record) InForce(at time.Time) bool { return !at.Before(r.Start) && at.Before(r.Expires) }
